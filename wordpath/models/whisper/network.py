"""Running a stored Whisper's encoder and decoder."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wordpath.base.arrays import SAMPLE_RATE, Bools, Floats, Ints
from wordpath.models.onnx.runtime import Runtime, shrinking_pools
from wordpath.models.whisper.features import HOP, log_mel

EMBEDDINGS_FILE = "embeddings.npy"
POSITION_SAMPLES = 2 * HOP

_SILENT_POSITIONS = 5  # after the audio, enough for the convolutions to see nothing but padding
_SINKS = 48


class Padding(NamedTuple):
    """How much of the silence that fills Whisper's window is computed."""

    whole_seconds: float  # right after the audio, in which every position is computed
    samples: int  # the positions that stand for the rest; with 0 the window just ends
    sinks: Sequence[int] = ()  # positions that are always computed, and stand only for themselves


class EncodedAudio(NamedTuple):
    memory: list[Floats]  # the keys and the values for each layer of the decoder
    bias: Floats  # the log of how many positions of the window each computed one stands for
    heard: int  # how many of the positions hold audio, and not padding


class TextCache(NamedTuple):
    """The decoder's keys and values for the tokens so far, by layer."""

    tensors: list[Floats]

    @property
    def length(self) -> int:
        return int(self.tensors[1].shape[1])

    def only(self, kept: Bools) -> "TextCache":
        """Return the cache of some of the tokens."""
        return TextCache(
            [x[:, kept] if i % 2 else x[:, :, kept] for i, x in enumerate(self.tensors)]
        )


class Decoded(NamedTuple):
    """The decoder's output for some new tokens."""

    logits: Floats  # of the token that follows each
    cache: TextCache  # with the new tokens added
    attention: Floats  # the weights with which each attends to the audio


class WhisperNetwork:
    """The two networks. They are immutable, and safe to share between threads."""

    def __init__(self, folder: Path, header: Mapping[str, Any], runtime: Runtime) -> None:
        with ThreadPoolExecutor(2) as pool:
            paths = folder / "encoder.onnx", folder / "decoder.onnx"
            self._encoder, self._decoder = pool.map(runtime.open, paths)
        if self._decoder.get_outputs()[-1].name != "attention":  # as in whisper format 1
            from wordpath.models.whisper.onnx_writer import with_attention

            self._decoder = runtime.open(with_attention(paths[1]))
        self._embeddings = np.load(folder / EMBEDDINGS_FILE, mmap_mode="r", allow_pickle=False)
        self.width: int = self._embeddings.shape[1]
        self._bins: int = self._encoder.get_inputs()[0].shape[0]
        self._audio_positions = int(header["audio_positions"])
        self.text_positions = int(header["text_positions"])
        shapes = [x.shape for x in self._decoder.get_inputs() if x.name.startswith("past_")]
        empty = ([0 if size == "past" else size for size in shape] for shape in shapes)
        self.no_text = TextCache([np.empty(shape, np.float32) for shape in empty])

    @property
    def window_seconds(self) -> float:
        return self._audio_positions * POSITION_SAMPLES / SAMPLE_RATE

    def encode(self, samples: Floats, padding: Padding) -> EncodedAudio:
        """Encode 16 kHz samples that fit in the window."""
        heard = -(-len(samples) // POSITION_SAMPLES)
        assert heard <= self._audio_positions
        computed = min(heard + _SILENT_POSITIONS, self._audio_positions)
        padded = np.pad(samples, (0, computed * POSITION_SAMPLES - len(samples)))
        positions, bias = self._positions(heard, padding)
        # Past the audio the convolutions give one constant row. Their very last row sees the edge.
        rows = np.where(
            positions < computed - 1,
            positions,
            computed - 2 + (positions == self._audio_positions - 1),
        )
        inputs = {"features": log_mel(padded, self._bins), "rows": rows, "positions": positions}
        # Long passages of changing lengths would leave the pool of working memory ever larger.
        with shrinking_pools() if heard > self._audio_positions // 2 else nullcontext():
            return EncodedAudio(self._encoder.run(None, inputs | {"audio_bias": bias}), bias, heard)

    def find_sinks(self) -> list[int]:
        """Return the positions of a silent window that differ most from the others.

        The decoder parks much of its attention on them, so a sample must not miss them.
        """
        silence = np.zeros(POSITION_SAMPLES, np.float32)
        memory = self.encode(silence, Padding(self.window_seconds, 0)).memory
        distances = np.zeros(self._audio_positions)
        for values in memory[1::2]:
            squares = np.square(values - np.median(values, -2, keepdims=True)).sum(axis=-1)
            distances += squares.reshape(-1, len(distances)).sum(axis=0)
        return sorted(np.argsort(-distances, kind="stable")[:_SINKS].tolist())

    def decode(
        self,
        audio: EncodedAudio,
        past: TextCache,
        tokens: Sequence[int],
        branches: tuple[Ints, Bools] | None = None,
    ) -> Decoded:
        """Run the decoder on new tokens.

        By default the tokens continue the cached text. `branches` gives each one's position in its
        text instead, and which of the cached and the new tokens it sees.
        """
        if branches is None:
            positions = past.length + np.arange(len(tokens))
            branches = positions, np.arange(positions[-1] + 1) <= positions[:, None]
        inputs = {
            "embedded": self._embeddings[list(tokens)].astype(np.float32),
            "positions": branches[0].astype(np.int64),
            "mask": np.where(branches[1], np.float32(0), np.float32(-np.inf)),
            "audio_bias": audio.bias,
        }
        inputs |= {f"past_{i}": np.ascontiguousarray(x) for i, x in enumerate(past.tensors)}
        inputs |= {f"audio_{i}": x for i, x in enumerate(audio.memory)}
        *tensors, logits, attention = self._decoder.run(None, inputs)
        return Decoded(logits, TextCache(tensors), attention[:, : audio.heard])

    def _positions(self, heard: int, padding: Padding) -> tuple[Ints, Floats]:
        """Return the positions of the window to compute, and the log of each one's weight."""
        most = self._audio_positions
        whole = int(min(heard + padding.whole_seconds * SAMPLE_RATE / POSITION_SAMPLES, most))
        exact = np.union1d(np.arange(whole), np.array(padding.sinks, np.int64))
        rest = np.setdiff1d(np.arange(most), exact, assume_unique=True)
        count = min(padding.samples, len(rest))
        weight = len(rest) / max(count, 1)
        positions = np.append(exact, rest[((np.arange(count) + 0.5) * weight).astype(np.int64)])
        bias = np.zeros(len(positions), np.float32)
        bias[len(exact) :] = np.log(max(weight, 1))
        return positions, bias
