"""Running the networks that are exported for sherpa-onnx.

An offline network takes the features of a whole utterance. A streaming one takes a window of
features at a time and carries a state, in a way that differs between toolkits.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.models.interfaces import FrameModel
from wordpath.models.onnx.exports import NETWORK_FILE
from wordpath.models.runtime import ForeignNetwork, Runtime
from wordpath.models.sherpa.fbank import HOP, Fbank
from wordpath.models.windowed import WindowedModel
from wordpath.text.tokens.scores import as_log_probs
from wordpath.text.tokens.table import TokenTable

_LEAST_FEATURES = 16  # the subsampling convolutions need about this many frames

State = list[Any]  # never changed in place, so that a stream can fork it
Metadata = Mapping[str, str]

MAX_STATE_NUMBERS = 100_000_000
MAX_WINDOW_FRAMES = 6_000

_WENET_POSITIONS = 5000  # the length of WeNet's table of position encodings

_BLOCK = 10 * SAMPLE_RATE  # samples
_LEAST_TAIL_FRAMES = 50  # a model with short windows still emits its last token late


class OfflineModel(WindowedModel):
    """A stored sherpa-onnx model that does not stream."""

    def __init__(self, folder: Path, header: Mapping[str, Any], runtime: Runtime) -> None:
        self.token_table = TokenTable.from_symbols(header["tokens"], header["blank"])
        self.hop, self._span = header["hop"], _LEAST_FEATURES * HOP
        self._fbank, self._toolkit = Fbank(**header["fbank"]), header["architecture"]
        self._network = ForeignNetwork(runtime.open(folder / NETWORK_FILE))

    def _score(self, samples: Floats) -> Floats:
        features = self._fbank.normalized(self._fbank.whole(samples))
        return as_log_probs(run_whole(self._network, self._toolkit, features), self.token_table)


def run_whole(network: ForeignNetwork, toolkit: str, features: Floats) -> Any:
    """Run an offline network on (frames, bins) features, and return its batched scores."""
    batch = (features.T if toolkit == "nemo" else features)[None]
    return network.run([batch, [len(features)]][: len(network)])[0]


class Signature(ABC):
    """The calling convention of one toolkit's streaming networks."""

    window: int  # feature frames that each step takes
    shift: int  # feature frames by which the window moves after each step
    shapes: list[tuple[int, ...]]  # the shape of each state tensor
    keeps_context = True  # whether the state carries over from one utterance to the next

    def check(self) -> None:
        """Raise ValueError unless the window, the shift and the state have plausible sizes."""
        if not 0 < self.shift <= self.window <= MAX_WINDOW_FRAMES:
            raise ValueError(f"its window of {self.window} frames cannot move by {self.shift}")
        if sum(abs(math.prod(shape)) for shape in self.shapes) > MAX_STATE_NUMBERS:
            raise ValueError(f"its state is over the limit of {MAX_STATE_NUMBERS:,} numbers")

    def first_state(self) -> State:
        return [np.zeros(shape, np.float32) for shape in self.shapes]

    @abstractmethod
    def step(self, network: ForeignNetwork, window: Floats, state: State) -> tuple[Any, State]:
        """Run the network on one window, and return its scores and the next state."""


class Zipformer2(Signature):
    """The calling convention of icefall's streaming zipformer2."""

    def __init__(self, metadata: Metadata, bins: int) -> None:
        self.window, self.shift = int(metadata["T"]), int(metadata["decode_chunk_len"])
        keys = (
            "num_encoder_layers encoder_dims num_heads query_head_dims value_head_dims "
            "cnn_module_kernels left_context_len"
        )
        stacks = zip(*(map(int, metadata[key].split(",")) for key in keys.split()), strict=True)
        self.shapes = []
        for layers, width, heads, query, value, kernel, left in stacks:
            key, attended = (left, 1, query * heads), (1, 1, left, 3 * width // 4)
            values, convolved = (left, 1, value * heads), (1, width, kernel // 2)
            self.shapes += [key, attended, values, values, convolved, convolved] * min(layers, 1000)
        self.shapes += [(1, 128, 3, ((bins - 1) // 2 - 1) // 2), (1,)]

    def step(self, network: ForeignNetwork, window: Floats, state: State) -> tuple[Any, State]:
        scores, *state = network.run([window[None], *state])
        return scores, state


class Nemo(Signature):
    """The calling convention of NeMo's cache-aware streaming models."""

    def __init__(self, metadata: Metadata, bins: int) -> None:
        self.window, self.shift = int(metadata["window_size"]), int(metadata["chunk_shift"])
        self.shapes = [
            (1, *(int(metadata[f"cache_last_{cache}_dim{axis}"]) for axis in (1, 2, 3)))
            for cache in ("channel", "time")
        ] + [(1,)]

    def step(self, network: ForeignNetwork, window: Floats, state: State) -> tuple[Any, State]:
        scores, _, *state = network.run([window.T[None], [len(window)], *state])
        return scores, state


class Wenet(Signature):
    """The calling convention of WeNet's streaming models."""

    keeps_context = False  # its positions count from the start of an utterance

    def __init__(self, metadata: Metadata, bins: int) -> None:
        keys = "head num_blocks output_size cnn_module_kernel right_context subsampling_factor"
        heads, blocks, width, kernel, ahead, factor = (int(metadata[key]) for key in keys.split())
        self._chunk = int(metadata.get("chunk_size", 16))
        self._cached = self._chunk * int(metadata.get("left_chunks", 4))
        self.window, self.shift = (self._chunk - 1) * factor + ahead + 1, self._chunk * factor
        self.shapes = [
            (blocks, heads, self._cached, 2 * width // heads),
            (blocks, 1, width, kernel - 1),
            (1,),
        ]

    def step(self, network: ForeignNetwork, window: Floats, state: State) -> tuple[Any, State]:
        attention, convolution, done = state
        offset = np.minimum(self._cached + done, _WENET_POSITIONS - self._chunk)
        is_filled = np.arange(self._cached + self._chunk) >= self._cached - done
        scores, *caches = network.run(
            [window[None], offset, [self._cached], attention, convolution, is_filled[None, None]]
        )
        return scores, [*caches, done + scores.shape[1]]


_SIGNATURES: dict[str, Callable[[Metadata, int], Signature]] = {
    "zipformer2": Zipformer2,
    "nemo": Nemo,
    "wenet": Wenet,
}


def signature(toolkit: str, metadata: Metadata, bins: int) -> Signature:
    """Return the checked calling convention of a network, from its toolkit and its metadata."""
    found = _SIGNATURES[toolkit](metadata, bins)
    found.check()
    return found


class Position(NamedTuple):
    """The point up to which an utterance has been scored, with all that is needed to continue."""

    state: State
    samples: Floats  # the audio from the start of the next feature frame
    features: Floats | None  # They begin at the next window. It is None before the left padding.


class StreamingModel(FrameModel):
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
