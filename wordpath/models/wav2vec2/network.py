"""Running the two stored networks of a wav2vec2 model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wordpath.base.arrays import Floats
from wordpath.models.runtime import Runtime

_TILE_FRAMES = 20  # the front end's activations for this many frames stay in the CPU's cache
_MOST_MARGIN_FRAMES = 4096
_LEAST_POWER_SHARE = 1e-5  # the group norm's epsilon keeps it from raising a weaker band


@dataclass(frozen=True)
class Moments:
    """Sufficient statistics for normalizing the samples and for the first layer's group norm.

    `count`, `total` and `products` are the number of the first convolution's input windows, their
    sum, and the sum of their outer products.
    """

    count: float
    total: Floats
    products: Floats
    levels: Floats  # the number of samples, their sum, and the sum of their squares

    def after(self, earlier: "Moments", most_count: float) -> "Moments":
        """Pool these moments with earlier ones, scaled down to at most `most_count` windows."""
        weight = min(1.0, most_count / earlier.count)
        return Moments(
            self.count + weight * earlier.count,
            self.total + weight * earlier.total,
            self.products + weight * earlier.products,
            self.levels + weight * earlier.levels,
        )

    @property
    def mean(self) -> Floats:
        return self.total / self.count

    @property
    def covariance(self) -> Floats:
        return self.products / self.count - np.outer(self.mean, self.mean)

    def mismatch_db(self, other: "Moments") -> float:
        """Return how much normalizing by other moments would change a typical filter's gain."""
        gains_db = 10 * np.log10(self.band_powers / other.band_powers)
        return float(np.sqrt(np.mean(np.square(gains_db))))

    @cached_property
    def band_powers(self) -> Floats:
        """The power in each band of a cosine transform. None is far below the mean."""
        index = np.arange(len(self.total))
        bands = np.cos(np.pi * np.outer(index, index + 0.5) / len(index))
        powers = ((bands @ self.covariance) * bands).sum(axis=1).clip(0)
        return np.asarray(powers + _LEAST_POWER_SHARE * powers.mean() + 1e-30)


class Wav2Vec2Network:
    """The convolutional front end and the transformer, which can be run separately."""

    def __init__(self, folder: Path, header: Mapping[str, Any], runtime: Runtime) -> None:
        self.num_tokens = len(header["tokens"])
        kernels, strides = header["conv_kernels"], header["conv_strides"]
        self._window, self._step = kernels[0], strides[0]
        self.hop, self.span = math.prod(strides), receptive_field(kernels, strides)
        self.margins = (header["position_kernel"] // 2, (header["position_kernel"] - 1) // 2)
        if not 0 < self.margins[1] < _MOST_MARGIN_FRAMES:
            raise ValueError("its position convolution is not valid")
        self._normalize = header["normalize"]
        self._has_group_norm = header.get("conv_norm", "group") == "group"
        self._front_end = runtime.open(folder / "features.onnx")
        self._encoder = runtime.open(folder / "encoder.onnx")
        features, *others = self._encoder.get_inputs()
        self.width: int = features.shape[2]
        self._past_names = [x.name for x in others if x.name.startswith("past_")]
        # Before model format 3, the encoder returned all frames' keys and values, as float32.
        self._takes_count = len(others) > len(self._past_names)

    def count_frames(self, samples: int) -> int:
        return max(0, (samples - self.span) // self.hop + 1)

    def samples_of(self, samples: Floats, first_frame: int, end_frame: int) -> Floats:
        """Return the samples from which these frames are computed."""
        return samples[first_frame * self.hop : (end_frame - 1) * self.hop + self.span]

    def _windows(self, samples: Floats) -> Floats:
        return sliding_window_view(samples, self._window)[:: self._step]

    def moments(self, samples: Floats) -> Moments:
        exact = samples.astype(np.float64)
        windows = self._windows(exact).copy()
        # einsum, unlike @, starts no BLAS threads to compete with onnxruntime's.
        products = np.einsum("ti,tj->ij", windows, windows)
        levels = np.array([len(exact), exact.sum(), np.square(exact).sum()])
        return Moments(len(windows), windows.sum(axis=0), products, levels)

    def features(self, samples: Floats, moments: Moments) -> Floats:
        """Run the front end, and return (frames, width) features. There must be a frame or more."""
        mean: Floats = np.zeros(1)
        variance, inputs = 1.0, {}
        if self._normalize:
            mean, power = moments.levels[1:] / moments.levels[0]
            variance = max(power - mean**2, 0.0) + 1e-7
        if self._has_group_norm:
            mean = moments.mean
            inputs["covariance"] = (moments.covariance / variance).astype(np.float32)
        tiles = []
        for frame in range(0, self.count_frames(len(samples)), _TILE_FRAMES):
            windows = self._windows(self.samples_of(samples, frame, frame + _TILE_FRAMES))
            inputs["windows"] = ((windows - mean) / math.sqrt(variance)).astype(np.float32)
            tiles.append(self._front_end.run(None, inputs)[0])
        return np.concatenate(tiles)

    def encode(
        self,
        features: Floats,
        before: Floats | None = None,
        past: list[Floats] | None = None,
        kept: int = 0,
    ) -> tuple[Floats, list[Floats]]:
        """Run the transformer, and return the log-probabilities and the new keys and values.

        `past` holds the cached keys and values of earlier frames. If it is given, those of the
        first `kept` new frames are returned, and otherwise none are. `before` holds the features of
        the frames just before, for the position convolution.
        """
        left, right = self.margins
        padded = np.pad(features, ((left, right), (0, 0)))
        if before is not None:
            padded[left - len(before) : left] = before
        inputs = dict(zip(self._past_names, past or self.no_past(), strict=True))
        outputs = ["log_probs", *(name.removeprefix("past_") for name in inputs if past)]
        count = {"kept": np.array([kept])} if self._takes_count else {}
        log_probs, *new = self._encoder.run(outputs, {"features": padded[None], **inputs, **count})
        return log_probs[0], [each[:, :kept] for each in new]

    def no_past(self) -> list[Floats]:
        """Return an empty cache of keys and values."""
        dtype = np.float16 if self._takes_count else np.float32
        return [np.empty((1, 0, self.width), dtype)] * len(self._past_names)


def receptive_field(kernels: Sequence[int], strides: Sequence[int]) -> int:
    """Return the receptive field of a stack of convolutions, in samples."""
    return 1 + sum((size - 1) * math.prod(strides[:i]) for i, size in enumerate(kernels))
