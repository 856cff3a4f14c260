"""Telling speech that is in a grammar from speech that is not."""

import math

import numpy as np

from wordpath._arrays import Floats
from wordpath.decoder._search import Path

_LEAST_DOUBT = 1.0
_MOST_DOUBT_PER_TOKEN = 0.6


def measure_mismatch(path: Path, path_log_prob: float, log_probs: Floats) -> float:
    """How much worse the path fits the scores than the free best path does.

    The gap is measured against the model's own doubt. Clear speech then has to match in every
    word, however long the sentence, and an unfamiliar accent is given more room, up to a limit
    for each token. A path that completes no sentence is infinitely bad.
    """
    if math.isinf(path.relative_final_cost):
        return math.inf
    doubt = -float(log_probs.max(axis=1).sum(dtype=np.float64))
    num_tokens = max(int(np.count_nonzero(path.steps["ilabel"])), 1)
    room = min(doubt + _LEAST_DOUBT, num_tokens * _MOST_DOUBT_PER_TOKEN)
    return max(-path_log_prob - doubt, 0.0) / room
