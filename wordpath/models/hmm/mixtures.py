"""Writing Gaussian mixtures as ONNX networks.

Each network maps (frames, size) features to (frames, pdfs) log-likelihoods.
"""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.models.onnx.builder import OnnxBuilder

_NEVER = -1e30  # the log-weight of a Gaussian that is only padding
_LEAST_LOG_RATIO = -30.0  # avoids denormals in exponentials and their products with weights


class Gaussians(NamedTuple):
    """Diagonal-covariance Gaussians, as arrays of the shape (..., Gaussians, size)."""

    means_over_variances: Floats
    inverse_variances: Floats

    def linear_form(self) -> tuple[Floats, Floats]:
        """Return (W, b) such that the log-densities are [x, x * x] @ W + b."""
        scaled, precision = self
        constant = 0.5 * (np.log(precision / (2 * np.pi)) - scaled**2 / precision).sum(axis=-1)
        return np.concatenate([scaled, -0.5 * precision], axis=-1).swapaxes(-1, -2), constant

    def weighted_form(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return `linear_form`, with the log of each Gaussian's mixture weight added to b."""
        matrix, constant = self.linear_form()
        return matrix, constant + np.log(np.maximum(weights, 1e-30))


def write_mixtures(mixtures: Sequence[tuple[Floats, Gaussians]], path: Path) -> None:
    """Write a network for GMMs in which each pdf has its own weights and Gaussians.

    Mixtures are padded to a power of two, so that those of similar size share one matrix product.
    """
    net, size = OnnxBuilder(int8=False), mixtures[0][1].inverse_variances.shape[1]
    moments = _with_squares(net, net.input("features", ["frames", size]))
    groups: dict[int, list[int]] = defaultdict(list)
    for pdf, (weights, _) in enumerate(mixtures):
        groups[1 << (len(weights) - 1).bit_length()].append(pdf)
    scores = []
    for count, pdfs in groups.items():
        matrix, bias = np.zeros((2 * size, count, len(pdfs))), np.full((count, len(pdfs)), _NEVER)
        for column, (weights, gaussians) in enumerate(mixtures[pdf] for pdf in pdfs):
            own = slice(len(weights))
            matrix[:, own, column], bias[own, column] = gaussians.weighted_form(weights)
        joint = net.op("Gemm", moments, matrix.reshape(2 * size, -1), bias.ravel())
        joint = net.op("Reshape", joint, np.array([-1, count, len(pdfs)]))
        peak = net.op("ReduceMax", joint, axes=[1])
        total = net.op("ReduceSum", _ratios(net, joint, peak), np.array([1]))
        scores.append(net.op("Flatten", net.op("Add", net.op("Log", total), peak)))
    _finish(net, scores, np.concatenate(list(groups.values())), path)


def write_tied_mixtures(
    codebooks: Gaussians, weights: Floats, codebook_of: Ints, path: Path
) -> None:
    """Write a network for tied mixtures, in which pdfs share codebooks of Gaussians.

    `codebooks` has the shape (codebook, stream, Gaussian, size), `weights` has the shape (stream,
    Gaussian, pdf), and `codebook_of` gives each pdf's codebook. The features are the concatenated
    streams, and a pdf's likelihood is the product of its likelihoods in all streams.
    """
    net, (_, streams, _, size) = OnnxBuilder(int8=False), codebooks.inverse_variances.shape
    features = net.op(
        "Reshape", net.input("features", ["frames", streams * size]), np.array([-1, streams, size])
    )
    moments = _with_squares(net, net.op("Transpose", features, perm=[1, 0, 2]))
    matrices, constants = codebooks.linear_form()
    scores = []
    for codebook in np.unique(codebook_of):
        products = net.op("MatMul", moments, matrices[codebook])
        densities = net.op("Add", products, constants[codebook][:, None])
        peak = net.op("ReduceMax", densities, axes=[2])
        own_weights = weights[:, :, codebook_of == codebook]
        mixed = net.op("Log", net.op("MatMul", _ratios(net, densities, peak), own_weights))
        scores.append(net.op("ReduceSum", net.op("Add", mixed, peak), np.array([0]), keepdims=0))
    _finish(net, scores, np.argsort(codebook_of, kind="stable"), path)


def _with_squares(net: OnnxBuilder, features: str) -> str:
    return net.op("Concat", features, net.op("Mul", features, features), axis=-1)


def _ratios(net: OnnxBuilder, log_values: str, peak: str) -> str:
    return net.op("Exp", net.op("Clip", net.op("Sub", log_values, peak), _LEAST_LOG_RATIO))


def _finish(net: OnnxBuilder, scores: list[str], pdfs: Ints, path: Path) -> None:
    """Concatenate the scores, sort their columns by pdf, and save the network.

    `pdfs` gives the pdf of each column before sorting.
    """
    joined = net.op("Concat", *scores, axis=1)
    if (np.diff(pdfs) != 1).any():
        joined = net.op("Gather", joined, np.argsort(pdfs), axis=1)
    net.output("log_likelihoods", joined, ["frames", len(pdfs)])
    net.save(path)
