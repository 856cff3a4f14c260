"""What is done to cepstra: mean and variance normalization (CMVN), deltas, splicing and LDA."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wordpath.base.arrays import Bools, Floats

WINDOW_FRAMES = 3000  # the span of the statistics when the speaker is not known


@dataclass(frozen=True)
class Normalizer:
    """Computes and applies CMVN statistics.

    Statistics are rows of (count, sums, sums of squares), so rows can be pooled by adding them.
    """

    means: bool
    variances: bool
    least_c0: float | None  # frames with a lower c0 are left out of the statistics

    def statistics(self, cepstra: Floats) -> Floats:
        """Return one row of statistics for each frame. A mute frame's row is zero."""
        values = cepstra.astype(np.float64)
        rows = np.column_stack([np.ones(len(values)), values, values**2])
        rows[self.is_mute(cepstra)] = 0
        return rows

    def is_mute(self, cepstra: Floats) -> Bools:
        """Return whether each frame is digital silence, judged by its c0."""
        return cepstra[:, 0] < (-np.inf if self.least_c0 is None else self.least_c0)

    def apply(self, cepstra: Floats, statistics: Floats) -> Floats:
        """Normalize cepstra by one row of statistics for all frames, or by one row for each."""
        mean, squares = np.split(statistics[..., 1:] / np.maximum(statistics[..., :1], 1e-6), 2, -1)
        normalized = cepstra - mean if self.means else cepstra
        if self.variances:
            normalized = normalized / np.sqrt(np.maximum(squares - mean**2, 1e-4))
        return np.asarray(normalized, np.float32)

    def sliding(self, cepstra: Floats) -> Floats:
        """Normalize each frame by a window around it. A short recording is one window."""
        normalized = np.empty_like(cepstra)
        for first in range(0, len(cepstra), 100):
            start = max(min(first - WINDOW_FRAMES // 2, len(cepstra) - WINDOW_FRAMES), 0)
            statistics = self.statistics(cepstra[start : start + WINDOW_FRAMES]).sum(axis=0)
            normalized[first : first + 100] = self.apply(cepstra[first : first + 100], statistics)
        return normalized


class OnlineCmvnOptions(NamedTuple):
    """The settings of online CMVN, in a form that a JSON header can hold."""

    means: bool
    variances: bool
    window_frames: int
    prior_frames: int  # until the window is full, the prior counts for up to this many frames
    prior: list[float]  # the training data's count, sums and sums of squares, for one frame


class OnlineCmvn:
    """Normalizes the frames of one speaker as they arrive."""

    def __init__(self, options: OnlineCmvnOptions) -> None:
        self._options, self._prior = options, np.array(options.prior)
        self._normalizer = Normalizer(options.means, options.variances, None)
        self._totals = np.zeros((1, len(options.prior)))  # running sums, over the last window

    def accept(self, cepstra: Floats) -> Floats:
        """Return the next frames, normalized."""
        window = self._options.window_frames
        added = self._totals[-1] + self._normalizer.statistics(cepstra).cumsum(axis=0)
        totals = np.concatenate([self._totals, added])
        starts = np.maximum(np.arange(len(self._totals), len(totals)) - window, 0)
        own, self._totals = added - totals[starts], totals[-window:]
        borrowed = np.minimum(window - own[:, :1], self._options.prior_frames)
        return self._normalizer.apply(cepstra, own + borrowed * self._prior)


class Transform(NamedTuple):
    """An affine transform from a window of cepstra to one frame of features."""

    left: int  # frames of context
    right: int
    matrix: Floats  # (features, (left + 1 + right) * cepstra + 1); the last column is an offset

    def apply(self, padded: Floats) -> Floats:
        """Return the features of those frames that have their full left and right context."""
        windows = sliding_window_view(padded, (self.left + 1 + self.right, padded.shape[1]))
        flat = windows.reshape(len(windows), -1)
        return np.asarray(np.einsum("ti,fi->tf", flat, self.matrix[:, :-1]) + self.matrix[:, -1])


def filters(size: int, taps: Sequence[Sequence[float]]) -> Transform:
    """Return a transform that applies centred filters over time to each of `size` coefficients.

    The outputs of the filters are concatenated in the order of `taps`.
    """
    reach = max(map(len, taps)) // 2
    rows = np.array([np.pad(each, reach - len(each) // 2) for each in taps], np.float32)
    return Transform(
        reach, reach, np.pad(np.kron(rows, np.eye(size, dtype=np.float32)), ((0, 0), (0, 1)))
    )


def kaldi_deltas(size: int, order: int, window: int) -> Transform:
    """Return the transform of Kaldi's add-deltas."""
    slope = np.arange(-window, window + 1)
    taps = [np.ones(1)]
    for _ in range(order):
        taps.append(np.convolve(taps[-1], slope / (slope**2).sum()))
    return filters(size, [each.tolist() for each in taps])


def sphinx_deltas(size: int) -> Transform:
    """Return the transform for Sphinx's 1s_c_d_dd features: cepstra, deltas and double deltas."""
    delta = [-1.0, 0.0, 0.0, 0.0, 1.0]
    return filters(size, [[1.0], delta, np.convolve(delta, [-1, 0, 1]).tolist()])
