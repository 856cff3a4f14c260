"""Expanded TLG and SG graphs."""

import itertools
import json
import math
import string
import subprocess
import sys

import numpy as np
import pytest
from helpers import (
    DEMO,
    DEMO_TEXT,
    FIXTURES,
    ROOT,
    TOKENS,
    frames_for,
    log_softmax,
    manifest_rows,
    run,
    scores_for,
    timed,
)
from random_models import arpa_text, random_ngrams
from reference_search import ArpaModel, reference_search

from wordpath import Decoder, InputError, graphs
from wordpath.graphs.lexicon.entries import table_of
from wordpath.graphs.recipes.exchange import as_graph
from wordpath.graphs.recipes.static.tlg import direct_graph, lexicon_and_grammar, textbook_graph
from wordpath.graphs.runtime.storage import load_graph
from wordpath.text.tokens.files import read_tokens

TOY_LM = FIXTURES / "toy.arpa"


def random_sources(rng, style, tmp_path):
    """Homophones, prefixes, variants and repeated tokens are all likely."""
    tokens = ["x", "y", "z", *{"spaces": ["|"], "silence": ["sil"], "bare": []}[style]]
    tokens.insert(rng.choice([0, len(tokens)]), "<blk>")
    lines = [
        f"{word} {rng.uniform(0.1, 1):.2f} "
        + " ".join(rng.choice(["x", "y", "z"], rng.integers(1, 4)))
        for word in ["a", "b", "c", *rng.choice(["a", "b", "c"], 3)]
    ]
    (tmp_path / "lexicon").write_text("\n".join(lines))
    (tmp_path / "lm").write_text(arpa_text(random_ngrams(rng, rng.integers(1, 5), closed=True)))
    silence = "sil" if style == "silence" else None
    lexicon = graphs.make_lexicon(
        tokens, tmp_path / "lexicon", silence=silence, silence_probability=0.3
    )
    return lexicon_and_grammar(table_of(lexicon), graphs.read_lm(tmp_path / "lm"), "lm", False)


@pytest.mark.parametrize("form", ["standard", "phi", "eesen", "modified", None])
@pytest.mark.parametrize("style", ["spaces", "silence", "bare"])
def test_the_direct_route_builds_the_textbook_relation(form, style, tmp_path, monkeypatch):
    monkeypatch.setattr("wordpath.graphs.recipes.static.topology._BLOCK_STATES", 7)
    rng = np.random.default_rng([len(style), len(form or "")])
    compared = 0
    for _ in range(6):
        lexicon, grammar = random_sources(rng, style, tmp_path)
        direct, textbook = (
            as_graph(route(lexicon, grammar, form), "expanded", lexicon.tokens, 0.02)
            for route in (direct_graph, textbook_graph)
        )
        for frames in range(9):
            scores = log_softmax(rng.normal(0, 6, (frames, len(lexicon.tokens))))
            found, expected = reference_search(direct, scores), reference_search(textbook, scores)
            assert (found is None) == (expected is None)
            if expected:
                assert found[0] == pytest.approx(expected[0], abs=5e-3)
                compared += found[1] == expected[1] != ()
    assert compared > 15  # the rest are empty, or ties


def test_the_direct_route_is_nearly_minimal(data):
    lm = graphs.read_lm(data / "arpa" / "mfa" / "test_lm.arpa")
    words = [word for word in lm.vocabulary if TOKENS.spell(word)]
    sources = lexicon_and_grammar(table_of(graphs.make_lexicon(TOKENS, words)), lm, "lm", False)
    direct, textbook = direct_graph(*sources, "standard"), textbook_graph(*sources, "standard")
    assert direct.num_arcs < 1.1 * textbook.num_arcs


@pytest.fixture(scope="module")
def tokens_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("tokens") / "tokens.txt"
    path.write_text("".join(f"{symbol} {i}\n" for i, symbol in enumerate(TOKENS.symbols)))
    return path


@pytest.mark.parametrize(
    "options", ["--static", "--topology eesen", "--topology modified", "--textbook --topology phi"]
)
def test_a_static_graph_gives_the_words_and_times_of_the_usual_one(
    options, toy, tokens_file, tmp_path
):
    run("graph", "build", "--tokens", tokens_file, "--lm", TOY_LM, *options.split(), "-o", tmp_path)
    static = Decoder(tmp_path)
    for text in ["the cat sat ", "  the  cat sat", ""]:
        scores = np.repeat(scores_for(text, {5: ("o", 0.5)} if text[:1] == "t" else {}), 2, axis=0)
        assert timed(static.decode(scores)) == timed(toy.decode(scores))
    assert "zebra" not in static.decode(scores_for("the zebra")).text


