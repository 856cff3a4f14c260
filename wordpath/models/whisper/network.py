"""Running a stored Whisper: its log-mel spectrogram, its encoder and its decoder."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wordpath.base.arrays import SAMPLE_RATE, Bools, Floats, Ints
from wordpath.models.runtime import Runtime, shrinking_pools

HOP = 160  # samples
_WINDOW = 400
_DYNAMIC_RANGE_LOG10 = 8.0
# Slaney's mel scale is linear up to 1 kHz, which is 15 mel, and logarithmic above.
_KNEE_HZ, _KNEE_MEL, _LOG_HZ_PER_MEL = 1000.0, 15.0, np.log(6.4) / 27

EMBEDDINGS_FILE = "embeddings.npy"
POSITION_SAMPLES = 2 * HOP

_SILENT_POSITIONS = 5  # This far after the audio, the convolutions see nothing but padding.
_SINKS = 48
_OPENING_POSITIONS = 6  # The decoder uses these as sinks too.
# Up to this width, a product in the decoder is over almost before a second thread has woken. The
# decoder then takes half of the threads, and leaves the other cores to the encoders.
_MOST_NARROW_WIDTH = 768
_HIDDEN = -1e4  # a bias of attention


def log_mel(samples: Floats, bins: int) -> Floats:
    """Return the (bins, frames) features of 16 kHz samples, with a frame for each whole hop."""
    padded = np.pad(samples, _WINDOW // 2, "reflect")
    frames = sliding_window_view(padded, _WINDOW)[::HOP][: len(samples) // HOP]
    spectrum = np.fft.rfft(frames * np.hanning(_WINDOW + 1)[:-1].astype(np.float32))
    power = np.square(spectrum.real) + np.square(spectrum.imag)
    # einsum, unlike @, starts no BLAS threads to compete with onnxruntime's.
    log10_mel = np.log10(np.maximum(np.einsum("bf,tf->bt", _filters(bins), power), 1e-10))
    floored = np.maximum(log10_mel, log10_mel.max() - _DYNAMIC_RANGE_LOG10)
    return np.asarray((floored + 4) / 4, np.float32)


@cache
def _filters(bins: int) -> Floats:
    """Return triangular filters of equal area, evenly spaced on Slaney's mel scale."""
    highest_mel = _KNEE_MEL + np.log(SAMPLE_RATE / 2 / _KNEE_HZ) / _LOG_HZ_PER_MEL
    mels = np.linspace(0, highest_mel, bins + 2)
    above_knee = _KNEE_HZ * np.exp((mels - _KNEE_MEL) * _LOG_HZ_PER_MEL)
    edges = np.where(mels < _KNEE_MEL, mels * _KNEE_HZ / _KNEE_MEL, above_knee)[:, None]
    low, centre, high = edges[:-2], edges[1:-1], edges[2:]
    hertz = np.fft.rfftfreq(_WINDOW, 1 / SAMPLE_RATE)
    triangles = np.minimum((hertz - low) / (centre - low), (high - hertz) / (high - centre))
    return np.asarray(np.maximum(triangles, 0) * 2 / (high - low), np.float32)


class Padding(NamedTuple):
    """How much of the silence that fills Whisper's window is computed."""

    whole_seconds: float  # Every position is computed for this long after the audio.
    samples: int  # This many positions stand for the rest. With 0, the window just ends.
    sinks: Sequence[int] = ()  # positions that are always computed, and stand only for themselves


class EncodedAudio(NamedTuple):
    memory: list[Floats]  # the keys and the values for each layer of the decoder
    bias: Floats  # the log of how many positions of the window each row of `memory` stands for
    heard: Ints  # the row of each position that holds audio, and not padding

    def between(self, start_seconds: float, end_seconds: float) -> "EncodedAudio":
        """Return the audio with all but one part, and the padding, hidden from the decoder."""
        seconds = np.arange(len(self.heard)) * POSITION_SAMPLES / SAMPLE_RATE
        bias = self.bias.copy()
        bias[self.heard[(seconds < start_seconds) | (seconds >= end_seconds)]] = _HIDDEN
        return self._replace(bias=bias)


