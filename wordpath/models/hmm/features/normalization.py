"""Cepstral mean and variance normalisation."""

from dataclasses import dataclass

import numpy as np

from wordpath.base.arrays import Bools, Floats

WINDOW_FRAMES = 3000  # how much audio a mean spans, where the speaker is not known


@dataclass(frozen=True)
class Normalizer:
    """Statistics are rows of (count, sums, sums of squares), which add up."""

    means: bool
    variances: bool
    least_c0: float | None  # frames that are quieter do not count

    def statistics(self, cepstra: Floats) -> Floats:
        """Of each frame alone."""
        values = cepstra.astype(np.float64)
        rows = np.column_stack([np.ones(len(values)), values, values**2])
        rows[self.is_mute(cepstra)] = 0
        return rows

    def is_mute(self, cepstra: Floats) -> Bools:
        return cepstra[:, 0] < (-np.inf if self.least_c0 is None else self.least_c0)

    def apply(self, cepstra: Floats, statistics: Floats) -> Floats:
        """With one row of statistics for all frames, or one for each."""
        mean, squares = np.split(statistics[..., 1:] / np.maximum(statistics[..., :1], 1e-6), 2, -1)
        normalized = cepstra - mean if self.means else cepstra
        if self.variances:
            normalized = normalized / np.sqrt(np.maximum(squares - mean**2, 1e-4))
        return np.asarray(normalized, np.float32)

    def sliding(self, cepstra: Floats) -> Floats:
        """Each frame by the window around it, which in a short recording is the whole."""
        normalized = np.empty_like(cepstra)
        for first in range(0, len(cepstra), 100):
            start = max(min(first - WINDOW_FRAMES // 2, len(cepstra) - WINDOW_FRAMES), 0)
            statistics = self.statistics(cepstra[start : start + WINDOW_FRAMES]).sum(axis=0)
            normalized[first : first + 100] = self.apply(cepstra[first : first + 100], statistics)
        return normalized
