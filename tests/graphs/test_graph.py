"""Building and storing graphs, and decoding made-up scores with them."""

import json
import math
import shutil
import zlib

import numpy as np
import pytest
from helpers import FIXTURES, TOKENS, log_softmax, prepare_search, scores_for

import wordpath
from wordpath import Decoder, InputError, WordpathWarning
from wordpath.graphs.recipes.defaults import token_loop
from wordpath.graphs.recipes.lexicon_graph import UNKNOWN_WORD_COST, build_lexicon_graph
from wordpath.graphs.recipes.sources import Sources
from wordpath.graphs.runtime.storage import load_graph, save_graph
from wordpath.text.tokens.files import read_tokens
from wordpath.text.tokens.table import TokenTable

TOY_LM = FIXTURES / "toy.arpa"


def test_the_lm_overrules_a_doubtful_letter(toy):
    assert toy.decode(scores_for("the cap sat", {6: ("t", -1)})).text == "the cat sat"
    assert (
        toy.decode(scores_for("the cap sat", {6: ("t", -1)}), lm_weight=0.01).text == "the cap sat"
    )


def test_a_word_outside_the_vocabulary_is_spelled(toy):
    assert toy.decode(scores_for("the zebra's mat")).text == "the zebra's mat"


def test_extra_spaces_write_nothing_and_the_last_is_not_needed(toy):
    assert toy.decode(scores_for("  the   sea")).text == "the sea"
    assert toy.decode(scores_for(" ")).text == toy.decode(scores_for("")).text == ""


def test_a_double_letter_needs_a_blank_between(toy):
    scores = scores_for("see")
    assert toy.decode(scores).text == "see"
    assert toy.decode(scores[[0, 2, 4]]).text == "se"


def test_times_and_confidences_come_from_the_frames(toy):
    scores = scores_for("the cat ", {5: ("u", -1)})
    the, cat = toy.decode(np.repeat(scores, 2, axis=0)).words
    assert (the.start, the.end, cat.start, cat.end) == (0, 0.2, 0.32, 0.52)
    assert the.confidence > 0.99
    assert 0.2 < cat.confidence < the.confidence - 0.05


def test_a_sentence_costs_what_the_lm_says(toy):
    """The look-ahead in the tree must cancel exactly."""
    search = prepare_search(toy._graph, None, None, {"lm_weight": 1}).start()
    search.advance(scores_for("the cat on "))
    log10_prob = -0.2 - 0.4 + (-0.2 - 1.1) + (-0.3 - 1.0)
    assert search.best_path().cost == pytest.approx(-log10_prob * math.log(10), abs=1e-4)


def test_the_spelling_branch_is_a_probability_model(toy):
    fst = toy._graph.fst
    tree_states = 1 + len(
        {word[: n + 1] for word in toy._graph.words[4:] for n in range(len(word))}
    )
    sources = np.repeat(np.arange(fst.num_states), np.diff(fst.first_arc))
    mass = np.bincount(sources, np.exp(-fst.arcs["cost"]))[tree_states:]
    np.testing.assert_allclose(mass[mass > 0], 1, atol=1e-5)
    entering = fst.arcs[(sources == 0) & (fst.arcs["next_state"] >= tree_states)]
    assert 0.9 < np.exp(UNKNOWN_WORD_COST - entering["cost"]).sum() <= 1


def test_word_cost_and_blank_penalty_trade_insertions_for_deletions(toy):
    scores = scores_for("the a cat", {4: ("<blk>", 2)})
    assert toy.decode(scores).text == "the cat"
    assert toy.decode(scores, word_cost=-12, beam=30).text == "the a cat"
    assert toy.decode(scores, blank_penalty=12, beam=30).text == "the a cat"


def test_the_token_loop_is_greedy_decoding():
    decoder = Decoder(token_loop(TOKENS, 0.02))
    for seed in range(20):
        scores = log_softmax(4 * np.random.default_rng(seed).normal(size=(80, len(TOKENS))))
        best = scores.argmax(axis=1)
        labels = best[(np.diff(best, prepend=-1) != 0) & (best != 0)] + 1
        assert decoder.decode(scores).text.split() == TOKENS.text(labels).replace("|", " ").split()


