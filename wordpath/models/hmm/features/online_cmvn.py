"""Kaldi's online CMVN, which normalizes each frame by the frames up to it."""

from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.models.hmm.features.normalization import Normalizer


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
