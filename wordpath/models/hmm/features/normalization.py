"""Cepstral mean and variance normalization (CMVN)."""

from dataclasses import dataclass

import numpy as np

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
