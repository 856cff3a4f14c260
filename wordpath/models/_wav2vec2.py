"""Running a stored wav2vec2 model on whole utterances."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wordpath._arrays import SAMPLE_RATE, Floats
from wordpath._tokens import TokenTable
from wordpath.models._format import MODEL_FORMAT
from wordpath.models._runtime import checked_samples, open_session

_TILE_FRAMES = 20  # the front end's activations for so many frames stay in the CPU's cache
_MOST_FRAMES = 2000  # attention is quadratic, and the model was trained on under 35 s
_WINDOW_FRAMES = 1000  # for audio that is longer still
_OVERLAP_FRAMES = 100


@dataclass(frozen=True)
class Moments:
    """Sums over the first convolution's windows: all that its group norm needs to know."""

    count: float
    total: Floats
    products: Floats

    def after(self, earlier: "Moments", most_count: float) -> "Moments":
        """These pooled with earlier ones, which fade to weigh as `most_count` windows at most."""
        weight = min(1.0, most_count / earlier.count)
        return Moments(
            self.count + weight * earlier.count,
            self.total + weight * earlier.total,
            self.products + weight * earlier.products,
        )


class Wav2Vec2:
    """An acoustic model. Immutable, and safe to share between threads."""

    def __init__(self, folder: Path, header: Mapping[str, Any], threads: int | None) -> None:
        with MODEL_FORMAT.reading(folder):
            self._tokens = TokenTable.from_symbols(header["tokens"], header["blank"])
            kernels, strides = header["conv_kernels"], header["conv_strides"]
            self._window, self._step = kernels[0], strides[0]
            # Frame i covers samples [i * hop, i * hop + span).
            self._hop: int = math.prod(strides)
            self._span: int = 1 + sum(
                (k - 1) * math.prod(strides[:i]) for i, k in enumerate(kernels)
            )
            self._margins = (header["position_kernel"] // 2, (header["position_kernel"] - 1) // 2)
            self._normalize = header["normalize"]
        self._front_end = open_session(folder / "features.onnx", threads)
        self._encoder = open_session(folder / "encoder.onnx", threads)
        self._width: int = self._encoder.get_inputs()[0].shape[2]
        self._past_names = [tensor.name for tensor in self._encoder.get_inputs()[1:]]

    @property
    def tokens(self) -> tuple[str, ...]:
        """The token of each column of the scores."""
        return self._tokens.symbols

    @property
    def frame_seconds(self) -> float:
        return self._hop / SAMPLE_RATE

    def log_probs(self, samples: Floats) -> Floats:
        """Natural-log probabilities, (frames, tokens), of mono 16 kHz samples.

        Over 40 s of audio is scored in overlapping windows.
        """
        nothing = np.empty((0, len(self._tokens)), np.float32)
        return np.concatenate([nothing, *self._score_blocks([checked_samples(samples)])])

    def _score_blocks(self, blocks: Iterable[Floats]) -> Iterator[Floats]:
        """The scores in pieces, holding no more of the audio than the next window needs."""
        source, hop = iter(blocks), self._hop
        samples: Floats = np.empty(0, np.float32)
        dropped = done = frames = 0  # `samples` start at the frame `dropped`
        while True:
            while frames <= done + _MOST_FRAMES and (block := next(source, None)) is not None:
                samples = np.concatenate([samples, block]) if len(samples) else block
                frames = dropped + self._count_frames(len(samples))
            if done == frames:
                return
            window = _WINDOW_FRAMES if frames > _MOST_FRAMES else frames
            first = max(0, min(done - _OVERLAP_FRAMES, frames - window))
            last = min(first + window, frames)
            samples, dropped = samples[(first - dropped) * hop :], first
            piece = samples[: (last - first) * hop + self._span - 1]
            scores = self._encode(self._features(piece, self._moments(piece)))[0][done - first :]
            yield (scores := scores if last == frames else scores[: self._seam(scores)])
            done += len(scores)

    def _seam(self, scores: Floats) -> int:
        """Where a window gives way to the next: amid blanks, on which the two will agree."""
        first = len(scores) - 3 * _OVERLAP_FRAMES
        blank = scores[first:-_OVERLAP_FRAMES, self._tokens.blank]
        return first + 5 + int(sliding_window_view(blank, 10).sum(axis=1).argmax())

    def _count_frames(self, samples: int) -> int:
        return max(0, (samples - self._span) // self._hop + 1)

    def _windows(self, samples: Floats) -> Floats:
        return sliding_window_view(samples, self._window)[:: self._step]

    def _moments(self, samples: Floats) -> Moments:
        windows = self._windows(samples).astype(np.float64)
        # einsum, unlike @, starts no BLAS threads to compete with onnxruntime's.
        return Moments(len(windows), windows.sum(axis=0), np.einsum("ti,tj->ij", windows, windows))

    def _features(self, samples: Floats, moments: Moments) -> Floats:
        """(frames, width) for samples that hold at least one frame."""
        mean = moments.total / moments.count
        covariance = moments.products / moments.count - np.outer(mean, mean)
        variance = max(covariance.diagonal().mean(), 0.0) + 1e-7 if self._normalize else 1.0
        inputs = {"covariance": (covariance / variance).astype(np.float32)}
        tiles = []
        for frame in range(0, self._count_frames(len(samples)), _TILE_FRAMES):
            end = (frame + _TILE_FRAMES - 1) * self._hop + self._span
            windows = self._windows(samples[frame * self._hop : end])
            inputs["windows"] = ((windows - mean) / math.sqrt(variance)).astype(np.float32)
            tiles.append(self._front_end.run(None, inputs)[0])
        return np.concatenate(tiles)

    def _encode(
        self, features: Floats, before: Floats | None = None, past: list[Floats] | None = None
    ) -> tuple[Floats, list[Floats]]:
        """Log-probabilities and, if `past` keys and values are given, those of these frames.

        `before` holds the features of the frames just before, for the position convolution.
        """
        left, right = self._margins
        padded = np.pad(features, ((left, right), (0, 0)))
        if before is not None:
            padded[left - len(before) : left] = before
        inputs = dict(zip(self._past_names, past or self._no_past(), strict=True))
        outputs = ["log_probs", *(name.removeprefix("past_") for name in inputs if past)]
        log_probs, *present = self._encoder.run(outputs, {"features": padded[None], **inputs})
        return log_probs[0], present

    def _no_past(self) -> list[Floats]:
        return [np.empty((1, 0, self._width), np.float32)] * len(self._past_names)
