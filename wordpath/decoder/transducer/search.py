"""The beam search of one utterance, which consumes a transducer's encoded frames as they arrive."""

from collections.abc import Sequence
from typing import Any, Protocol, Self

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.base.errors import InputError
from wordpath.decoder.transducer import kernels
from wordpath.decoder.viterbi.records import OK
from wordpath.decoder.viterbi.search import Search
from wordpath.graphs.runtime.arrays import arc_list
from wordpath.graphs.runtime.graph import Graph
from wordpath.settings import SearchOptions

# The internal LM is subtracted with this share of the weight of the graph's LM.
INTERNAL_LM_SHARE = 2 / 3


class Joining(Protocol):
    """A transducer's predictor and joiner. Each prediction has the internal LM's `lm_log_probs`."""

    history_tokens: int  # Hypotheses that share this many last tokens can be merged.
    most_symbols: int  # A frame emits at most this many tokens.
    durations: Sequence[int]  # It is empty unless the joiner also predicts how far to advance.

    def start(self) -> Any:
        """Return the prediction before any token."""

    def extended(self, before: Sequence[Any], tokens: Sequence[int]) -> list[Any]:
        """Return each prediction after one more token."""

    def join(self, frame: Floats, predictions: Sequence[Any]) -> Floats:
        """Return a row of logits for each prediction: those of the tokens, then the durations."""


class TransducerSearch(Search):
    """A `Search` whose scores depend on each hypothesis's tokens, and come from a joiner.

    Punctuation and special tokens change the predictor's context, and leave the graph where it is.
    """

    def __init__(
        self, joiner: Joining, graph: Graph, options: SearchOptions, *rest: Any, **named: Any
    ) -> None:
        super().__init__(graph, options, *rest, **named)
        self._joiner, self._blank = joiner, graph.tokens.blank
        self._rules = kernels.Rules(
            -(-kernels.KEY_BITS // joiner.history_tokens),
            joiner.most_symbols,
            np.array(joiner.durations, np.int32),
            INTERNAL_LM_SHARE * options.lm_weight * graph.has_lm,
            arc_list(0, sorted(graph.tokens.mark_labels), 0, 0.0, 0).arcs,
        )
        self._contexts, self._predictions = np.zeros(1, kernels.CONTEXT), [joiner.start()]
        self._posteriors = np.empty((0, self._width), np.float32)
        self._num_frames = self._num_due = 0
        # The first round reads nothing, and only follows epsilon arcs.
        self._run_round(self._posteriors, self._posteriors, np.zeros(self._width, np.float32))

    def advance(self, log_probs: Floats) -> None:
        """Consume the encoder's frames."""
        if not np.isfinite(log_probs).all():
            raise InputError("The encoder's output holds NaN or infinity. Check the model.")
        first, status = self._num_frames, self._work.status
        self._add_frames(len(log_probs))
        while (frame := int(status["frame"][0])) < self._num_frames:
            due = self._predictions[: self._num_due]
            logits = self._joiner.join(log_probs[frame - first], due)
            self._run_round(logits, [x.lm_log_probs for x in due], self._posteriors[frame])

    def log_probs(self, frames: Floats) -> Floats:
        """Return the posterior of each token in each frame, over the hypotheses that read it.

        They have the form of a CTC model's scores, so that words are timed, judged and refined in
        the same way.
        """
        return self._posteriors[: self._num_frames]

    def fork(self, with_lattice: bool = False) -> Self:
        twin = super().fork(with_lattice)
        twin._posteriors = self._posteriors[: self._num_frames].copy()  # noqa: SLF001
        return twin

    def _add_frames(self, count: int) -> None:
        first, self._num_frames = self._num_frames, self._num_frames + count
        if self._num_frames > len(self._posteriors):
            larger = np.empty((first + self._num_frames, self._width), np.float32)
            larger[:first], self._posteriors = self._posteriors[:first], larger
        self._posteriors[first : self._num_frames] = kernels.UNREAD_LOG_PROB
        self._posteriors[first : self._num_frames, self._blank] = 0

    def _read_closing(self, frame: Floats) -> None:
        """Have every context read the frame, whichever frame it has come to."""
        logits = np.zeros((len(self._contexts), self._width + len(self._rules.durations)))
        logits[:, : self._width] = frame
        self._run_round(logits, np.zeros_like(logits), np.zeros(self._width, np.float32))

    def _run_round(self, logits: Floats, lm_log_probs: Any, posteriors: Floats) -> None:
        scores = np.ascontiguousarray(logits, np.float32), np.array(lm_log_probs, np.float32)
        while True:
            origins, following = np.empty((2, len(self._work.tokens) + 1), kernels.CONTEXT)
            now = kernels.Round(self._contexts, *scores, posteriors, origins, following)
            count, self._num_due = kernels.advance(
                self._net, self._settings, self._work, self._rules, now
            )
            if (fault := self._work.status["fault"][0]) == OK:
                break
            self._recover(fault)
        self._contexts = following[:count]
        predictions = [self._predictions[x] for x in self._contexts["source"].tolist()]
        labels = self._contexts["label"].tolist()
        if places := [place for place, label in enumerate(labels) if label]:
            before, tokens = [predictions[x] for x in places], [labels[x] - 1 for x in places]
            for place, after in zip(places, self._joiner.extended(before, tokens), strict=True):
                predictions[place] = after
        self._predictions = predictions
