"""Telling speech that is in a grammar from speech that is not."""

import math
from dataclasses import replace

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.decoder.viterbi.search import Path, Search
from wordpath.decoder.words.boundaries import path_pdfs
from wordpath.graphs.runtime.graph import Graph
from wordpath.settings import SearchOptions
from wordpath.text.tokens.table import TokenTable

_LEAST_DOUBT = 1.0
_MOST_DOUBT_PER_LETTER = 0.6
_LOOP_BEAM, _WINDOW_SECONDS, _SHORTEST_SECONDS = 10.0, 1.0, 0.3
_GAP_PER_SECOND = 14.0  # This gap is a mismatch of 1, so one threshold serves CTC and HMM models.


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


def measure_hmm_mismatch(path: Path, graph: Graph, options: SearchOptions, scores: Floats) -> float:
    """Return how much worse an HMM's path fits than the best phones do, where it fits worst.

    The gap is taken over a second of speech, so that a long sentence has to match in every word.
    """
    if math.isinf(path.relative_final_cost) or not len(scores):
        return math.inf
    assert graph.phone_loop is not None and graph.hmm is not None
    loop = replace(graph, fst=graph.phone_loop)
    weight = max(graph.search_defaults.get("lm_weight", options.lm_weight), 1)
    rival = Search(loop, SearchOptions(weight, beam=_LOOP_BEAM * weight, token_beam=math.inf))
    rival.advance(scores)
    pdfs = [path_pdfs(each, graph) for each in (path, rival.best_path())]
    own, best = (scores[np.arange(len(scores)), each] for each in pdfs)
    window = np.ones(min(round(_WINDOW_SECONDS / graph.frame_seconds), len(scores)))
    gap = max(float(np.convolve(best - own, window, "valid").max()), 0) / weight
    silent = graph.columns[graph.hmm.transitions["phone"] == graph.silence_phone]
    seconds = (~np.isin(pdfs, silent)).any(axis=0).sum() * graph.frame_seconds
    return float(gap / min(max(seconds, _SHORTEST_SECONDS), _WINDOW_SECONDS) / _GAP_PER_SECOND)
