"""The tuned search against the reference search and OpenFst."""

import math
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from helpers import TOKENS, log_softmax, scores_for
from random_models import WORDS, random_graph, with_random_lm
from reference_search import reference_search

from wordpath import InputError, WordpathError
from wordpath.decoder.viterbi.kernels import ctc
from wordpath.decoder.viterbi.search import Search
from wordpath.graphs.runtime.arrays import arc_list, assemble
from wordpath.graphs.runtime.graph import Graph
from wordpath.graphs.runtime.storage import load_graph
from wordpath.settings import SearchOptions

EXACT = SearchOptions(1, beam=math.inf, max_active=10**6, token_beam=math.inf, blank_skip=1)


def best(graph, log_probs, options=EXACT, cuts=()):
    search = Search(graph, options)
    try:
        for piece in np.split(log_probs, cuts):
            search.advance(piece)
    except InputError as error:
        assert "No path" in str(error)
        return None
    path = search.best_path()
    words = tuple(label for label in path.steps["olabel"].tolist() if label)
    return (path.cost, words) if path.relative_final_cost < math.inf else None


def random_scores(rng, graph, most_frames=12):
    return log_softmax(2 * rng.normal(size=(rng.integers(most_frames), len(graph.tokens))))


@pytest.mark.parametrize("kind", ["lexicon", "expanded"])
@pytest.mark.parametrize("lm_order", [0, 1, 2, 4])
def test_agrees_with_the_reference_on_random_graphs(kind, lm_order):
    found = same_words = 0
    for seed in range(100):
        rng = np.random.default_rng([seed, lm_order])
        graph, lm = random_graph(rng, kind), None
        if lm_order:
            graph, lm = with_random_lm(rng, graph, lm_order)
        log_probs = random_scores(rng, graph)
        weights = {
            name: rng.uniform(0.1, 2) for name in ("lm_weight", "word_cost", "blank_penalty")
        }
        expected = reference_search(graph, log_probs, lm, **weights)
        actual = best(graph, log_probs, replace(EXACT, **weights), sorted(rng.integers(12, size=3)))
        assert (actual is None) == (expected is None), seed
        if expected:
            assert actual[0] == pytest.approx(expected[0], abs=1e-3), seed
            found += 1
            same_words += actual[1] == expected[1]
    assert found > 50
    assert same_words >= 0.95 * found  # the rest are ties: the same arcs in another order


@pytest.mark.skipif(not shutil.which("fstcompile"), reason="OpenFst's tools are not installed")
def test_agrees_with_openfst_on_random_graphs(tmp_path):
    compared = 0
    for seed in range(25):
        rng = np.random.default_rng(seed)
        graph = random_graph(rng, "expanded")
        fst, log_probs = graph.fst, random_scores(rng, graph)
        if not fst.first_arc[1] or not (actual := best(graph, log_probs)):
            continue
        sources = np.repeat(np.arange(fst.num_states), np.diff(fst.first_arc))
        arcs = zip(sources, fst.arcs.tolist(), strict=True)
        lines = [f"{s} {to} {i} {o} {cost}" for s, (i, o, cost, to) in arcs]
        lines += [f"{s} {cost}" for s, cost in enumerate(fst.final_cost) if cost < np.inf]
        frames = [f"{t} {t + 1} {c + 1} {c + 1} {-x}" for (t, c), x in np.ndenumerate(log_probs)]
        (tmp_path / "graph").write_text("\n".join([*lines, ""]))
        (tmp_path / "frames").write_text("\n".join([*frames, str(len(log_probs)), ""]))
        command = (
            "fstcompile graph | fstarcsort > graph.fst && "
            "fstcompile frames | fstcompose - graph.fst | fstshortestdistance --reverse"
        )
        distances = subprocess.check_output(command, shell=True, cwd=tmp_path, text=True)
        assert actual[0] == pytest.approx(float(distances.split()[1]), abs=1e-3), seed
        compared += 1
    assert compared > 10


def test_growing_and_collecting_the_arrays_changes_nothing(monkeypatch):
    cases = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        graph = random_graph(rng, ["lexicon", "expanded"][seed % 2], states=20)
        cases.append((graph, random_scores(rng, graph, 300)))
    roomy = [best(*case) for case in cases]
    monkeypatch.setattr("wordpath.decoder.viterbi.search._FIRST_TOKENS", 2)
    monkeypatch.setattr("wordpath.decoder.viterbi.search._FIRST_STEPS", 2)
    monkeypatch.setattr("wordpath.decoder.viterbi.search._CANDIDATES", 2)
    assert [best(*case) for case in cases] == roomy
    assert sum(result is not None for result in roomy) > 20