def test_logits_and_probabilities_decode_as_log_probabilities(toy):
    scores = scores_for("the cat", {5: ("u", -1)})
    for form in (scores + 7, np.exp(scores), scores[None].tolist(), np.asfortranarray(scores)):
        _, cat = toy.decode(form).words
        assert (cat.word, cat.confidence) == (
            "cat",
            pytest.approx(toy.decode(scores).words[1].confidence, abs=1e-3),
        )


@pytest.mark.parametrize(
    ("scores", "options", "message"),
    [
        (scores_for("cat").T + 1, {}, "Transpose"),
        (scores_for("cat")[:, :-1], {}, r"must be \(frames, 29\)"),
        (scores_for("cat") * [[1], [1], [np.nan], [1], [1], [1]], {}, "Frame 2 .* NaN"),
        ("cat", {}, "matrix of numbers"),
        (scores_for("cat"), {"beam": 0}, "beam must be above 0"),
        (scores_for("cat"), {"lm_weight": math.nan}, "lm_weight must be"),
    ],
)
def test_bad_scores_and_options_are_named(toy, scores, options, message):
    with pytest.raises(InputError, match=message):
        toy.decode(scores, **options)


def test_a_lexicon_respells_and_adds_words(tmp_path):
    (tmp_path / "lexicon").write_text("cat K A T |\ncat(2) 0.5 k a t t\nR2D2 a r t o o\nyak\n")
    graph = build_lexicon_graph(TOKENS, 0.02, Sources(TOY_LM, tmp_path / "lexicon"))
    decoded = Decoder(graph).decode(scores_for("the kat katt artoo yak"))
    assert decoded.text == "the cat cat R2D2 yak"


def test_phones_need_no_word_end(tmp_path):
    phones = TokenTable.from_symbols(["DH", "AH", "K", "AE", "T", "S", "IY", "<blk>"])
    (tmp_path / "lexicon").write_text("the DH AH\ncat K AE T\nsat S AE T\nsee S IY\nsea S IY\n")
    with pytest.warns(WordpathWarning, match="5 words .* such as cap, on"):
        graph = build_lexicon_graph(phones, 0.04, Sources(TOY_LM, tmp_path / "lexicon"))
    scores = log_softmax(20.0 * np.eye(8)[[0, 1, 7, 5, 6, 6, 7, 2, 3, 4]])
    result = Decoder(graph).decode(scores)
    assert result.text == "the sea cat"  # the LM tells the homophones apart
    assert [(word.start, word.end) for word in result.words] == [
        (0, 0.08),
        (0.12, 0.24),
        (0.28, 0.4),
    ]


def test_a_lexicon_in_other_tokens_is_refused_by_line(tmp_path):
    (tmp_path / "lexicon").write_text("the T H E\n\ncat K AE T\n")
    with pytest.raises(InputError, match="line 3: 'AE' is not a token"):
        build_lexicon_graph(TOKENS, 0.02, Sources(TOY_LM, tmp_path / "lexicon"))


@pytest.mark.parametrize(
    ("symbols", "message"),
    [
        (["<blk>", "|", "д", "o", "n"], "9 words .* most of them"),
        (["|", "a"], "no CTC blank"),
    ],
)
def test_tokens_that_cannot_spell_the_lm_are_refused(symbols, message):
    with pytest.raises(InputError, match=message):
        build_lexicon_graph(TokenTable.from_symbols(symbols), 0.02, Sources(TOY_LM))


def test_the_lm_carries_on_from_the_words_before_a_cut(toy):
    space, scores = prepare_search(toy._graph, None, None, {}), scores_for("see", {2: ("a", -0.2)})
    assert space.decode(scores).result.text == "see"
    assert space.decode(scores, history=["on", "The"]).result.text == "sea"


