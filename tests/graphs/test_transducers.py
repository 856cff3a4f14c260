"""T, L, G and their operations, on published examples and against other implementations."""

import itertools
import math
import shutil

import numpy as np
import pytest
from helpers import FIXTURES, in_own_process
from random_models import arpa_text, random_ngrams
from reference_search import ArpaModel

from wordpath import InputError
from wordpath.graphs import (
    Transducer,
    compose,
    ctc_topology,
    determinize,
    grammar_fst,
    lexicon_fst,
    linear_fst,
    loop_fst,
    make_lexicon,
    minimize,
    phi_compose,
    read_fst,
    read_lm,
    remove_disambiguation,
    transduce,
)
from wordpath.graphs.runtime.arrays import arc_list, assemble, sources

FORMS = ["standard", "phi", "eesen", "modified"]
CAY = {"ache": ["ey k"], "Cay": ["k ey"], "K.": ["k ey"]}


def outputs(topology, frames):
    """Everything that the frames can be read as."""
    is_phi = "<phi>" in topology.input_symbols
    read = (phi_compose if is_phi else compose)(linear_fst(frames), topology)
    fst, found, pending = read._fst, set(), [(0, ())] * bool(read.num_states)
    while pending:
        state, output = pending.pop()
        if fst.final_cost[state] < np.inf:
            found.add(" ".join(output))
        for _, olabel, _, following in fst.arcs[fst.first_arc[state] : fst.first_arc[state + 1]]:
            pending.append((following, output + (read.output_symbols[olabel],) * bool(olabel)))
    return found


def named_arcs(fst):
    return [
        (source, fst.input_symbols[ilabel], fst.output_symbols[olabel], cost, following)
        for source, (ilabel, olabel, cost, following) in zip(
            sources(fst._fst), fst._fst.arcs.tolist(), strict=True
        )
    ]


def is_deterministic(fst):
    keys = [arc[:2] for arc in named_arcs(fst)]
    return len(set(keys)) == len(keys)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("blank_first", [True, False])
@pytest.mark.parametrize(
    ("frames", "text"),
    [
        ("<blk> a a b <blk> b", "a b b"),
        ("Z Z O O O <blk> <blk> O O", "Z O O"),
        ("Z <blk> <blk> O O <blk> <blk> O <blk>", "Z O O"),
        ("<blk> <blk>", ""),
    ],
)
def test_every_topology_collapses_frames(form, blank_first, frames, text):
    tokens = ["<blk>", "a", "b", "Z", "O"][:: 1 if blank_first else -1]
    found = outputs(ctc_topology(tokens, form), frames.split())
    assert min(found, key=len) == text
    assert len(found) == 1 or form in ("eesen", "modified")


def test_the_topologies_have_their_shapes():
    tokens = ["<blk>", *map(str, range(99))]
    standard, phi, eesen, modified = (ctc_topology(tokens, form) for form in FORMS)

    def epsilons(fst):
        return sum(arc[1] == "<eps>" for arc in named_arcs(fst))

    assert (standard.num_arcs, epsilons(standard), is_deterministic(standard)) == (100**2, 0, True)
    assert max(phi.num_arcs, eesen.num_arcs, modified.num_arcs) < 4 * 100
    assert epsilons(eesen) > 99
    assert (epsilons(modified), is_deterministic(modified)) == (0, False)
    assert outputs(modified, ["1", "1"]) == {"1", "1 1"}


def test_phi_is_a_plain_symbol_to_ordinary_composition():
    frames = linear_fst(["<blk>", "a", "a", "b", "<blk>", "b"])
    assert compose(frames, ctc_topology(["<blk>", "a", "b"], "phi")).num_states == 0


def test_a_token_loop_expands_the_phi_topology_into_the_standard_one():
    tokens = ["a", "b", "c", "<blk>"]
    expanded = phi_compose(loop_fst(tokens), ctc_topology(tokens, "phi"))
    standard = ctc_topology(tokens)
    assert (expanded.num_states, expanded.num_arcs) == (standard.num_states, standard.num_arcs)
    for frames in itertools.product(tokens, repeat=3):
        assert outputs(expanded, frames) == outputs(standard, frames)