@pytest.mark.parametrize("route", ["--static", "--textbook"])
def test_phones_with_silence_keep_their_times(route, tmp_path):
    tokens = ["<blk>", "ey", "k", "sil"]
    (tmp_path / "tokens").write_text("\n".join(tokens))
    (tmp_path / "lexicon").write_text("ache ey k\nCay k ey\nK. k ey\n")
    inputs = ["--tokens", "tokens", "--lexicon", "lexicon", "--lm", FIXTURES / "cay.arpa"]
    run("graph", "build", *inputs, "--silence", "sil", route, "-o", "graph", cwd=tmp_path)
    scores = frames_for(["sil", "sil", "k", "ey", "ey", "<blk>", "ey", "k", "sil"], tokens)
    words = Decoder(tmp_path / "graph").decode(scores).words
    assert [(x.word, x.start, x.end) for x in words] == [("K.", 0.04, 0.1), ("ache", 0.12, 0.16)]


@pytest.mark.slow
def test_a_static_graph_transcribes_files_and_streams(speech, tmp_path):
    import wordpath

    (tmp_path / "text").write_text(f"{DEMO_TEXT}\nthis computer shows text\n")
    run(
        "graph",
        "build",
        "--text",
        "text",
        "--text-weight",
        "1",
        "--textbook",
        "-o",
        "g",
        cwd=tmp_path,
    )
    recognizer = wordpath.Recognizer(graph=tmp_path / "g")
    assert recognizer.transcribe(DEMO).text == DEMO_TEXT
    stream = recognizer.stream()
    results = [x for piece in np.array_split(speech, 40) for x in stream.accept(piece)]
    assert any(not result.is_final and result.words for result in results)
    assert " ".join(x.text for x in results + stream.finish() if x.is_final) == DEMO_TEXT


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--max-states 3", "budget of 3 states"),
        ("--static --lexicon lexicon", "most of them"),
        ("--static --grammar lexicon", "takes the place"),
        ("--attention --topology phi", "no CTC topology"),
        ("--silence A", "word end"),
        ("--sentencepiece lexicon", "not a SentencePiece model"),
        ("--blank last", "already have the blank"),
    ],
)
def test_what_cannot_be_built_is_explained(options, message, tokens_file, tmp_path):
    (tmp_path / "lexicon").write_text("cat\n")
    build = ["graph", "build", "--tokens", tokens_file, "--lm", TOY_LM, "-o", "graph"]
    assert message in run(*build, *options.split(), code=1, cwd=tmp_path)[1]
    assert not (tmp_path / "graph").exists()