def test_a_large_alphabet_gets_a_smaller_spelling_model():
    characters = [chr(0x4E00 + i) for i in range(3000)]
    tokens = TokenTable.from_symbols([*TOKENS.symbols, *characters])
    graph = build_lexicon_graph(tokens, 0.02, Sources(TOY_LM))
    scores = np.full((2, len(tokens)), -30.0)
    scores[[0, 1], [-1, -2]] = 0
    assert Decoder(graph).decode(scores).text == characters[-1] + characters[-2]
    assert len(graph.fst.arcs) < 1_000_000


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("vocab.json", '{"a": 2, "<pad>": 0, "|": 1}'),
        ("tokens.txt", "<blk> 0\r\n 1\r\na\t2\r\n#0 3\r\n"),
        ("tokens.txt", "<eps> 0\n<blank> 1\n<space> 2\na 3\n"),
        ("tokens.txt", "<blk>\n|\na\n"),
    ],
)
def test_token_tables_in_the_usual_forms(name, content, tmp_path):
    (tmp_path / name).write_text(content)
    tokens = read_tokens(tmp_path / name)
    assert (len(tokens), tokens.blank, tokens.word_end, tokens.spell("Aa")) == (3, 0, 1, (3, 3))


def test_a_stored_graph_is_mapped_and_whole(toy_graph):
    stored, built = load_graph(toy_graph), build_lexicon_graph(TOKENS, 0.02, Sources(TOY_LM))
    assert isinstance(stored.lm.arcs.base, np.memmap)
    assert (stored.words, stored.tokens) == (built.words, built.tokens)
    np.testing.assert_equal([stored.fst, stored.lm], [built.fst, built.lm])


def test_graphs_of_format_1_still_open():
    scores = log_softmax(20.0 * np.eye(4)[[2, 3, 1, 3, 0, 3, 2]])
    assert Decoder(FIXTURES / "graph-1").decode(scores).text == "ab bba"
    result = Decoder(FIXTURES / "grammar-1").decode(scores)
    assert (result.text, result.slots) == ("ab bba", {"last": "bba"})


@pytest.fixture
def copy(toy_graph, tmp_path):
    return shutil.copytree(toy_graph, tmp_path / "graph")


def edit_header(folder, **fields):
    path = folder / "wordpath-graph.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | fields))


def test_a_newer_format_is_refused(copy):
    edit_header(copy, version=5)
    with pytest.raises(InputError, match=r"format 5.*Upgrade wordpath"):
        Decoder(copy)


def test_any_file_cut_short_is_refused(copy):
    for file in copy.iterdir():
        whole = file.read_bytes()
        file.write_bytes(whole[:-5])
        with pytest.raises(InputError, match="damaged"):
            Decoder(copy)
        file.write_bytes(whole)


def test_altered_arrays_with_matching_checksums_never_crash_the_search(tmp_path):
    folder = shutil.copytree(FIXTURES / "graph-1", tmp_path / "graph")
    rng, refused = np.random.default_rng(0), 0
    for _ in range(300):
        file = rng.choice(sorted(folder.glob("*.npy")))
        whole = file.read_bytes()
        altered = bytearray(whole)
        altered[rng.integers(128, len(whole))] = rng.integers(256)
        file.write_bytes(altered)
        edit_header(folder, files={file.name: f"crc32:{zlib.crc32(altered):08x}"})
        try:
            Decoder(folder).decode(rng.normal(size=(30, 4)))
        except wordpath.WordpathError:
            refused += 1
        file.write_bytes(whole)
    assert 100 < refused < 300


def test_saving_replaces_a_graph_but_nothing_else(copy):
    graph = token_loop(TOKENS, 0.02)
    save_graph(graph, copy)
    assert not load_graph(copy).has_lm
    (copy / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"notes\.txt.* would be lost"):
        save_graph(graph, copy)
    assert [path.name for path in copy.parent.iterdir()] == ["graph"]


def test_a_full_disk_leaves_the_old_graph(copy, monkeypatch):
    def full(*arguments, **options):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "save", full)
    with pytest.raises(wordpath.WordpathError, match="No space left"):
        save_graph(token_loop(TOKENS, 0.02), copy)
    assert load_graph(copy).has_lm
    assert [path.name for path in copy.parent.iterdir()] == ["graph"]


@pytest.mark.parametrize("given", ['"one"', "null", "1.5", "true", "[1]", "{}", "Infinity", "-1"])
def test_a_token_id_that_is_not_a_whole_number_is_named(given, tmp_path):
    (tmp_path / "vocab.json").write_text(f'{{"<pad>": 0, "a": {given}, "b": 2}}')
    with pytest.raises(InputError, match=r"vocab\.json: the token 'a' has the id"):
        read_tokens(tmp_path / "vocab.json")