@pytest.mark.parametrize("form", FORMS)
def test_extra_spaces_emit_nothing(form):
    tokens = ["<blk>", "<space>", *"abelnpr"]
    lexicon = lexicon_fst(make_lexicon(tokens, ["apple", "pear", "banana"]), disambiguate=False)
    topology = ctc_topology(tokens, form)
    topology = phi_compose(loop_fst(tokens), topology) if form == "phi" else topology
    frames = ["<space>", "<space>", *"pear", "<space>", "<space>", "<blk>", "<space>"]
    assert outputs(compose(topology, lexicon), frames) == {"pear"}


def test_a_token_with_a_hash_is_no_disambiguation_symbol():
    lexicon = make_lexicon(["h_T0#ao_T4", "#", "<blk>"], {"hao": ["h_T0#ao_T4 #"]})
    fst = remove_disambiguation(lexicon_fst(lexicon))
    assert transduce(fst, ["h_T0#ao_T4", "#"]) == (["hao"], 0)
    assert transduce(fst, []) == ([], 0)


def test_homophones_prefixes_and_silence_are_disambiguated():
    lexicon = lexicon_fst(make_lexicon(["ey", "k", "sil"], CAY, silence="sil"))
    half = math.log(2)
    assert lexicon.input_symbols == ("<eps>", "ey", "k", "sil", "#0", "#1", "#2", "#3")
    assert transduce(lexicon, ["k", "ey", "#1"]) == (["Cay"], pytest.approx(2 * half))
    said = ["sil", "#3", "k", "ey", "#2", "ey", "k", "sil", "#3"]
    assert transduce(lexicon, said) == (["K.", "ache"], pytest.approx(3 * half))
    prefixed = lexicon_fst(make_lexicon(["ey", "k"], {"a": ["ey"], "ache": ["ey k"]}))
    assert transduce(prefixed, ["ey", "#1", "ey", "k"])[0] == ["a", "ache"]
    assert transduce(prefixed, ["ey"]) is None


def test_variants_keep_their_probabilities(tmp_path):
    (tmp_path / "lexicon").write_text("a 0.25 ey\na(2) 1.0 k k\n<unk> <unk>\n")
    fst = lexicon_fst(make_lexicon(["ey", "k"], tmp_path / "lexicon"))
    assert transduce(fst, ["ey", "k", "k"]) == (["a", "a"], pytest.approx(math.log(4)))


def test_g_of_the_published_bigram(tmp_path):
    text = (FIXTURES / "cay.arpa").read_text().replace("2=6", "2=9")
    junk = "-1\t<s> <s>\n-1\t</s> <s>\n-1\t</s> </s>\n\n\\end"
    (tmp_path / "lm").write_text(text.replace("\n\\end", junk))
    grammar = grammar_fst(read_lm(tmp_path / "lm"))
    assert (grammar.num_states, grammar.num_arcs) == (5, 11)
    assert grammar.input_symbols == ("<eps>", "Cay", "K.", "ache", "#0")
    [backoff] = [arc for arc in named_arcs(grammar) if arc[:2] == (0, "#0")]
    assert backoff[2:4] == ("<eps>", pytest.approx(0.69315, abs=1e-5))


