"""Word lattices, n-best lists and rescoring."""

import json
import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    DEMO,
    DEMO_TEXT,
    FIXTURES,
    ROOT,
    TOKENS,
    log_softmax,
    needs,
    pcm,
    run,
    scores_for,
    silence,
)
from random_models import WORDS, arpa_text, random_graph, random_ngrams
from reference_search import ArpaModel
from toy_hmm import ToyHmm, frames_of

from wordpath import Decoder, Endpoints, InputError, graphs
from wordpath.graphs.lm.acceptor import compile_lm
from wordpath.graphs.recipes.lexicon_graph import build_lexicon_graph
from wordpath.graphs.recipes.sources import Sources
from wordpath.graphs.runtime.arrays import ArcList, arc_list, assemble, sources
from wordpath.graphs.runtime.graph import Graph

UNPRUNED = {"beam": math.inf, "token_beam": math.inf, "blank_skip": 1, "max_active": 10**6}


def all_sentences(graph, log_probs, lm, lm_weight, word_cost):
    """Each word sequence's best cost, by a search that never merges two of them."""
    fst, is_ctc = graph.fst, graph.kind != "expanded"

    def taken(key, cost, arc, last):
        _, word, arc_cost, state = arc
        words = key[1] + (graph.words[word],) * bool(word)
        if word and lm:
            arc_cost += lm.cost(("<s>", *key[1])[1 - lm.order :], words[-1])
        return (state, words, last), cost + lm_weight * arc_cost + word_cost * bool(word)

    def arcs(key):
        return fst.arcs[fst.first_arc[key[0]] : fst.first_arc[key[0] + 1]].tolist()

    def close(candidates):
        tokens = {}
        while candidates:
            key, cost = candidates.pop()
            if cost < tokens.get(key, math.inf):
                tokens[key] = cost
                candidates += [taken(key, cost, arc, key[2]) for arc in arcs(key) if not arc[0]]
        return tokens

    tokens = close([((0, (), 0), 0.0)])
    for frame in log_probs.tolist():
        candidates = []
        for key, cost in tokens.items():
            if is_ctc:
                candidates.append(((*key[:2], 0), cost - frame[graph.tokens.blank]))
                candidates += [(key, cost - frame[key[2] - 1])] * bool(key[2])
            reading = [arc for arc in arcs(key) if arc[0] not in (0, key[2])]
            candidates += [
                taken(key, cost - frame[arc[0] - 1], arc, arc[0] * is_ctc) for arc in reading
            ]
        tokens = close(candidates)
    best = {}
    for (state, words, _), cost in tokens.items():
        ending = fst.final_cost[state] + (
            lm.cost(("<s>", *words)[1 - lm.order :], "</s>") if lm else 0
        )
        if ending < math.inf:
            best[" ".join(words)] = min(
                cost + lm_weight * ending, best.get(" ".join(words), math.inf)
            )
    return best


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["lexicon", "expanded"])
@pytest.mark.parametrize("with_lm", [False, True])
def test_a_lattice_holds_every_sentence_within_the_beam_at_its_best_cost(
    kind, with_lm, tmp_path, monkeypatch
):
    monkeypatch.setattr(
        "wordpath.decoder.viterbi.search._FIRST_LINKS", 8
    )  # so they are often collected
    rng, checked = np.random.default_rng([len(kind), with_lm]), 0
    for _ in range(80):
        graph, lm = random_graph(rng, kind, states=5), None
        source, arcs = sources(graph.fst), graph.fst.arcs.copy()
        downward = (arcs["ilabel"] == 0) & (arcs["next_state"] <= source)
        kept = ~downward | (not arcs["olabel"][arcs["ilabel"] == 0].any())  # no words in a circle
        graph = replace(
            graph, fst=assemble([ArcList(source[kept], arcs[kept])], graph.fst.final_cost)
        )
        if with_lm:
            (tmp_path / "lm").write_text(arpa_text(entries := random_ngrams(rng, 3, closed=True)))
            model, lm = graphs.read_lm(tmp_path / "lm"), ArpaModel(entries)
            graph = replace(graph, lm=compile_lm(model.over(WORDS, np.zeros(len(WORDS), "f"))))
        scores = log_softmax(rng.normal(0, 2, (rng.integers(6), len(graph.tokens))))
        if not (expected := all_sentences(graph, scores, lm, 0.7, 0.3)):
            continue
        options = {
            "lm_weight": 0.7,
            "word_cost": 0.3,
            "lattice_beam": 4,
            "lattice": True,
            **UNPRUNED,
        }
        found = {x.text: x for x in Decoder(graph, **options).decode(scores).lattice.nbest(10_000)}
        for text, cost in expected.items():
            if cost < min(expected.values()) + 4 - 1e-2:
                assert found[text].cost == pytest.approx(cost, abs=2e-3)
                checked += 1
        for text, each in found.items():
            assert each.cost >= expected[text] - 2e-3
            weighted = each.acoustic_cost + 0.7 * each.graph_cost + 0.3 * len(text.split())
            assert each.cost == pytest.approx(weighted, abs=2e-3)
    assert checked > 100


