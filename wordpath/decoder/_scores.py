"""Checking the score matrices that callers bring."""

import numpy as np
from numpy.typing import ArrayLike

from wordpath._arrays import Floats
from wordpath._errors import InputError
from wordpath.graphs._graph import Graph

_SAMPLED_FRAMES = 8


def as_log_probs(scores: ArrayLike, graph: Graph) -> Floats:
    """Scores as float32 (frames, tokens). For a CTC graph, logits and probabilities convert."""
    try:
        matrix = np.asarray(scores, np.float32)
    except (TypeError, ValueError) as error:
        raise InputError(f"Scores must be a matrix of numbers: {error}") from None
    if matrix.ndim == 3 and len(matrix) == 1:
        matrix = matrix[0]
    width = len(graph.tokens)
    if matrix.ndim != 2 or matrix.shape[1] != width:
        transposed = matrix.ndim == 2 and len(matrix) == width
        raise InputError(
            f"The scores have shape {matrix.shape}, but this graph takes (frames, {width}). "
            + ("Transpose them." if transposed else "Build a graph for the model that made them.")
        )
    if not matrix.size:
        return matrix
    if not matrix.max() < np.inf:
        frame = np.flatnonzero(~(matrix < np.inf).all(axis=1))[0]
        raise InputError(f"Frame {frame} of the scores holds NaN or +infinity. Check the model.")
    sample = matrix[:: len(matrix) // _SAMPLED_FRAMES + 1]
    if graph.tokens.blank is None or (sample.max() <= 0 and _sum_to_one(np.exp(sample))):
        return matrix
    if sample.min() >= 0 and _sum_to_one(sample):
        return np.log(np.maximum(matrix, np.float32(1e-30)))
    shifted = matrix - np.maximum(matrix.max(axis=1, keepdims=True), np.float32(-1e30))
    totals = np.maximum(np.exp(shifted).sum(axis=1, keepdims=True), np.float32(1))
    return np.asarray(shifted - np.log(totals))


def _sum_to_one(rows: Floats) -> bool:
    return bool(np.abs(rows.sum(axis=1) - 1).max() < 0.01)
