"""The transducer's tuned search against the reference search, on tables of random scores."""

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from helpers import log_softmax
from random_models import random_graph, with_random_lm
from reference_search import reference_transducer_search

from wordpath import InputError
from wordpath.decoder.transducer.search import INTERNAL_LM_SHARE, TransducerSearch
from wordpath.settings import SearchOptions

EXACT = SearchOptions(1, beam=math.inf, max_active=10**6, token_beam=math.inf, blank_skip=1)
RULES = {"one token a frame": (1, ()), "rnnt": (2, ()), "tdt": (2, (0, 1, 3))}


class Said(NamedTuple):
    tokens: tuple
    lm_log_probs: np.ndarray


class RandomJoiner:
    """Its scores are random for each frame, which is just a number, and each pair of tokens."""

    history_tokens = 2

    def __init__(self, seed, tokens, most_symbols, durations):
        self.seed, self.width, self.blank = seed, len(tokens), tokens.blank
        self.most_symbols, self.durations, self.calls = most_symbols, durations, []
        self.logits, self.internal_lm = cache(self._logits), cache(self._internal_lm)

    def _logits(self, frame, tokens):
        rng = np.random.default_rng([self.seed, frame + 1, len(tokens), *tokens])
        return 2 * rng.normal(size=self.width + len(self.durations)).astype(np.float32)

    def _internal_lm(self, tokens):
        return log_softmax(self.logits(-1, tokens)[None, : self.width])[0]

    def start(self):
        return Said((), self.internal_lm(()))

    def extended(self, before, tokens):
        longer = [(*x.tokens, y)[-2:] for x, y in zip(before, tokens, strict=True)]
        return [Said(x, self.internal_lm(x)) for x in longer]

    def join(self, frame, predictions):
        self.calls.append((int(frame[0]), [x.tokens for x in predictions]))
        return np.array([self.logits(int(frame[0]), x.tokens) for x in predictions])


def searched(joiner, graph, num_frames, options=EXACT, cuts=(), **named):
    search = TransducerSearch(joiner, graph, options, **named)
    for piece in np.split(np.arange(num_frames, dtype=np.float32)[:, None], cuts):
        search.advance(piece)
    search.end_word()
    return search


def best(*arguments):
    path = searched(*arguments).best_path()
    words = tuple(label for label in path.steps["olabel"].tolist() if label)
    return (path.cost, words) if path.relative_final_cost < math.inf else None


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("lm_order", [0, 3])
def test_agrees_with_the_reference_on_random_graphs(rules, lm_order):
    found = same_words = 0
    for seed in range(60):
        rng = np.random.default_rng([seed, lm_order])
        graph, lm = random_graph(rng, "lexicon"), None
        if lm_order:
            graph, lm = with_random_lm(rng, graph, lm_order)
        joiner, frames = RandomJoiner(seed, graph.tokens, *RULES[rules]), int(rng.integers(7))
        weights = {x: rng.uniform(0.1, 2) for x in ("lm_weight", "word_cost", "blank_penalty")}
        internal = INTERNAL_LM_SHARE * weights["lm_weight"] * bool(lm)
        expected = reference_transducer_search(graph, joiner, frames, lm, internal, **weights)
        cuts = sorted(rng.integers(7, size=2))
        actual = best(joiner, graph, frames, replace(EXACT, **weights), cuts)
        assert (actual is None) == (expected is None), seed
        if expected:
            assert actual[0] == pytest.approx(expected[0], abs=1e-3), seed
            found += 1
            same_words += actual[1] == expected[1]
    assert found > 30
    assert same_words >= 0.9 * found  # the rest are ties: the same arcs in another order


def test_the_joiner_runs_once_a_frame_on_each_context_once():
    graph = random_graph(np.random.default_rng(1), "lexicon", states=20)
    searched(joiner := RandomJoiner(0, graph.tokens, 1, ()), graph, 30)
    assert [frame for frame, _ in joiner.calls] == list(range(30))
    assert all(len(set(contexts)) == len(contexts) for _, contexts in joiner.calls)
    assert max(len(contexts) for _, contexts in joiner.calls) > 4


@pytest.mark.parametrize("rules", RULES)
def test_growing_and_collecting_the_arrays_changes_nothing(rules, monkeypatch):
    def outcome(seed):
        graph = random_graph(np.random.default_rng(seed), "lexicon", states=20)
        joiner = RandomJoiner(seed, graph.tokens, *RULES[rules])
        search = searched(joiner, graph, 60, lattice_beam=2.0)
        path = search.best_path()
        trellis = search.trellis(path.is_whole)
        assert trellis.alpha[-1] == pytest.approx(path.cost, abs=0.01)
        return round(path.cost, 3), path.steps["ilabel"].tolist(), len(trellis.links)

    roomy = list(map(outcome, range(8)))
    for name in ("_FIRST_TOKENS", "_FIRST_STEPS", "_FIRST_LINKS"):
        monkeypatch.setattr(f"wordpath.decoder.viterbi.search.{name}", 2)
    assert list(map(outcome, range(8))) == roomy


def test_a_fork_leaves_the_search_as_it_was():
    graph = random_graph(np.random.default_rng(1), "lexicon", states=20)
    joiner, frames = RandomJoiner(0, graph.tokens, *RULES["tdt"]), np.arange(20.0)[:, None]
    (search := TransducerSearch(joiner, graph, EXACT)).advance(frames[:9])
    search.fork().advance(frames[::-1])
    search.advance(frames[9:])
    search.end_word()
    whole = searched(joiner, graph, 20)
    assert search.best_path().cost == whole.best_path().cost
    np.testing.assert_array_equal(search.log_probs(frames), whole.log_probs(frames))
    with pytest.raises(InputError, match="NaN"):
        search.advance(frames * np.nan)
