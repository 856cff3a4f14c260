"""The scorers of partials and of finals, which share the running features."""

import numpy as np

from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.models.interfaces import FinalScorer, Model
from wordpath.models.wav2vec2.live.features import RunningFeatures
from wordpath.models.wav2vec2.network import Wav2Vec2Network
from wordpath.models.windowed import MOST_WINDOW_SECONDS

LOOK_AHEAD_FRAMES = 64  # the reach of the position convolution; less causes many errors
HISTORY_FRAMES = 400
_MOST_MISMATCH_DB = 3.0  # between a block's normalization and the whole window's


class ChunkedScorer:
    """The partial scorer of a wav2vec2 model, which caches attention keys and values.

    A frame is settled once LOOK_AHEAD_FRAMES follow it. It is not encoded again: later frames
    attend to its cached keys and values.
    """

    def __init__(self, network: Wav2Vec2Network, features: RunningFeatures) -> None:
        self._network, self._features = network, features
        self._num_settled = 0  # frames of this utterance
        # The latest settled features, for the position convolution.
        self._settled: Floats = np.empty((0, network.width), np.float32)
        self._past = network.no_past()

    def advance(self, utterance: Floats) -> tuple[Floats, Floats]:
        network = self._network
        features = self._features.since(utterance, self._num_settled)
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
        self._num_settled += count
        return log_probs[:count], log_probs[count:]

    def rewind(self, frames: int) -> None:
        self._num_settled = 0
        if frames > 0:
            self._past = [past[:, :-frames] for past in self._past]
            self._settled = self._settled[:-frames]


class ReusingScorer(FinalScorer):
    """The final scorer of a wav2vec2 model, which spares most of the front end's work.

    It takes each block of running features that was normalized nearly as the whole window would be.
    """

    def __init__(self, model: Model, network: Wav2Vec2Network, features: RunningFeatures) -> None:
        super().__init__(model)
        self._network, self._features = network, features

    def log_probs(self, window: Floats, utterance: slice) -> Floats:
        network, frames = self._network, self._network.count_frames(len(window))
        if not frames or len(window) > MOST_WINDOW_SECONDS * SAMPLE_RATE:
            return super().log_probs(window, utterance)
        moments, offset = network.moments(window), utterance.start // network.hop
        parts, done = list[Floats](), 0

        def compute_until(end: int) -> None:
            if end > done:
                parts.append(network.features(network.samples_of(window, done, end), moments))

        for block in self._features.whole_blocks(window[utterance]):
            if block.moments.mismatch_db(moments) <= _MOST_MISMATCH_DB:
                compute_until(offset + block.first_frame)
                parts.append(self._features.of(block))
                done = offset + block.end_frame
        compute_until(frames)
        return network.encode(np.concatenate(parts))[0]

    def work_ahead(self, utterance: Floats) -> None:
        for block in self._features.whole_blocks(utterance):
            self._features.of(block)

    def begin_after(self, earlier: Floats) -> None:
        self._features.begin_after(earlier)