def test_the_hash_table_is_cleared_before_its_stamp_overflows():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        graph = random_graph(rng, "lexicon", states=20)
        log_probs, searches = random_scores(rng, graph, 50), [Search(graph, EXACT) for _ in "ab"]
        searches[1]._work.status["stamp"] = 2**30 - 2
        for search in searches:
            search.advance(log_probs)
        assert searches[1].best_path().cost == searches[0].best_path().cost
        assert searches[1]._work.status["stamp"] < 2**30 or not len(log_probs)


def test_pruning_never_finds_a_better_path():
    worse = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        graph = random_graph(rng, "lexicon", states=30)
        log_probs = random_scores(rng, graph, 40)
        narrow = replace(EXACT, beam=4, max_active=3, token_beam=3)
        exact, pruned = best(graph, log_probs), best(graph, log_probs, narrow)
        if pruned:
            assert pruned[0] >= exact[0] - 1e-4
            worse += pruned[0] > exact[0] + 1e-4
    assert worse > 5


def test_max_active_keeps_the_best_tokens_of_every_frame():
    def costs(search):
        return sorted(search._work.tokens["cost"][: search._work.status["num_tokens"][0]])

    pruned = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        graph = random_graph(rng, "lexicon", states=30)
        limited = Search(graph, replace(EXACT, max_active=5))
        limited.advance((log_probs := random_scores(rng, graph, 20))[:0])
        for frame in log_probs[:, None]:
            everything = limited.fork()
            everything._settings = everything._settings._replace(max_active=10**6)
            everything.advance(frame)
            limited.advance(frame)
            assert costs(limited) == costs(everything)[:5]
            pruned += len(costs(everything)) > 5
    assert pruned > 500


def test_skipped_blank_frames_keep_their_cost_and_time(toy_graph):
    graph, spoken = load_graph(toy_graph), scores_for("see the sea ")
    log_probs = np.repeat(spoken, [1, 7] * (len(spoken) // 2), axis=0)
    options = replace(EXACT, blank_penalty=0.01)
    paths = []
    for each in (options, replace(options, blank_skip=0.9), replace(options, token_beam=5)):
        search = Search(graph, each)
        search.advance(log_probs)
        paths.append(search.best_path())
        assert paths[-1].cost == pytest.approx(paths[0].cost, abs=1e-3)
        assert paths[-1].steps["frame"].tolist() == list(range(0, len(log_probs), 8))


def test_a_fork_is_independent(toy_graph):
    search = Search(load_graph(toy_graph), SearchOptions())
    search.advance(scores_for("the cat "))
    before = search.best_path()
    fork = search.fork()
    fork.advance(scores_for("sat "))
    assert len(fork.best_path().steps) == len(before.steps) + 4
    assert search.best_path().cost == before.cost
    assert search.settled_words() < fork.settled_words() <= 3


def test_an_epsilon_cycle_of_negative_cost_is_refused():
    fst = assemble([arc_list([0, 1], 0, 0, [1.0, -1.5], [1, 0])], [0, 0])
    with pytest.raises(InputError, match="epsilon cycle of negative cost"):
        Search(Graph("expanded", TOKENS, 0.02, WORDS, fst), EXACT).advance(scores_for("a"))


def test_the_search_refuses_to_outgrow_its_limit(toy_graph, monkeypatch):
    monkeypatch.setattr("wordpath.decoder.viterbi.search.MAX_TOKENS", 1024)
    flat = log_softmax(np.zeros((20, len(TOKENS))))
    with pytest.raises(WordpathError, match="Lower the beam"):
        Search(load_graph(toy_graph), EXACT).advance(flat)


def test_the_kernel_is_compiled_once_and_releases_the_gil(toy):
    toy.decode(scores_for("the cat"), hotwords=["kat"])
    toy.decode(scores_for("the cat").astype(np.float64)[:, ::1], grammar=["the cat"])
    assert len(ctc.advance.signatures) == 1
    assert ctc.advance.targetoptions["nogil"]
