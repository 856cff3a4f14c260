"""Single-pass decoding, for a model that scores audio incrementally."""

from collections.abc import Callable

import numpy as np

from wordpath.audio.speech import Speech
from wordpath.base.arrays import SAMPLE_RATE, Floats, Ints
from wordpath.decoder.setup import Hypothesis, SearchSetup
from wordpath.decoder.viterbi.search import Search
from wordpath.decoder.words.phones import path_pdfs
from wordpath.models.interfaces import Model, RunningScorer
from wordpath.result import Result
from wordpath.stream.passes.interfaces import CurrentUtterance, Finals, fitted


class OnePass(Finals):
    """Makes both partials and finals from one running search."""

    def __init__(self, model: Model, scorer: RunningScorer) -> None:
        super().__init__()
        self._scorer = scorer
        self._scores = model.no_frames()  # this utterance's scores, with spare rows to grow into
        self._heard = self._shown = 0  # samples of this utterance: scored, and shown in a partial
        self._settled = self._scored = 0  # frames: settled, and settled plus tentative
        self._search: Search | None = None
        self._setup: SearchSetup | None = None
        self._best_pdfs: Callable[[], Ints] = _no_pdfs  # those of the latest final search

    def decode(self, setup: SearchSetup, speech: Speech) -> Hypothesis:
        samples, start = speech.samples, speech.start
        ahead, _ = self._searches(setup, samples, at_end=True, for_final=True)
        self._best_pdfs = lambda: path_pdfs(ahead.best_path(), setup.graph)
        found = setup.finish(ahead, self._scores[: self._scored], start / SAMPLE_RATE, self.history)
        return fitted(found, start, start + len(samples))

    def update(self, current: CurrentUtterance, start: int, is_rested: bool) -> Result | None:
        """Return a new partial, or None if none is due.

        It reads no more audio than the final would, and so changes no final.
        """
        setup, end = current.setup, current.end
        least = 1 if current.paused else self._scorer.partial_seconds * SAMPLE_RATE
        if end - start - self._shown < least:
            return None
        self._shown = end - start
        ahead, behind = self._searches(
            setup, current.audio.between(start, end), current.paused, for_final=False
        )
        scores = self._scores[: self._scored]
        return setup.partial(ahead, scores, start / SAMPLE_RATE, behind.settled_words())

    def commit(self, samples: Floats, result: Result) -> None:
        super().commit(samples, result)
        self._scorer.next_utterance(self._best_pdfs)
        self._scores = self._scores[:0].copy()
        self._heard = self._shown = self._settled = self._scored = 0
        self._search, self._best_pdfs = None, _no_pdfs

    def forget(self) -> None:
        super().forget()
        self._scorer.forget()

    def _searches(
        self, setup: SearchSetup, samples: Floats, at_end: bool, for_final: bool
    ) -> tuple[Search, Search]:
        """Return a search through all of `samples`, and one through only the settled frames."""
        if self._search is None or setup is not self._setup:
            self._search, self._setup = setup.start(self.history, for_final=True), setup
            self._search.advance(self._scores[: self._settled])
        settled, tentative = self._scorer.advance(samples[self._heard :], at_end)
        self._heard = len(samples)
        self._write(settled)
        self._settled = self._scored
        self._write(tentative)
        self._search.advance(settled)
        if not (for_final or len(tentative)):
            return self._search, self._search
        ahead = self._search.fork(with_lattice=for_final)
        ahead.advance(tentative)
        return ahead, self._search

    def _write(self, scores: Floats) -> None:
        """Store scores after the settled frames, replacing any tentative ones."""
        self._scored = self._settled + len(scores)
        if self._scored > len(self._scores):
            larger = np.empty((2 * self._scored, scores.shape[1]), np.float32)
            larger[: self._settled] = self._scores[: self._settled]
            self._scores = larger
        self._scores[self._settled : self._scored] = scores


def _no_pdfs() -> Ints:
    return np.empty(0, np.int32)
