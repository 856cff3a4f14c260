"""Kaldi's online i-vectors, which tell a network about the speaker and the channel.

Products use einsum, which starts no BLAS threads to compete with onnxruntime's.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.models.hmm.features.transforms import OnlineCmvn, OnlineCmvnOptions, Transform

# Kaldi's defaults, and the max_count of Vosk and of Kaldi's recipes.
_GAUSSIANS_PER_FRAME, _LEAST_POSTERIOR, _POSTERIOR_SCALE = 5, 0.025, 0.1
_MAX_COUNT, _SOLVER_STEPS = 100.0, 15
_ARRAYS = ("ubm", "linear", "quadratic")


class Extractor(NamedTuple):
    """An i-vector extractor with its universal background model (UBM) and its features."""

    ubm: Floats  # (Gaussians, 2 * size + 1): log-likelihoods are linear in [x, x * x, 1]
    linear: Floats  # (Gaussians, size, i-vector): the inverse covariance times the projection M
    quadratic: Floats  # (Gaussians, lower triangle): the transpose of M times `linear`
    lda: Transform
    cmvn: OnlineCmvnOptions
    prior_offset: float  # the mean of the i-vector's first value
    normalizes_statistics: bool  # If false, CMVN applies only to the UBM's features.

    def write(self, folder: Path) -> dict[str, Any]:
        """Write the arrays into a stored model's folder, and return the fields for its header."""
        for name, array in zip((*_ARRAYS, "lda"), (*self[:3], self.lda.matrix), strict=True):
            np.save(folder / f"ivector_{name}.npy", np.ascontiguousarray(array, np.float32))
        return {
            "context": self.lda[:2],
            "cmvn": self.cmvn._asdict(),
            "prior_offset": self.prior_offset,
            "normalizes_statistics": self.normalizes_statistics,
        }

    @classmethod
    def read(cls, folder: Path, header: dict[str, Any]) -> "Extractor":
        ubm, linear, quadratic, lda = (
            np.asarray(np.load(folder / f"ivector_{name}.npy", "r", allow_pickle=False))
            for name in (*_ARRAYS, "lda")
        )
        left, right = header["context"]
        settings = OnlineCmvnOptions(**header["cmvn"]), header["prior_offset"]
        return cls(
            ubm,
            linear,
            quadratic,
            Transform(left, right, lda),
            *settings,
            header["normalizes_statistics"],
        )


class _Frames(NamedTuple):
    """The frames whose weights may still change."""

    features: Floats
    gaussians: Any  # These are the indices of each frame's likeliest Gaussians.
    posteriors: Floats
    weights: Floats  # The statistics now hold the frames with these weights.


