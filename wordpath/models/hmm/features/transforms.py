"""Deltas, splicing and LDA. Each is one matrix over a window of frames."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wordpath.base.arrays import Floats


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
