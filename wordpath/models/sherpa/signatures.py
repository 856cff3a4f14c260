"""The calling conventions of streaming networks, which take a window of features and a state."""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.models.runtime import ForeignNetwork

State = list[Any]  # never changed in place, so that a stream can fork it
Metadata = Mapping[str, str]

MAX_STATE_NUMBERS = 100_000_000
MAX_WINDOW_FRAMES = 6_000

_WENET_POSITIONS = 5000  # the length of WeNet's table of position encodings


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

    def first_state(self, language: str | None = None) -> State:
        """Return the state before any audio. A network may need the code of its `language`."""
        return [np.zeros(shape, np.float32) for shape in self.shapes]

    @abstractmethod
    def step(self, network: ForeignNetwork, window: Floats, state: State) -> tuple[Any, State]:
        """Run the network on one window, and return its batched frames and the next state."""


class _Icefall(Signature):
    """What icefall's networks share. Their metadata has a number for each stack of layers."""

    def _read(self, metadata: Metadata, own_keys: str) -> list[tuple[int, ...]]:
        self.window, self.shift = int(metadata["T"]), int(metadata["decode_chunk_len"])
        keys = f"num_encoder_layers encoder_dims cnn_module_kernels left_context_len {own_keys}"
        return [*zip(*(map(int, metadata[key].split(",")) for key in keys.split()), strict=True)]

    def step(self, network: ForeignNetwork, window: Floats, state: State) -> tuple[Any, State]:
        frames, *state = network.run([window[None], *state])
        return frames, state


class Zipformer(_Icefall):
    """The calling convention of the first Zipformer, whose states are grouped by their kind."""

    def __init__(self, metadata: Metadata, bins: int) -> None:
        stacks = []
        for layers, width, kernel, left, attention in self._read(metadata, "attention_dims"):
            key, values = (layers, left, 1, attention), (layers, left, 1, attention // 2)
            mean, convolved = (layers, 1, width), (layers, 1, width, kernel - 1)
            stacks.append([(layers, 1), mean, key, values, values, convolved, convolved])
        self.shapes = [shape for kind in zip(*stacks, strict=True) for shape in kind]


class Zipformer2(_Icefall):
    """The calling convention of zipformer2, whose states are grouped by their layer."""

    def __init__(self, metadata: Metadata, bins: int) -> None:
        stacks = self._read(metadata, "num_heads query_head_dims value_head_dims")
        self.shapes = []
        for layers, width, kernel, left, heads, query, value in stacks:
            key, attended = (left, 1, query * heads), (1, 1, left, 3 * width // 4)
            values, convolved = (left, 1, value * heads), (1, width, kernel // 2)
            self.shapes += [key, attended, values, values, convolved, convolved] * min(layers, 1000)
        self.shapes += [(1, 128, 3, ((bins - 1) // 2 - 1) // 2), (1,)]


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


class NemoEncoder(Nemo):
    """The calling convention of the encoder of a cache-aware FastConformer or Nemotron.

    A multilingual one takes a prompt that names the language, which is kept last in the state.
    """

    keeps_context = False

    def __init__(self, metadata: Metadata, bins: int) -> None:
        super().__init__(metadata, bins)
        self._prompts = prompts(metadata)
        self._auto = [int(metadata["auto_prompt_id"])] if self._prompts else []

    def first_state(self, language: str | None = None) -> State:
        prompt = [self._prompts[language]] if language in self._prompts else self._auto
        return [*super().first_state(), *([x] for x in prompt)]

    def step(self, network: ForeignNetwork, window: Floats, state: State) -> tuple[Any, State]:
        frames, caches = super().step(network, window, state)
        return frames.transpose(0, 2, 1), caches + state[len(caches) :]


def prompts(metadata: Metadata) -> dict[str, int]:
    """Return the prompt for each language's code. The first of en-US and en-GB stands for en."""
    listed = dict(json.loads(metadata.get("prompt_dictionary", "{}")))
    by_number = sorted(((int(y), x) for x, y in listed.items() if x != "auto"), reverse=True)
    return {name.partition("-")[0]: number for number, name in by_number}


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
    "zipformer": Zipformer,
    "zipformer2": Zipformer2,
    "nemo": Nemo,
    "nemo encoder": NemoEncoder,
    "wenet": Wenet,
}


def signature(toolkit: str, metadata: Metadata, bins: int) -> Signature:
    """Return the checked calling convention of a network, from its toolkit and its metadata."""
    found = _SIGNATURES[toolkit](metadata, bins)
    found.check()
    return found
