"""Streaming networks, which take one window of features at a time and carry a state."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.models.interfaces import Model
from wordpath.models.onnx.exports import NETWORK_FILE
from wordpath.models.onnx.runtime import ForeignNetwork, Runtime
from wordpath.models.sherpa.fbank import HOP, Fbank
from wordpath.models.sherpa.signatures import State, signature
from wordpath.text.tokens.scores import as_log_probs
from wordpath.text.tokens.table import TokenTable

_BLOCK = 10 * SAMPLE_RATE  # samples
_LEAST_TAIL_FRAMES = 50  # a model with short windows still emits its last token late


class Position(NamedTuple):
    """The point up to which an utterance has been scored, with all that is needed to continue."""

    state: State
    samples: Floats  # the audio from the start of the next feature frame
    features: Floats | None  # from the next window's start; None until the audio is left-padded


class StreamingModel(Model):
    """A stored sherpa-onnx model that streams."""

    def __init__(self, folder: Path, header: Mapping[str, Any], runtime: Runtime) -> None:
        self.token_table = TokenTable.from_symbols(header["tokens"], header["blank"])
        self.hop, self._fbank = header["hop"], Fbank(**header["fbank"])
        self.signature = signature(header["architecture"], header["metadata"], self._fbank.bins)
        self._network = ForeignNetwork(runtime.open(folder / NETWORK_FILE))

    def running_scorer(self, live: bool) -> "_Scorer":
        return _Scorer(self)

    def score_blocks(self, blocks: Iterable[Floats]) -> Iterator[Floats]:
        position = self.start()
        for block in blocks:
            for first in range(0, len(block), _BLOCK):
                scores, position = self.advance(position, block[first : first + _BLOCK])
                yield scores
        yield self.flush(position)[0]

    def start(self, state: State | None = None) -> Position:
        """Return the position at the start of an utterance, by default with a fresh state."""
        return Position(state or self.signature.first_state(), np.empty(0, np.float32), None)

    def advance(self, position: Position, more: Floats) -> tuple[Floats, Position]:
        """Return the scores of the windows that these samples complete, and the new position."""
        state, samples, features = position
        samples = np.concatenate([samples, more])
        if features is None:
            if (opened := self._fbank.opening(samples)) is None:
                return self.no_frames(), Position(state, samples, None)
            samples, features = opened, self._fbank.frames(opened[:0])
        fresh, form = self._fbank.frames(samples), self.signature
        features, pieces = np.concatenate([features, fresh]), [self.no_frames()]
        while len(features) >= form.window:
            window = self._fbank.normalized(features[: form.window])
            scores, state = form.step(self._network, window, state)
            pieces.append(as_log_probs(scores, self.token_table))
            features = features[form.shift :]
        return np.concatenate(pieces), Position(state, samples[len(fresh) * HOP :], features)

    def flush(self, position: Position) -> tuple[Floats, Position]:
        """Score the rest of the audio, and return the scores and the new position.

        Only full windows can be run, so at least one window of silence is appended.
        """
        if position.features is None:
            return self.no_frames(), position
        tail = max(self.signature.window, _LEAST_TAIL_FRAMES) + 1
        return self.advance(position, np.zeros(tail * HOP, np.float32))


class _Scorer:
    """The running scorer of a `StreamingModel`."""

    partial_seconds = 0.1

    def __init__(self, model: StreamingModel) -> None:
        self._model = model
        self._position = model.start()
        self._flushed: tuple[Floats, Position] | None = None

    def advance(self, samples: Floats, at_end: bool) -> tuple[Floats, Floats]:
        model = self._model
        settled, self._position = model.advance(self._position, samples)
        if len(samples):
            self._flushed = None
        if at_end and self._flushed is None:
            self._flushed = model.flush(self._position)
        return settled, self._flushed[0] if self._flushed else settled[:0]

    def next_utterance(self, best_pdfs: object = None) -> None:
        """Start an utterance from the state after the last flush, if the model keeps context."""
        flushed = self._flushed if self._model.signature.keeps_context else None
        self._position, self._flushed = self._model.start(flushed and flushed[1].state), None

    def forget(self) -> None:
        self._position, self._flushed = self._model.start(), None