@pytest.mark.parametrize("seed", range(6))
def test_phi_composition_is_exact_where_epsilon_back_off_undercuts(seed, tmp_path):
    given = random_ngrams(np.random.default_rng(seed), order=2 + seed % 3, closed=seed < 3)
    (tmp_path / "lm").write_text(arpa_text(given))
    lm, arpa = read_lm(tmp_path / "lm"), ArpaModel(given)
    spelled = {"a": "x y", "b": "y", "c": "z x"}
    lexicon = lexicon_fst(make_lexicon(["x", "y", "z"], spelled))
    exact = remove_disambiguation(
        minimize(determinize(phi_compose(lexicon, grammar_fst(lm, "phi"))))
    )
    usual = remove_disambiguation(compose(lexicon, grammar_fst(lm)))
    gaps = []
    for words in [(), *itertools.product("abc", repeat=1), *itertools.product("abc", repeat=3)]:
        history, cost = ("<s>",), 0.0
        for word in [*words, "</s>"]:
            cost, history = cost + arpa.cost(history, word), arpa.extend(history, word)
        tokens = " ".join(map(spelled.get, words)).split()
        assert transduce(exact, tokens) == (list(words), pytest.approx(cost, abs=2e-3))
        gaps.append(cost - transduce(usual, tokens)[1])
    assert min(gaps) > -1e-4
    assert max(gaps) > 0.01


def test_g_costs_what_kaldis_does(data, tmp_path):
    pytest.importorskip("kaldifst")
    shutil.copy(data / "arpa" / "mfa" / "test_lm.arpa", tmp_path / "lm")
    program = """
        from kaldilm import arpa2fst
        arpa2fst("lm", "G.fst", disambig_symbol="#0", write_symbol_table="words.txt")
        print("\\nnull")
    """
    in_own_process(program, tmp_path)
    theirs = read_fst(tmp_path / "G.fst", tmp_path / "words.txt", tmp_path / "words.txt")
    lm = read_lm(tmp_path / "lm")
    theirs, ours = remove_disambiguation(theirs), remove_disambiguation(grammar_fst(lm))
    trigrams = [[lm.vocabulary[word] for word in row] for row in lm.orders[2].words]
    plain = [words for words in trigrams if not any("<" in word for word in words)]
    for first, second in itertools.pairwise(plain[:: len(plain) // 12]):
        words, cost = transduce(theirs, first + second)
        assert transduce(ours, first + second) == (words, pytest.approx(cost, abs=1e-3))


def test_determinization_stops_at_its_budget_with_advice():
    # The two loops cost differently, so no finite deterministic transducer is equivalent.
    arcs = arc_list(
        [0, 0, 1, 2, 1, 2], *[[1, 1, 2, 2, 3, 4]] * 2, [1, 2, 1, 2, 0, 0], [1, 2, 1, 2, 3, 3]
    )
    symbols = ("<eps>", *"abcd")
    twins = Transducer(assemble([arcs], [np.inf] * 3 + [0]), symbols, symbols)
    with pytest.raises(InputError, match=r"budget of 1,000 states.*lm prune"):
        determinize(twins, max_states=1000)
    with pytest.raises(InputError, match="disambiguation symbols"):
        determinize(lexicon_fst(make_lexicon(["ey", "k"], CAY), disambiguate=False))


def test_the_log_semiring_adds_the_probabilities_of_merged_paths():
    arcs, symbols = arc_list(0, 1, 1, [math.log(4)] * 2, [1, 2]), ("<eps>", "a")
    fst = Transducer(assemble([arcs], [np.inf, 0, 0]), symbols, symbols)
    assert transduce(determinize(fst), "a")[1] == pytest.approx(math.log(4), abs=1e-5)
    assert transduce(determinize(fst, log=True), "a")[1] == pytest.approx(math.log(2), abs=1e-5)


def test_phi_composition_has_a_budget_and_refuses_cycles():
    tokens = ["<blk>", *"abc"]
    with pytest.raises(InputError, match="budget of 5 arcs"):
        phi_compose(loop_fst(tokens), ctc_topology(tokens, "phi"), max_arcs=5)
    with pytest.raises(InputError, match="no input epsilons"):
        phi_compose(loop_fst(tokens), ctc_topology(tokens, "eesen"))
    cycle = assemble([arc_list([0, 1], 1, 0, 0.0, [1, 0])], [0, 0])
    with pytest.raises(InputError, match="cycle"):
        phi_compose(loop_fst(tokens), Transducer(cycle, ("<eps>", "<phi>"), ("<eps>",)))
