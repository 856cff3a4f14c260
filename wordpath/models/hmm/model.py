"""Running a stored HMM model: Gaussian mixtures, or a hybrid network."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import InputError
from wordpath.hmm_system.system import HmmSystem
from wordpath.models.hmm.features.cepstra import Cepstra
from wordpath.models.hmm.features.normalization import Normalizer
from wordpath.models.hmm.features.transforms import Transform
from wordpath.models.hmm.scorer import HmmScorer
from wordpath.models.interfaces import OnePassModel, checked_samples
from wordpath.models.onnx.runtime import Runtime

NETWORK_FILE, TRANSFORM_FILE = "scores.onnx", "transform.npy"
LIVE_WARM_UP_FRAMES = 200

_WHOLE_UTTERANCE = 1 << 30
_BLOCK_FRAMES = 250  # of scores, which are thousands wide


class HmmModel(OnePassModel):
    def __init__(self, folder: Path, header: Mapping[str, Any], runtime: Runtime) -> None:
        self._system = HmmSystem.read(folder, header["hmm"])
        self._tokens = self._system.tokens
        self._frame_seconds = float(header["frame_seconds"])
        self._front_end = dict(header["cepstra"])
        self._normalizer = Normalizer(**header["normalization"])
        matrix = np.load(folder / TRANSFORM_FILE, allow_pickle=False)
        self._transform = Transform(*header["transform_context"], matrix)  # type: ignore[call-arg]
        # A network reads `stride` cepstra for each frame, and needs `margin` on either side.
        self._stride, self._margin = int(header["stride"]), int(header["margin"])
        self._hop = round(self._frame_seconds * SAMPLE_RATE)
        self._session = runtime.open(folder / NETWORK_FILE)
        self._speaker: Floats | None = None  # statistics

    @property
    def frame_seconds(self) -> float:
        return self._frame_seconds

    def log_probs(self, samples: Floats) -> Floats:
        """Natural-log likelihoods, (frames, pdfs), of mono 16 kHz samples."""
        normalized = self._normalized(self._cepstra([checked_samples(samples)]))
        return self._score(normalized, 0, self._count_frames(len(normalized)))

    def _running_scorer(self, live: bool) -> HmmScorer:
        return HmmScorer(self, LIVE_WARM_UP_FRAMES if live else _WHOLE_UTTERANCE)

    def _for_speaker(self, statistics: Floats) -> "HmmModel":
        """The same model, normalising all that it hears by these."""
        twin = copy.copy(self)
        twin._speaker = statistics
        return twin

    def _statistics(self, blocks: Iterable[Floats]) -> Floats:
        return np.asarray(self._normalizer.statistics(self._cepstra(blocks)).sum(axis=0))

    def _cepstra(self, blocks: Iterable[Floats]) -> Floats:
        front_end = Cepstra(self._front_end)
        pieces = [
            front_end.accept(block[first : first + SAMPLE_RATE])
            for block in blocks
            for first in range(0, len(block), SAMPLE_RATE)
        ]
        return np.concatenate([*pieces, front_end.accept(np.empty(0, np.float32), is_last=True)])

    def _normalized(self, cepstra: Floats) -> Floats:
        if self._speaker is None:
            return self._normalizer.sliding(cepstra)
        return self._normalizer.apply(cepstra, self._speaker)

    def _count_frames(self, cepstra: int, all_context: bool = False) -> int:
        """How many frames so many cepstra give, or how many no later cepstra will change."""
        ahead = (self._transform.right + self._margin + self._stride - 1) * all_context
        return max(-((ahead - cepstra) // self._stride), 0)

    def _score(self, normalized: Floats, first: int, last: int) -> Floats:
        scores, done = np.empty((max(last - first, 0), len(self._tokens)), np.float32), 0
        for block in self._score_blocks(normalized, first, last):
            scores[done : (done := done + len(block))] = block
        return scores

    def _score_blocks(self, normalized: Floats, first: int, last: int) -> Iterator[Floats]:
        """The frames from `first` up to `last`. The cepstra at the edges repeat, as in Kaldi."""
        transform, stride, tensor = self._transform, self._stride, self._session.get_inputs()[0]
        for start in range(first, last, _BLOCK_FRAMES):
            count = min(_BLOCK_FRAMES, last - start)
            begin = max(start * stride - self._margin, 0)
            end = min((start + count) * stride + self._margin, len(normalized))
            rows = np.arange(begin - transform.left, end + transform.right)
            features = transform.apply(normalized.take(rows, axis=0, mode="clip"))
            batch = features[None] if len(tensor.shape) == 3 else features
            scores = self._session.run(None, {tensor.name: batch})[0].reshape(-1, len(self._tokens))
            scores = scores[start - begin // stride :][:count]
            if len(scores) != count or not scores.max() < np.inf:
                raise InputError("The model gave NaN or too few frames. Check its network.")
            yield scores