def test_words_in_a_circle_of_epsilons_have_no_lattice():
    fst = assemble([arc_list([0, 0, 1], [2, 0, 0], [0, 4, 5], 0.5, [0, 1, 0])], [0, np.inf])
    decoder = Decoder(Graph("expanded", TOKENS, 0.02, WORDS, fst), lattice=True)
    with pytest.raises(InputError, match="in a circle"):
        decoder.decode(log_softmax(np.zeros((2, len(TOKENS)))))


def test_nbest_lists_are_distinct_sorted_and_start_with_the_result(toy):
    scores = np.repeat(
        scores_for("the cat zebra", {6: ("p", 1.0), 9: ("i", -1.0)}), [1, 3] * 13, axis=0
    )
    plain, result = toy.decode(scores), toy.decode(scores, nbest=4, lattice=True)
    assert [(x.word, x.start, x.end) for x in result.words] == [
        (x.word, x.start, x.end) for x in plain.words
    ]
    texts = [each.text for each in result.alternatives]
    assert texts[0] == result.text
    assert set(texts) == {f"the {a} {b}" for a in ("cat", "cap") for b in ("zebra", "zibra")}
    odds = np.exp([-each.cost for each in result.alternatives])
    assert [each.probability for each in result.alternatives] == pytest.approx(
        sorted(odds / odds.sum())[::-1]
    )
    assert result.alternatives[texts.index("the cap zebra")].acoustic_cost == pytest.approx(
        -scores.max(1).sum(), abs=1e-3
    )
    timed = {(arc.word, arc.start, arc.end) for arc in result.lattice.arcs()}
    assert {(x.word, x.start, x.end) for x in result.words} < timed
    assert (plain.alternatives, plain.lattice) == ([], None)


def test_hotwords_and_grammars_have_alternatives_too(toy):
    scores = scores_for("the cat sat", {6: ("p", -1.0)})
    assert [x.text for x in toy.decode(scores, hotwords=["CAT"], nbest=2).alternatives] == [
        "the CAT sat",
        "the cap sat",
    ]
    found = toy.decode(scores, grammar=["the cap sat", "the cat sat"], nbest=5).alternatives
    assert [x.text for x in found] == ["the cat sat", "the cap sat"]
    assert toy.decode(scores, grammar=["new york"], nbest=5).alternatives == []


def test_rescoring_costs_what_decoding_with_the_second_lm_does(toy, tmp_path):
    text = ["the cap sat on the mat", "the cap", "a cat sat on the sea", "new york see zebra"]
    graphs.write_arpa(graphs.train_lm(text, 4), tmp_path / "4.arpa")
    second = Decoder(build_lexicon_graph(TOKENS, 0.02, Sources(tmp_path / "4.arpa")))
    scores = scores_for("the cat sat on the sea zebra", {6: ("p", 0.0), 21: ("e", -0.5)})
    expected = second.decode(scores, nbest=4).alternatives
    for source in (tmp_path / "4.arpa", graphs.read_lm(tmp_path / "4.arpa")):
        result = toy.decode(scores, nbest=4, rescore=source, lattice_beam=12, beam=30)
        assert [x.text for x in result.alternatives] == [x.text for x in expected]
        assert [x.graph_cost for x in result.alternatives] == pytest.approx(
            [x.graph_cost for x in expected], abs=1e-3
        )
    assert result.text == expected[0].text != toy.decode(scores).text


def test_rescoring_with_the_first_lm_changes_nothing(toy, toy_graph):
    scores = scores_for("the cat zebra sat", {6: ("p", 0.0)})
    before, after = (
        toy.decode(scores, nbest=9, hotwords=["sat"], rescore=x).alternatives
        for x in (None, toy_graph)
    )
    assert [(x.text, x.cost) for x in after] == [
        (x.text, pytest.approx(x.cost, abs=1e-4)) for x in before
    ]


def test_any_function_can_choose_among_the_sentences(toy):
    scores = scores_for("the cat sat", {6: ("p", -1.0)})
    result = toy.decode(scores, rescore=lambda texts: [-50 * ("cat" in x) for x in texts], nbest=2)
    assert [word.word for word in result.words] == ["the", "cap", "sat"]
    assert [x.text for x in result.alternatives] == ["the cap sat", "the cat sat"]
    for options, message in [
        ({"rescore": lambda texts: [0.0]}, "finite log-probability for each"),
        ({"rescore": 3}, "an LM or a function"),
        ({"rescore": "default", "grammar": ["cat"]}, "keep none apart"),
        ({"nbest": -1}, "nbest must be"),
    ]:
        with pytest.raises(InputError, match=message):
            toy.decode(scores, **options)