class OnlineIvector:
    """The i-vector of one speaker, which is estimated anew as frames arrive.

    A frame first counts with the weight of the last settled frame, until `settle` gives its own.
    """

    def __init__(self, extractor: Extractor, weight: float = 1.0) -> None:
        self._extractor, self._cmvn = extractor, OnlineCmvn(extractor.cmvn)
        size = extractor.linear.shape[2]
        self._mean = np.eye(size)[0] * extractor.prior_offset
        self._estimate, self._count = self._mean, 0.0
        self._linear, self._quadratic = np.zeros(size), np.zeros(extractor.quadratic.shape[1])
        larger, smaller = (
            np.maximum.outer(*[np.arange(size)] * 2),
            np.minimum.outer(*[np.arange(size)] * 2),
        )
        self._unpacking = larger * (larger + 1) // 2 + smaller
        self._first_weight = weight
        self.next_utterance()

    @property
    def value(self) -> Floats:
        """The latest estimate, as the network takes it."""
        return np.asarray(self._estimate - self._mean, np.float32)

    def next_utterance(self, most_frames: float = np.inf) -> None:
        """Start audio that does not adjoin the last, remembering up to `most_frames` of that."""
        kept = min(most_frames * _POSTERIOR_SCALE / max(self._count, 1e-9), 1)
        self._count, self._linear = kept * self._count, kept * self._linear
        self._quadratic = kept * self._quadratic
        self._context: Floats | None = None  # the last cepstra, normalized and not
        self._open: _Frames | None = None
        self._settled: Floats = np.empty(0)  # the weights that `accept` has yet to apply
        self._weight = self._first_weight

    def settle(self, weights: Floats) -> None:
        """Give the final weights of the earliest frames that have none yet."""
        self._settled, self._weight = np.append(self._settled, weights), weights[-1]

    def accept(self, cepstra: Floats) -> None:
        """Take the next frames, and estimate the i-vector from all that have their context."""
        lda, both = self._extractor.lda, np.stack([self._cmvn.accept(cepstra), cepstra])
        before = both[:, [0] * lda.left] if self._context is None else self._context
        both = np.concatenate([before, both], axis=1)
        self._context = both[:, max(both.shape[1] - lda.left - lda.right, 0) :]
        if both.shape[1] <= lda.left + lda.right:
            return
        normalized = lda.apply(both[0])
        features = normalized if self._extractor.normalizes_statistics else lda.apply(both[1])
        frames = _Frames(features, *self._posteriors(normalized), np.zeros(len(features)))
        if self._open:
            frames = _Frames._make(np.concatenate(x) for x in zip(self._open, frames, strict=True))
        weights, count = np.full(len(frames.weights), self._weight), len(self._settled)
        weights[:count], self._settled = (
            self._settled[: len(weights)],
            self._settled[len(weights) :],
        )
        self._accumulate(frames, weights - frames.weights)
        self._open = _Frames._make(column[count:] for column in (*frames[:3], weights))
        self._solve()

    def _posteriors(self, features: Floats) -> tuple[Ints, Floats]:
        moments = np.column_stack([features, features**2, np.ones(len(features), np.float32)])
        log_likelihoods = np.einsum("tf,gf->tg", moments, self._extractor.ubm)
        count = min(_GAUSSIANS_PER_FRAME, log_likelihoods.shape[1])
        gaussians = np.argpartition(log_likelihoods, -count, axis=1)[:, -count:]
        best = np.take_along_axis(log_likelihoods, gaussians, axis=1)
        ratios = np.exp(best - best.max(axis=1, keepdims=True))
        ratios *= ratios >= _LEAST_POSTERIOR * ratios.sum(axis=1, keepdims=True)
        return gaussians, ratios / ratios.sum(axis=1, keepdims=True)

    def _accumulate(self, frames: _Frames, weights: Floats) -> None:
        counts = frames.posteriors * (weights[:, None] * _POSTERIOR_SCALE)
        frame, rank = np.nonzero(counts)
        used, column = np.unique(frames.gaussians[frame, rank], return_inverse=True)
        occupancy = np.zeros((len(used), len(counts)), np.float32)
        occupancy[column, frame] = counts[frame, rank]
        sums, totals = np.einsum("gt,tf->gf", occupancy, frames.features), occupancy.sum(axis=1)
        self._linear += np.einsum("gf,gfi->i", sums, self._extractor.linear[used])
        self._quadratic += np.einsum("g,gi->i", totals, self._extractor.quadratic[used])
        self._count += float(totals.sum())

    def _solve(self) -> None:
        """Improve the estimate by conjugate gradients. Past _MAX_COUNT the prior grows too."""
        prior, matrix = max(self._count / _MAX_COUNT, 1), self._quadratic[self._unpacking]
        matrix.flat[:: len(matrix) + 1] += prior
        estimate = self._estimate
        direction = residual = self._linear + prior * self._mean - np.vecdot(matrix, estimate)
        error = residual.dot(residual)
        for _ in range(_SOLVER_STEPS):
            if error < 1e-12:
                break
            image = np.vecdot(matrix, direction)
            length = error / direction.dot(image)
            estimate, residual = estimate + length * direction, residual - length * image
            error, former = residual.dot(residual), error
            direction = residual + error / former * direction
        self._estimate = estimate
