"""Telling speech that is in a grammar from speech that is not."""

import math

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.decoder.viterbi.search import Path
from wordpath.text.tokens.table import TokenTable

_LEAST_DOUBT = 1.0
_MOST_DOUBT_PER_LETTER = 0.6


def measure_mismatch(
    path: Path, path_log_prob: float, log_probs: Floats, tokens: TokenTable
) -> float:
    """Return how much worse the path fits the scores than the greedy path, which has no graph.

    The gap is divided by the model's own doubt, which is the cost of the greedy path. Clear speech
    then has to match in every word, however long the sentence, and an unfamiliar accent is given
    more room, up to a limit for each letter. The mismatch is infinite if no path completes a
    sentence.
    """
    if math.isinf(path.relative_final_cost):
        return math.inf
    doubt = -float(log_probs.max(axis=1).sum(dtype=np.float64))
    labels = path.steps["ilabel"][path.steps["ilabel"] > 0].tolist()
    letters = sum(len(tokens.label_bytes[x]) for x in labels) if tokens.are_pieces else len(labels)
    room = min(doubt + _LEAST_DOUBT, max(letters, 1) * _MOST_DOUBT_PER_LETTER)
    return max(-path_log_prob - doubt, 0.0) / room
