"""Running a streaming network over audio as it arrives, one window of features at a time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.models.runtime import ForeignNetwork
from wordpath.models.sherpa.fbank import HOP, Fbank
from wordpath.models.sherpa.signatures import Signature, State

_LEAST_TAIL_FRAMES = 50  # a model with short windows still emits its last token late


class Position(NamedTuple):
    """The point up to which an utterance has been run, with all that is needed to continue."""

    state: State
    samples: Floats  # the audio from the start of the next feature frame
    features: Floats | None  # They begin at the next window. It is None before the left padding.


class StreamingNetwork(NamedTuple):
    """A network with all that turns audio into its frames, which are scores or encodings."""

    network: ForeignNetwork
    signature: Signature
    fbank: Fbank
    read: Callable[[Any], Floats]  # It makes a matrix of the network's batched frames.
    no_frames: Floats

    def start(self, state: State | None = None) -> Position:
        """Return the position at the start of an utterance, by default with a fresh state."""
        return Position(state or self.signature.first_state(), np.empty(0, np.float32), None)

    def missing_samples(self, position: Position) -> int:
        """Return how many more samples would complete the next window."""
        _, samples, features = position
        frames = self.signature.window - (0 if features is None else len(features))
        return self.fbank.samples_for(frames, is_opened=features is not None) - len(samples)

    def advance(self, position: Position, more: Floats) -> tuple[Floats, Position]:
        """Return the frames of the windows that these samples complete, and the new position."""
        position = position._replace(samples=np.concatenate([position.samples, more]))
        if self.missing_samples(position) > 0:
            return self.no_frames, position
        (state, samples, kept), form = position, self.signature
        samples = self.fbank.opening(samples) if kept is None else samples
        fresh, pieces = self.fbank.frames(samples), []
        features = fresh if kept is None else np.concatenate([kept, fresh])
        while len(features) >= form.window:
            window = self.fbank.normalized(features[: form.window])
            frames, state = form.step(self.network, window, state)
            pieces.append(self.read(frames))
            features = features[form.shift :]
        return np.concatenate(pieces), Position(state, samples[len(fresh) * HOP :], features)

    def flush(self, position: Position) -> tuple[Floats, Position]:
        """Run the rest of the audio, and return its frames and the new position.

        Only full windows can be run, so at least one window of silence is appended.
        """
        if position.features is None and len(position.samples) < HOP:
            return self.no_frames, position
        tail = max(self.signature.window, _LEAST_TAIL_FRAMES) + 1
        return self.advance(position, np.zeros(tail * HOP, np.float32))


class StreamingScorer:
    """The `RunningScorer` of a streaming network."""

    def __init__(self, network: StreamingNetwork, language: str | None = None) -> None:
        self._network, self._first = network, network.signature.first_state(language)
        self._position = network.start(self._first)
        self._flushed: tuple[Floats, Position] | None = None

    @property
    def partial_seconds(self) -> float:
        return self._network.missing_samples(self._position) / SAMPLE_RATE

    def advance(self, samples: Floats, at_end: bool) -> tuple[Floats, Floats]:
        settled, self._position = self._network.advance(self._position, samples)
        if len(samples):
            self._flushed = None
        if at_end and self._flushed is None:
            self._flushed = self._network.flush(self._position)
        return settled, self._flushed[0] if self._flushed else settled[:0]

    def next_utterance(self, best_pdfs: object = None) -> None:
        """Start an utterance from the state after the last flush, if the model keeps context."""
        flushed = self._flushed if self._network.signature.keeps_context else None
        state = flushed[1].state if flushed else self._first
        self._position, self._flushed = self._network.start(state), None

    def forget(self) -> None:
        self._position, self._flushed = self._network.start(self._first), None