class TextCache(NamedTuple):
    """The decoder's keys and values for the tokens so far, by layer."""

    tensors: list[Floats]
    axes: list[int]  # Each tensor has its tokens on this axis, which depends on the model's format.

    @property
    def length(self) -> int:
        return int(self.tensors[0].shape[self.axes[0]])

    def only(self, kept: Bools) -> "TextCache":
        """Return the cache of some of the tokens."""
        pairs = zip(self.tensors, self.axes, strict=True)
        return self._replace(tensors=[x.compress(kept, axis) for x, axis in pairs])


class Decoded(NamedTuple):
    """The decoder's output for some new tokens."""

    logits: Floats  # Each row scores the token that follows a new token.
    cache: TextCache  # The cache now includes the new tokens.
    attention: Floats  # These are each new token's attention weights over the audio.


class WhisperNetwork:
    """The two networks. They are immutable, and safe to share between threads."""

    def __init__(self, folder: Path, header: Mapping[str, Any], runtime: Runtime) -> None:
        self._embeddings = np.load(folder / EMBEDDINGS_FILE, mmap_mode="r", allow_pickle=False)
        self.width: int = self._embeddings.shape[1]
        stepper = runtime
        if self.width <= _MOST_NARROW_WIDTH:
            stepper = runtime._replace(threads=max(runtime.threads // 2, 1))
        with ThreadPoolExecutor(1) as pool:
            encoder = pool.submit(runtime.open, folder / "encoder.onnx")
            self._decoder = stepper.open(path := folder / "decoder.onnx")
            self._encoder = encoder.result()
        # Whisper format 1 has no attention output.
        if self._decoder.get_outputs()[-1].name != "attention":
            from wordpath.models.whisper.onnx_writer import with_attention

            self._decoder = stepper.open(with_attention(path))
        self._bins: int = self._encoder.get_inputs()[0].shape[0]
        self._audio_positions = int(header["audio_positions"])
        self.text_positions = int(header["text_positions"])
        shapes = [x.shape for x in self._decoder.get_inputs() if x.name.startswith("past_")]
        empty = ([0 if size == "past" else size for size in shape] for shape in shapes)
        self.no_text = TextCache(
            [np.empty(shape, np.float32) for shape in empty], [x.index("past") for x in shapes]
        )

    @property
    def window_seconds(self) -> float:
        return self._audio_positions * POSITION_SAMPLES / SAMPLE_RATE

    def encode(self, samples: Floats, padding: Padding, pauses: Sequence[int] = ()) -> EncodedAudio:
        """Encode 16 kHz samples that fit in the window.

        Of the positions in `pauses`, only every second one is computed.
        """
        heard = -(-len(samples) // POSITION_SAMPLES)
        assert heard <= self._audio_positions
        computed = min(heard + _SILENT_POSITIONS, self._audio_positions)
        padded = np.pad(samples, (0, computed * POSITION_SAMPLES - len(samples)))
        thin = np.setdiff1d(pauses, [*range(_OPENING_POSITIONS), *padding.sinks])
        positions, bias = _thinned(*self._positions(heard, padding), thin)
        # Past the audio the convolutions give one constant row. Their very last row sees the edge.
        rows = np.where(
            positions < computed - 1,
            positions,
            computed - 2 + (positions == self._audio_positions - 1),
        )
        inputs = {"features": log_mel(padded, self._bins), "rows": rows, "positions": positions}
        # Long passages of changing lengths would leave the pool of working memory ever larger.
        with shrinking_pools() if heard > self._audio_positions // 2 else nullcontext():
            memory = self._encoder.run(None, inputs | {"audio_bias": bias})
        return EncodedAudio(memory, bias, positions.searchsorted(np.arange(heard), "right") - 1)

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
        inputs |= {f"past_{i}": x for i, x in enumerate(past.tensors)}
        inputs |= {f"audio_{i}": x for i, x in enumerate(audio.memory)}
        *tensors, logits, attention = self._decoder.run(None, inputs)
        # The weight of a row is shared out among the positions that it stands for.
        shares = (attention * np.exp(-audio.bias.clip(0)))[:, audio.heard]
        return Decoded(logits, past._replace(tensors=tensors), shares)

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


def _thinned(positions: Ints, bias: Floats, thin: Ints) -> tuple[Ints, Floats]:
    """Have each even position in `thin` stand also for the next, if that is in it too."""
    is_dropped = (positions % 2 == 1) & np.isin(positions, thin) & np.isin(positions - 1, thin)
    bias = np.where(np.roll(is_dropped, -1), np.float32(np.log(2)), bias)
    return positions[~is_dropped], bias[~is_dropped]
