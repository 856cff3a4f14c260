"""Feature-space maximum likelihood linear regression (fMLLR), as in Gales (1998).

A speaker-adapted model expects features that an affine transform has fitted to its Gaussians.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats, Ints

# Kaldi's defaults.
_LEAST_FRAMES, _ITERATIONS, _SILENCE_WEIGHT = 500, 40, 0.01
_BLOCK_FRAMES = 250


class AdaptedGaussians(NamedTuple):
    """The Gaussians of a speaker-adapted model, those of each pdf in turn."""

    first: Ints  # pdf i has the Gaussians from first[i] up to first[i + 1]
    constants: Floats  # each one's log-weight plus its log-density at the origin
    means_over_variances: Floats
    inverse_variances: Floats
    is_silence: Ints  # There is one flag for each pdf.

    def write(self, folder: Path) -> None:
        for name, array in self._asdict().items():
            np.save(folder / f"fmllr_{name}.npy", array, allow_pickle=False)

    @classmethod
    def read(cls, folder: Path) -> "AdaptedGaussians":
        return cls(*(np.load(folder / f"fmllr_{x}.npy", allow_pickle=False) for x in cls._fields))

    def statistics(self, features: Floats, pdfs: Ints, transform: Floats | None) -> Floats:
        """Return the statistics of aligned features, which can be added to those of others.

        They are a stack of square matrices: Gales's G for each dimension, and then his k's above a
        last row that starts with the count. `transform` is the best one known so far.
        """
        size = features.shape[1]
        total = np.zeros((size + 1,) * 3)
        for start in range(0, len(pdfs), _BLOCK_FRAMES):
            own = pdfs[start : start + _BLOCK_FRAMES]
            extended = np.column_stack([features[start : start + len(own)], np.ones(len(own))])
            adapted = extended[:, :-1] if transform is None else extended @ transform.T
            weights = np.where(self.is_silence[own], _SILENCE_WEIGHT, 1)
            scaled, precision = (x * weights[:, None] for x in self._expected(adapted, own))
            total[:-1] += (precision.T[:, None] * extended.T) @ extended
            total[-1, :-1] += scaled.T @ extended
            total[-1, -1, 0] += weights.sum()
        return total

    def _expected(self, features: Floats, pdfs: Ints) -> list[Floats]:
        """Return both parameters of each frame's Gaussians, averaged by their posteriors."""
        counts = np.diff(self.first)[pdfs]
        starts, x = np.cumsum(counts) - counts, features.repeat(counts, axis=0)
        rows = np.arange(counts.sum()) + (self.first[pdfs] - starts).repeat(counts)
        scaled, precision = self.means_over_variances[rows], self.inverse_variances[rows]
        joint = self.constants[rows] + (x * (scaled - 0.5 * precision * x)).sum(axis=1)
        posteriors = np.exp(joint - np.logaddexp.reduceat(joint, starts).repeat(counts))
        return [np.add.reduceat(posteriors[:, None] * each, starts) for each in (scaled, precision)]


def estimate_transform(statistics: Floats) -> Floats | None:
    """Return the likeliest (size, size + 1) transform, or None if there are too few frames."""
    squares, linear, count = statistics[:-1], statistics[-1, :-1], statistics[-1, -1, 0]
    if count < _LEAST_FRAMES or np.linalg.cond(squares[0]) > 1e10:
        return None
    inverses, transform = np.linalg.inv(squares), np.eye(*linear.shape)
    for _ in range(_ITERATIONS):
        for row, (inverse, k) in enumerate(zip(inverses, linear, strict=True)):
            cofactors = np.append(np.linalg.inv(transform[:, :-1])[:, row], 0)
            a, b = cofactors @ inverse @ cofactors, cofactors @ inverse @ k
            # Of the quadratic's two roots, the one with b's sign has the higher likelihood.
            step = (np.copysign(np.sqrt(b * b + 4 * a * count), b) - b) / (2 * a)
            transform[row] = inverse @ (step * cofactors + k)
    return transform