def test_an_hclg_has_lattices_with_word_times_and_transition_ids():
    decoder, scores = Decoder(FIXTURES / "hclg-2"), frames_of(ToyHmm(), [1, 3, 2, 1, 2, 3])
    result = decoder.decode(scores, nbest=3, lattice=True)
    assert [x.text for x in result.alternatives[:2]] == ["K. ache", "Cay ache"]
    timed = {(arc.word, arc.start, arc.end) for arc in result.lattice.arcs()}
    assert {("K.", 0.04, 0.12), ("Cay", 0.04, 0.12), ("ache", 0.16, 0.24)} < timed
    best = result.lattice._arrays.best_path()
    ids = [
        x
        for row in best
        for x in result.lattice._arrays.labels(result.lattice._arrays.arcs.origin[row])
    ]
    assert decoder._graph.columns[ids].tolist() == scores.argmax(axis=1).tolist()
    assert (
        decoder.decode(scores, rescore=graphs.train_lm(["Cay ache", "ache K."] * 9)).text
        == "Cay ache"
    )


def test_each_final_of_a_stream_has_its_own_even_when_cut_for_length(recognizer, speech):
    samples = np.concatenate([speech, silence(3), speech])

    def finals(**options):
        stream = recognizer.stream(
            endpoints=Endpoints(max_utterance_seconds=4), partials=False, **options
        )
        return stream.accept(samples) + stream.finish()

    found = finals(nbest=3, lattice=True)
    assert len(found) > 2
    assert [x.text for x in found] == [x.text for x in finals()]
    for final in found:
        assert final.alternatives[0].text == final.lattice.nbest(1)[0].text == final.text


def test_a_files_utterances_are_joined(recognizer, speech):
    result = recognizer.transcribe(
        np.concatenate([speech, silence(4), speech]), 16000, nbest=6, lattice=True
    )
    assert len({x.text for x in result.alternatives}) == 6
    assert result.alternatives[0].text == result.text
    assert [x.cost for x in result.lattice.nbest(6)] == pytest.approx(
        [x.cost for x in result.alternatives]
    )
    assert "welcome" in result.lattice.draw()
    empty = recognizer.transcribe(silence(1), 16000, nbest=2, lattice=True)
    assert [x.text for x in empty.alternatives] == [x.text for x in empty.lattice.nbest(2)] == [""]


@needs("fstshortestpath")
@pytest.mark.slow
def test_the_commands_write_kaldi_and_openfst_lattices(speech, tmp_path):
    output = run("transcribe", DEMO, "--nbest", "3", "--format", "json", "--lattices", tmp_path)[0]
    best, *others = json.loads(output)["alternatives"]
    assert (best["text"], len(others)) == (DEMO_TEXT, 2)
    printed = subprocess.check_output(
        "fstshortestpath demo.fst | fsttopsort | fstprint", shell=True, cwd=tmp_path, text=True
    )
    rows = [line.split() for line in printed.splitlines()]
    assert " ".join(row[2] for row in rows[:-2]) == DEMO_TEXT
    assert sum(float(row[4]) for row in rows[:-1]) == pytest.approx(best["cost"], abs=1e-2)

    before = (tmp_path / "words.txt").read_text()
    live = run(
        "listen",
        "--stdin",
        "--nbest",
        "2",
        "--format",
        "json",
        "--lattices",
        tmp_path,
        stdin=pcm(speech),
    )[0]
    assert len(json.loads(live.splitlines()[-1])["alternatives"]) == 2
    assert len(list(tmp_path.glob("*.lat"))) == 2
    assert (tmp_path / "words.txt").read_text().startswith(before)

    words = dict(reversed(line.split()) for line in before.splitlines())
    key, *arcs, final, blank = (tmp_path / "demo.lat").read_text().splitlines()
    reached = {"0": (0.0, [], 0)}  # Kaldi needs all paths to a state to have the same length
    for source, target, word, weight in map(str.split, arcs):
        graph_cost, acoustic_cost, labels = weight.split(",")
        cost, said, frames = reached[source]
        way = (
            cost + 0.6 * float(graph_cost) + float(acoustic_cost),
            [*said, words[word]],
            frames + len(labels.split("_")) * bool(labels),
        )
        assert reached.setdefault(target, way)[2] == way[2]
        reached[target] = min(reached[target], way)
    cost, said, _ = reached[final.split()[0]]
    assert (key, blank, said[:-1], cost) == (
        "demo ",
        "",
        DEMO_TEXT.split(),
        pytest.approx(best["cost"], abs=1e-2),
    )


@pytest.mark.slow
def test_the_gpt2_example():
    pytest.importorskip("transformers")
    command = [sys.executable, ROOT / "examples" / "rescore_with_gpt2.py", DEMO]
    assert subprocess.check_output(command, text=True).strip() == DEMO_TEXT
