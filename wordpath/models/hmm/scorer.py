"""Scoring utterances in turn, each as its audio comes, with a running mean."""

from typing import TYPE_CHECKING

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.models.hmm.features.cepstra import Cepstra
from wordpath.models.hmm.features.normalization import WINDOW_FRAMES

if TYPE_CHECKING:
    from wordpath.models.hmm.model import HmmModel


class HmmScorer:
    """A frame is normalised by earlier utterances and by its own, up to itself or `warm_up` frames.

    So frames settle only once there are `warm_up` frames to go by.
    """

    partial_seconds = 0.3

    def __init__(self, model: "HmmModel", warm_up: int) -> None:
        self._model, self._warm_up = model, warm_up
        self._front_end = Cepstra(model._front_end)
        self._cepstra: Floats = np.empty((0, self._front_end.size), np.float32)
        self._earlier = model._normalizer.statistics(self._cepstra).sum(axis=0)
        self._settled = 0

    def advance(self, samples: Floats, at_end: bool) -> tuple[Floats, Floats]:
        """Log-likelihoods of newly settled frames, and tentative ones of those after them."""
        model = self._model
        self._cepstra = cepstra = np.concatenate([self._cepstra, self._front_end.accept(samples)])
        statistics, lacking = model._speaker, 0
        if statistics is None:
            lacking = max(self._warm_up - int(self._earlier[0]), 0)
            running = self._earlier + model._normalizer.statistics(cepstra).cumsum(axis=0)
            statistics = running[
                np.maximum(np.arange(len(cepstra)), min(lacking, len(cepstra)) - 1)
            ]
        normalized = model._normalizer.apply(cepstra, statistics)
        scores = model._score(normalized, self._settled, model._count_frames(len(cepstra)))
        count = (len(cepstra) >= lacking) * model._count_frames(len(cepstra), True) - self._settled
        self._settled += count
        return scores[:count], scores[count:]

    def next_utterance(self) -> None:
        total = self._earlier + self._model._normalizer.statistics(self._cepstra).sum(axis=0)
        self._earlier = total * min(WINDOW_FRAMES / max(total[0], 1), 1)
        self._front_end = Cepstra(self._model._front_end)
        self._cepstra, self._settled = self._cepstra[:0], 0

    def forget(self) -> None:
        """The mean stays, since a pause changes no microphone."""
