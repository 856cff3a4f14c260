"""Scoring live audio chunk by chunk, with a model that was trained on whole utterances."""

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.models.wav2vec2.network import Moments, Wav2Vec2Network

LOOK_AHEAD_FRAMES = 64  # the reach of the position convolution; less causes many errors
HISTORY_FRAMES = 400
NORM_MEMORY_FRAMES = 250


class ChunkedScorer:
    """The partial scorer of a wav2vec2 model, which caches attention keys and values.

    A frame is settled once LOOK_AHEAD_FRAMES follow it. It is not encoded again: later frames
    attend to its cached keys and values.
    """

    def __init__(self, network: Wav2Vec2Network) -> None:
        self._network = network
        self._moments: Moments | None = None
        self._samples: Floats = np.empty(0, np.float32)  # from the first frame with no features
        self._unsettled: Floats = np.empty((0, network.width), np.float32)  # features
        self._settled = self._unsettled  # recent settled features, for the position convolution
        self._past = network.no_past()

    def advance(self, samples: Floats) -> tuple[Floats, Floats]:
        network = self._network
        features = self._features(samples)
        if not len(features):
            none = np.empty((0, network.num_tokens), np.float32)
            return none, none
        count = max(len(features) - LOOK_AHEAD_FRAMES, 0)
        log_probs, present = network.encode(features, self._settled, self._past, count)
        for index, new in enumerate(present):  # one by one, so that there is never a second copy
            past = self._past[index]
            old = past[:, max(past.shape[1] + count - HISTORY_FRAMES, 0) :]
            self._past[index] = np.concatenate([old, new[:, -HISTORY_FRAMES:]], axis=1)
        self._settled = np.concatenate([self._settled, features[:count]])[-network.margins[0] :]
        self._unsettled = features[count:]
        return log_probs[:count], log_probs[count:]

    def rewind(self, frames: int) -> None:
        self._samples, self._unsettled = self._samples[:0], self._unsettled[:0]
        if frames > 0:
            self._past = [past[:, :-frames] for past in self._past]
            self._settled = self._settled[:-frames]

    def _features(self, samples: Floats) -> Floats:
        """Take in more samples, and return the features of all unsettled frames."""
        network = self._network
        fresh = np.concatenate([self._samples, samples])
        frames = network.count_frames(len(fresh))
        self._samples = fresh[frames * network.hop :]
        if not frames:
            return self._unsettled
        moments = network.moments(fresh)
        if self._moments is not None:
            moments = moments.after(self._moments, NORM_MEMORY_FRAMES * moments.count / frames)
        self._moments = moments
        return np.concatenate([self._unsettled, network.features(fresh, moments)])
