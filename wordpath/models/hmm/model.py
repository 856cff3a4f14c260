"""Running a stored HMM model: Gaussian mixtures, or a hybrid network."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import InputError
from wordpath.hmm_system.system import HmmSystem
from wordpath.models.hmm.features.cepstra import Cepstra
from wordpath.models.hmm.features.normalization import WINDOW_FRAMES, Normalizer
from wordpath.models.hmm.features.transforms import Transform
from wordpath.models.interfaces import HmmScoring, Model, RecordingScores, checked_samples
from wordpath.models.onnx.runtime import Runtime

NETWORK_FILE, TRANSFORM_FILE = "scores.onnx", "transform.npy"
LIVE_WARM_UP_FRAMES = 200

_WHOLE_UTTERANCE = 1 << 30
_BLOCK_FRAMES = 250  # of scores, which are thousands wide


class HmmModel(Model):
    def __init__(self, folder: Path, header: Mapping[str, Any], runtime: Runtime) -> None:
        self.system: HmmSystem = HmmSystem.read(folder, header["hmm"])
        self.token_table = self.system.tokens
        self._frame_seconds = float(header["frame_seconds"])
        self.front_end = dict(header["cepstra"])
        self.normalizer = Normalizer(**header["normalization"])
        matrix = np.load(folder / TRANSFORM_FILE, allow_pickle=False)
        self.transform = Transform(*header["transform_context"], matrix)  # type: ignore[call-arg]
        # A network reads `stride` cepstra for each frame, and needs `margin` on either side.
        self._stride, self._margin = int(header["stride"]), int(header["margin"])
        self.hop = round(self._frame_seconds * SAMPLE_RATE)
        self._session = runtime.open(folder / NETWORK_FILE)
        self.speaker: Floats | None = None  # statistics

    @property
    def frame_seconds(self) -> float:
        return self._frame_seconds

    @property
    def hmm(self) -> HmmScoring:
        return self

    @property
    def adapts_to_speakers(self) -> bool:
        return True

    def log_probs(self, samples: Floats) -> Floats:
        """Return the (frames, pdfs) natural-log likelihoods of mono 16 kHz samples."""
        normalized = self.normalized(self.cepstra([checked_samples(samples)]))
        return self.score(normalized, 0, self.count_frames(len(normalized)))

    def score_blocks(self, blocks: Iterable[Floats]) -> Iterator[Floats]:
        return self.recording_scores(blocks).blocks()

    def recording_scores(self, blocks: Iterable[Floats]) -> RecordingScores:
        normalized = self.normalized(cepstra := self.cepstra(blocks))
        num_frames = self.count_frames(len(normalized))
        is_mute = self.normalizer.is_mute(cepstra[:: self._stride])
        return RecordingScores(
            num_frames, is_mute, partial(self._score_frames, normalized, 0, num_frames)
        )

    def running_scorer(self, live: bool) -> "HmmScorer":
        return HmmScorer(self, LIVE_WARM_UP_FRAMES if live else _WHOLE_UTTERANCE)

    def for_speaker(self, statistics: Floats | None) -> Self:
        """Return a model that normalizes all its features by these statistics."""
        if statistics is None:
            return self
        twin = copy.copy(self)
        twin.speaker = statistics
        return twin

    def speaker_statistics(self, blocks: Iterable[Floats]) -> Floats:
        return np.asarray(self.normalizer.statistics(self.cepstra(blocks)).sum(axis=0))

    def cepstra(self, blocks: Iterable[Floats]) -> Floats:
        front_end = Cepstra(self.front_end)
        pieces = [
            front_end.accept(block[first : first + SAMPLE_RATE])
            for block in blocks
            for first in range(0, len(block), SAMPLE_RATE)
        ]
        return np.concatenate([*pieces, front_end.accept(np.empty(0, np.float32), is_last=True)])

    def normalized(self, cepstra: Floats) -> Floats:
        if self.speaker is None:
            return self.normalizer.sliding(cepstra)
        return self.normalizer.apply(cepstra, self.speaker)

    def count_frames(self, cepstra: int, all_context: bool = False) -> int:
        """How many frames so many cepstra give, or how many no later cepstra will change."""
        ahead = (self.transform.right + self._margin + self._stride - 1) * all_context
        return max(-((ahead - cepstra) // self._stride), 0)

    def score(self, normalized: Floats, first: int, last: int) -> Floats:
        scores, done = np.empty((max(last - first, 0), len(self.token_table)), np.float32), 0
        for block in self._score_frames(normalized, first, last):
            scores[done : (done := done + len(block))] = block
        return scores

    def _score_frames(self, normalized: Floats, first: int, last: int) -> Iterator[Floats]:
        """The frames from `first` up to `last`. The cepstra at the edges repeat, as in Kaldi."""
        transform, stride, tensor = self.transform, self._stride, self._session.get_inputs()[0]
        for start in range(first, last, _BLOCK_FRAMES):
            count = min(_BLOCK_FRAMES, last - start)
            begin = max(start * stride - self._margin, 0)
            end = min((start + count) * stride + self._margin, len(normalized))
            rows = np.arange(begin - transform.left, end + transform.right)
            features = transform.apply(normalized.take(rows, axis=0, mode="clip"))
            batch = features[None] if len(tensor.shape) == 3 else features
            scores = self._session.run(None, {tensor.name: batch})[0].reshape(
                -1, len(self.token_table)
            )
            scores = scores[start - begin // stride :][:count]
            if len(scores) != count or not scores.max() < np.inf:
                raise InputError("The model gave NaN or too few frames. Check its network.")
            yield scores


class HmmScorer:
    """A frame is normalised by earlier utterances and by its own, up to itself or `warm_up` frames.

    So frames settle only once there are `warm_up` frames to go by.
    """

    partial_seconds = 0.3

    def __init__(self, model: HmmModel, warm_up: int) -> None:
        self._model, self._warm_up = model, warm_up
        self._front_end = Cepstra(model.front_end)
        self._cepstra: Floats = np.empty((0, self._front_end.size), np.float32)
        self._earlier = model.normalizer.statistics(self._cepstra).sum(axis=0)
        self._settled = 0

    def advance(self, samples: Floats, at_end: bool) -> tuple[Floats, Floats]:
        """Log-likelihoods of newly settled frames, and tentative ones of those after them."""
        model = self._model
        self._cepstra = cepstra = np.concatenate([self._cepstra, self._front_end.accept(samples)])
        statistics, lacking = model.speaker, 0
        if statistics is None:
            lacking = max(self._warm_up - int(self._earlier[0]), 0)
            running = self._earlier + model.normalizer.statistics(cepstra).cumsum(axis=0)
            statistics = running[
                np.maximum(np.arange(len(cepstra)), min(lacking, len(cepstra)) - 1)
            ]
        normalized = model.normalizer.apply(cepstra, statistics)
        scores = model.score(normalized, self._settled, model.count_frames(len(cepstra)))
        count = (len(cepstra) >= lacking) * model.count_frames(len(cepstra), True) - self._settled
        self._settled += count
        return scores[:count], scores[count:]

    def next_utterance(self) -> None:
        total = self._earlier + self._model.normalizer.statistics(self._cepstra).sum(axis=0)
        self._earlier = total * min(WINDOW_FRAMES / max(total[0], 1), 1)
        self._front_end = Cepstra(self._model.front_end)
        self._cepstra, self._settled = self._cepstra[:0], 0

    def forget(self) -> None:
        """The mean stays, since a pause changes no microphone."""
