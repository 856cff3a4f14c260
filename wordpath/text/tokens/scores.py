"""Checking and normalizing the score matrices that come from callers and from models."""

import numpy as np
from numpy.typing import ArrayLike

from wordpath.base.arrays import Floats
from wordpath.base.errors import InputError
from wordpath.text.tokens.table import TokenTable

_SAMPLED_FRAMES = 8


def as_log_probs(scores: ArrayLike, tokens: TokenTable) -> Floats:
    """Return the scores as a float32 (frames, tokens) matrix, or raise InputError.

    If the tokens have a CTC blank, logits and probabilities are converted to log-probabilities.
    Otherwise the values are left unchanged.
    """
    matrix = _as_matrix(scores, tokens)
    if not matrix.size:
        return matrix
    if not matrix.max() < np.inf:
        frame = np.flatnonzero(~(matrix < np.inf).all(axis=1))[0]
        raise InputError(f"Frame {frame} of the scores holds NaN or +infinity. Check the model.")
    if tokens.blank is None or _are_log_probs(matrix):
        return matrix
    if _are_probabilities(matrix):
        return np.log(np.maximum(matrix, np.float32(1e-30)))
    shifted = matrix - np.maximum(matrix.max(axis=1, keepdims=True), np.float32(-1e30))
    totals = np.maximum(np.exp(shifted).sum(axis=1, keepdims=True), np.float32(1))
    return np.asarray(shifted - np.log(totals))


def _as_matrix(scores: ArrayLike, tokens: TokenTable) -> Floats:
    try:
        matrix = np.asarray(scores, np.float32)
    except (TypeError, ValueError, RuntimeError) as error:  # PyTorch raises RuntimeError.
        raise InputError(f"Scores must be a matrix of numbers: {error}") from None
    if matrix.ndim == 3 and 1 in matrix.shape[:2]:  # a batch of one
        matrix = matrix[0] if len(matrix) == 1 else matrix[:, 0]
    width = len(tokens)
    may_be_transposed = matrix.ndim == 2 and len(matrix) == width and not _is_normalized(matrix)
    if may_be_transposed and (_is_normalized(matrix.T) or not matrix.size):
        return matrix.T
    if matrix.ndim != 2 or matrix.shape[1] != width:
        raise InputError(
            f"The scores have shape {matrix.shape}, but there are {width} tokens, so they must be "
            f"(frames, {width}). "
            + (
                "Transpose them."
                if may_be_transposed
                else "Give one utterance, and the graph or tokens of the model that scored it."
            )
        )
    return matrix


def _is_normalized(matrix: Floats) -> bool:
    return bool(matrix.size) and (_are_log_probs(matrix) or _are_probabilities(matrix))


def _are_log_probs(matrix: Floats) -> bool:
    sample = matrix[:: len(matrix) // _SAMPLED_FRAMES + 1]
    return bool(sample.max() <= 0 and np.abs(np.exp(sample).sum(axis=1) - 1).max() < 0.01)


def _are_probabilities(matrix: Floats) -> bool:
    sample = matrix[:: len(matrix) // _SAMPLED_FRAMES + 1]
    return bool(sample.min() >= 0 and np.abs(sample.sum(axis=1) - 1).max() < 0.01)