def test_decoding_loads_no_graph_building_library():
    program = (
        f"import sys, numpy, wordpath; wordpath.Decoder({str(FIXTURES / 'graph-2')!r})"
        ".decode(numpy.zeros((3, 4))); print({'kaldifst', 'sentencepiece'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program]).strip() == b"set()"


def test_graphs_of_format_2_still_open():
    scores = frames_for(["sil", "k", "ey", "<blk>", "ey", "k"], ["<blk>", "ey", "k", "sil"])
    words = Decoder(FIXTURES / "graph-2").decode(scores).words
    assert [(x.word, x.start, x.end) for x in words] == [("K.", 0.02, 0.06), ("ache", 0.08, 0.12)]


def teacher(columns, end, width):
    """An attention model that is sure of one sequence."""

    def next_log_probs(prefixes):
        logits = np.full((len(prefixes), width), -12.0)
        logits[:, [*columns, end][min(len(prefixes[0]), len(columns))]] = 0
        return log_softmax(logits)

    return next_log_probs


MANDARIN = ["你好", "为什么 呢", "我 觉得 这个 问题 很 重要", "谢谢 你"]


@pytest.mark.parametrize("options", ["--static --blank last", "--blank first", "--attention"])
def test_mandarin(options, data, tmp_path):
    folder = data / "lexicons" / "athena-hkust"
    inputs = ["--tokens", folder / "vocab", "--lm", folder / "2020-01" / "lm_hkust.arpa"]
    build = ["graph", "build", *inputs, *options.split(), "-o", tmp_path]
    messages = run(*build, "--lexicon", folder / "lexicon.txt")[1]
    assert "cannot be written" in messages
    decoder, symbols = Decoder(tmp_path), load_graph(tmp_path).tokens.symbols
    for sentence in MANDARIN:
        characters = sentence.replace(" ", "")
        if options == "--attention":
            model = teacher([symbols.index(x) for x in characters], 3650, 3651)
            text = decoder.decode_attention(model, 3650)[0].text
        else:
            frames = [x for character in characters for x in (character, "<blk>")]
            text = decoder.decode(frames_for(frames, symbols, off=-20)).text
        assert text.replace(" ", "") == characters
    if options == "--attention":
        lines = (folder / "beam_search_scores.txt").read_text().splitlines()
        rows = [
            np.array(b.split(), float) for a, b in itertools.pairwise(lines) if a[:5] == "batch"
        ]
        best = decoder.decode_attention(lambda x: [rows[len(x[0])]] * len(x), 3650, max_tokens=4)
        assert best[0].text.replace(" ", "") == "为什么呢"
        assert (
            "most of them"
            in run(*build, "--lexicon", folder / "2020-01" / "speller.txt", code=1)[1]
        )


@pytest.mark.parametrize("options", ["--static --sentencepiece", "--sentencepiece", "--static"])
def test_five_thousand_pieces_need_nothing_quadratic(options, data, tmp_path):
    import sentencepiece

    folder = data / "lexicons" / "wenet"
    model, table = (
        folder / "librispeech.train_960_unigram5000.bpemodel",
        folder / "librispeech.words.txt",
    )
    arguments = options.split() + [model] * ("piece" in options)
    lm = data / "arpa" / "mfa" / "test_lm.arpa"
    messages = run("graph", "build", "--tokens", table, "--lm", lm, *arguments, "-o", tmp_path)[1]
    assert ("fewest pieces" in messages) == ("piece" not in options)
    assert json.loads(run("graph", "info", tmp_path, "--json")[0])["arcs"] < 5002**2 / 20
    text = "i think that that is a a good question"
    pieces = sentencepiece.SentencePieceProcessor(str(model)).EncodeAsPieces(text.upper())
    frames = [x for piece in pieces for x in (piece, "<blank>")]
    assert (
        Decoder(tmp_path).decode(frames_for(frames, read_tokens(table).symbols, -20)).text == text
    )


@pytest.mark.parametrize("seed", range(5))
def test_attention_search_finds_the_best_sentence_of_all(seed, tmp_path):
    rng = np.random.default_rng(seed)
    given, spelled = random_ngrams(rng, 2, closed=True), {"a": "x y", "b": "y", "c": "x y"}
    (tmp_path / "lm").write_text(arpa_text(given))
    lexicon = graphs.make_lexicon(["x", "y"], spelled)
    grammar = graphs.grammar_fst(graphs.read_lm(tmp_path / "lm"), "phi")
    graphs.save(graphs.phi_compose(graphs.lexicon_fst(lexicon), grammar), lexicon, tmp_path / "sg")

    def row(prefix):
        logits = np.random.default_rng([seed, len(prefix), *prefix]).normal(0, 3, 3)
        logits[2] = logits[:2].max() if len(prefix) == 5 else -math.inf
        return logits - np.logaddexp.reduce(logits)

    costs, arpa = {}, ArpaModel(given)
    for words in (x for n in range(6) for x in itertools.product("abc", repeat=n)):
        columns = ["xy".index(x) for word in words for x in spelled[word].split()]
        acoustic = -sum(row(columns[:i])[x] for i, x in enumerate([*columns, 2]))
        graph = sum(arpa.cost((a,), b) for a, b in itertools.pairwise(["<s>", *words, "</s>"]))
        costs[" ".join(words)] = acoustic + 0.7 * graph + 0.2 * len(words)
    found = Decoder(tmp_path / "sg", lm_weight=0.7, word_cost=0.2).decode_attention(
        lambda prefixes: list(map(row, prefixes)), 2, max_tokens=5, beam=math.inf, max_active=64
    )
    best = found[0]
    cost = best.acoustic_cost + 0.7 * best.graph_cost + 0.2 * len(best.text.split())
    assert cost == pytest.approx(min(costs.values()), abs=1e-3)
    assert cost == pytest.approx(costs[best.text], abs=1e-3)
    assert sum(each.probability for each in found) == pytest.approx(1)


def test_an_attention_graph_and_its_model_are_checked(toy, tmp_path):
    lexicon = graphs.make_lexicon([" ", *string.ascii_lowercase], graphs.read_lm(TOY_LM).vocabulary)
    graphs.save(graphs.build_sg(lexicon, graphs.read_lm(TOY_LM)), lexicon, tmp_path)
    decoder = Decoder(tmp_path)
    for call, message in [
        (lambda: decoder.decode(np.zeros((2, 27))), "decode_attention"),
        (lambda: toy.decode_attention(teacher([], 27, 28), 27), "--attention"),
        (lambda: decoder.decode_attention(teacher([], 5, 27), 27), r"shape \(1, 27\)"),
        (lambda: decoder.decode_attention(lambda x: np.full((1, 28), np.nan), 27), "NaN"),
    ]:
        with pytest.raises(InputError, match=message):
            call()

    def never_ending(prefixes):
        return log_softmax(np.tile([0.0] * 27 + [-9.0], (len(prefixes), 1)))

    assert decoder.decode_attention(never_ending, 27, max_tokens=6)


def test_the_whisper_example_says_only_the_lms_words(data):
    pytest.importorskip("transformers")
    path, text = manifest_rows(data / "an4")[0]
    command = [ROOT / "examples" / "whisper_with_a_graph.py", data / "an4" / "an4.lm", path]
    assert (
        subprocess.check_output([sys.executable, *command], text=True).split()[1:]
        == text.split()[1:]
    )


def test_the_toolkits_page_runs(tmp_path):
    program = (ROOT / "docs" / "graphs.md").read_text().split("```python")[1].split("```")[0]
    assert b"['a', 'ab']" in subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path)
