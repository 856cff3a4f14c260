"""Running a stored HMM model: Gaussian mixtures, or a hybrid network."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from wordpath.base.arrays import SAMPLE_RATE, Floats, Ints
from wordpath.base.errors import InputError
from wordpath.hmm_system.system import HmmSystem
from wordpath.models.hmm.features.cepstra import Cepstra, cepstra_blocks
from wordpath.models.hmm.features.fmllr import AdaptedGaussians, estimate_transform
from wordpath.models.hmm.features.transforms import WINDOW_FRAMES, Normalizer, Transform
from wordpath.models.interfaces import (
    Adaptation,
    BestPdfs,
    FrameModel,
    HmmScoring,
    RecordingScores,
    checked_samples,
)
from wordpath.models.runtime import Runtime

NETWORK_FILE, ADAPTED_FILE, TRANSFORM_FILE = "scores.onnx", "adapted.onnx", "transform.npy"
LIVE_WARM_UP_FRAMES = 200

_WHOLE_UTTERANCE = 1 << 30
_BLOCK_FRAMES = 250  # frames scored at a time, since each has thousands of pdfs
_FMLLR_PASSES = 2  # Kaldi's recipes make as many.


class StoredHmm(FrameModel):
    """What all stored HMM models have: an HMM system, a front end and a network."""

    def __init__(self, folder: Path, header: Mapping[str, Any], runtime: Runtime) -> None:
        self.system: HmmSystem = HmmSystem.read(folder, header["hmm"])
        self.token_table = self.system.tokens
        self._frame_seconds = float(header["frame_seconds"])
        self.hop = round(self._frame_seconds * SAMPLE_RATE)
        self.front_end = dict(header["cepstra"])
        self._session = runtime.open(folder / NETWORK_FILE)

    @property
    def frame_seconds(self) -> float:
        return self._frame_seconds

    @property
    def hmm(self) -> HmmScoring:
        return self

    @abstractmethod
    def recording_scores(self, blocks: Iterable[Floats]) -> RecordingScores:
        """Compute the features of a whole recording, ready to be scored more than once."""

    def cepstra(self, blocks: Iterable[Floats]) -> Floats:
        """Return the cepstra of a whole recording, before normalization."""
        return np.concatenate(list(cepstra_blocks(self.front_end, blocks)))


class HmmModel(StoredHmm):
    """A GMM or hybrid model, which computes features and scores them against every pdf."""

    def __init__(self, folder: Path, header: Mapping[str, Any], runtime: Runtime) -> None:
        super().__init__(folder, header, runtime)
        self.normalizer = Normalizer(**header["normalization"])
        matrix = np.load(folder / TRANSFORM_FILE, allow_pickle=False)
        self.transform = Transform(*header["transform_context"], matrix)  # type: ignore[call-arg]
        # The network scores one frame per `stride` cepstra, with `margin` cepstra on each side.
        self._stride, self._margin = int(header["stride"]), int(header["margin"])
        self.is_speaker_adapted = ADAPTED_FILE in header["files"]
        if self.is_speaker_adapted:
            self._adapted_session = runtime.open(folder / ADAPTED_FILE)
            self._gaussians = AdaptedGaussians.read(folder)
        self.adaptation = Adaptation()

    def adaptation_passes(self, can_align: bool) -> int:
        return 1 + _FMLLR_PASSES * (self.is_speaker_adapted and can_align)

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

    def for_speaker(self, adaptation: Adaptation | None) -> Self:
        if adaptation is None:
            return self
        twin = copy.copy(self)
        twin.adaptation = adaptation
        return twin

    def speaker_statistics(self, blocks: Iterable[Floats], align: BestPdfs | None = None) -> Floats:
        """Return the statistics for CMVN or, once the speaker's are known, those for fMLLR."""
        cepstra = self.cepstra(blocks)
        if self.adaptation.cmvn is None or align is None:
            return np.asarray(self.normalizer.statistics(cepstra).sum(axis=0))
        normalized = self.normalized(cepstra)
        return self.fmllr_statistics(
            normalized, align(self._score_frames(normalized, 0, len(cepstra)))
        )

    def improved_speaker(self, statistics: Floats) -> Adaptation:
        if self.adaptation.cmvn is None:
            return Adaptation(statistics)
        return self.adaptation._replace(fmllr=estimate_transform(statistics))

    def fmllr_statistics(self, normalized: Floats, pdfs: Ints) -> Floats:
        """Return the statistics of the first frames of normalized cepstra, given their pdfs."""
        features = np.empty((0, len(self.transform.matrix)), np.float32)
        features = self._features(normalized, 0, len(pdfs)) if len(pdfs) else features
        return self._gaussians.statistics(features, pdfs, self.adaptation.fmllr)

    def normalized(self, cepstra: Floats) -> Floats:
        """Apply CMVN with the speaker's statistics, or without them over a sliding window."""
        if self.adaptation.cmvn is None:
            return self.normalizer.sliding(cepstra)
        return self.normalizer.apply(cepstra, self.adaptation.cmvn)

    def count_frames(self, cepstra: int, all_context: bool = False) -> int:
        """Return the number of score frames that this number of cepstra gives.

        If `all_context` is true, count only the frames that later cepstra cannot change.
        """
        ahead = (self.transform.right + self._margin + self._stride - 1) * all_context
        return max(-((ahead - cepstra) // self._stride), 0)

    def score(self, normalized: Floats, first: int, last: int) -> Floats:
        """Return the log-likelihoods of the frames from `first` up to `last`."""
        scores, done = np.empty((max(last - first, 0), len(self.token_table)), np.float32), 0
        for block in self._score_frames(normalized, first, last):
            scores[done : (done := done + len(block))] = block
        return scores

    def _score_frames(self, normalized: Floats, first: int, last: int) -> Iterator[Floats]:
        """Yield the log-likelihoods of the frames from `first` up to `last`, in blocks."""
        stride, fmllr = self._stride, self.adaptation.fmllr
        session = self._session if fmllr is None else self._adapted_session
        tensor = session.get_inputs()[0]
        for start in range(first, last, _BLOCK_FRAMES):
            count = min(_BLOCK_FRAMES, last - start)
            begin = max(start * stride - self._margin, 0)
            end = min((start + count) * stride + self._margin, len(normalized))
            features = self._features(normalized, begin, end)
            if fmllr is not None:
                features = Transform(0, 0, fmllr.astype(np.float32)).apply(features)
            batch = features[None] if len(tensor.shape) == 3 else features
            scores = session.run(None, {tensor.name: batch})[0].reshape(-1, len(self.token_table))
            scores = scores[start - begin // stride :][:count]
            if len(scores) != count or not scores.max() < np.inf:
                raise InputError("The model gave NaN or too few frames. Check its network.")
            yield scores

    def _features(self, normalized: Floats, begin: int, end: int) -> Floats:
        """The first and last cepstra are repeated to fill the context at the edges, as in Kaldi."""
        rows = np.arange(begin - self.transform.left, end + self.transform.right)
        return self.transform.apply(normalized.take(rows, axis=0, mode="clip"))


class HmmScorer:
    """The running scorer of an HMM model, with online CMVN.

    Unless the speaker's statistics are known, a frame is normalized by the statistics of earlier
    utterances and of its own utterance up to that frame. At the start, the statistics reach ahead
    until they cover `warm_up` frames, and no frame is settled before then. A speaker-adapted model
    likewise gets its fMLLR transform from the earlier utterances.
    """

    partial_seconds = 0.3

    def __init__(self, model: HmmModel, warm_up: int) -> None:
        self._model, self._warm_up = model, warm_up
        self._front_end = Cepstra(model.front_end)
        self._cepstra: Floats = np.empty((0, self._front_end.size), np.float32)
        self._earlier = model.normalizer.statistics(self._cepstra).sum(axis=0)
        self._normalized, self._settled = self._cepstra, 0
        self._adapts = model.is_speaker_adapted and model.adaptation.fmllr is None
        self._fmllr_statistics: Floats = np.zeros(1)

    def advance(self, samples: Floats, at_end: bool) -> tuple[Floats, Floats]:
        """Return the log-likelihoods of newly settled frames, and tentative ones of the rest."""
        model = self._model
        self._cepstra = cepstra = np.concatenate([self._cepstra, self._front_end.accept(samples)])
        statistics, lacking = model.adaptation.cmvn, 0
        if statistics is None:
            lacking = max(self._warm_up - int(self._earlier[0]), 0)
            running = self._earlier + model.normalizer.statistics(cepstra).cumsum(axis=0)
            statistics = running[
                np.maximum(np.arange(len(cepstra)), min(lacking, len(cepstra)) - 1)
            ]
        self._normalized = normalized = model.normalizer.apply(cepstra, statistics)
        scores = model.score(normalized, self._settled, model.count_frames(len(cepstra)))
        count = (len(cepstra) >= lacking) * model.count_frames(len(cepstra), True) - self._settled
        self._settled += count
        return scores[:count], scores[count:]

    def next_utterance(self, best_pdfs: Callable[[], Ints]) -> None:
        if self._adapts:
            self._adapt(best_pdfs())
        total = self._earlier + self._model.normalizer.statistics(self._cepstra).sum(axis=0)
        self._earlier = total * min(WINDOW_FRAMES / max(total[0], 1), 1)
        self._front_end = Cepstra(self._model.front_end)
        self._cepstra, self._settled = self._cepstra[:0], 0

    def forget(self) -> None:
        """Keep the CMVN statistics, because a pause does not change the microphone."""

    def _adapt(self, pdfs: Ints) -> None:
        model = self._model
        total = self._fmllr_statistics + model.fmllr_statistics(self._normalized, pdfs)
        self._model = model.for_speaker(model.adaptation._replace(fmllr=estimate_transform(total)))
        self._fmllr_statistics = total * min(WINDOW_FRAMES / max(total[-1, -1, 0], 1), 1)
