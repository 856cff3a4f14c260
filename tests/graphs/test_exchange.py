"""Export, import, info and draw, against OpenFst's tools, kaldi-decoder and Graphviz."""

import json
import shutil
import subprocess

import numpy as np
import pytest
from helpers import (
    FIXTURES,
    TOKENS,
    in_own_process,
    log_softmax,
    needs,
    prepare_search,
    run,
    scores_for,
    svg_texts,
    timed,
)

from wordpath import Decoder, InputError, WordpathWarning, graphs
from wordpath.graphs.runtime.storage import load_graph

IMPORT = ["graph", "import", "--tokens", "tokens_disambig.txt", "--words", "words.txt"]


@pytest.fixture(scope="module")
def exported(toy_graph, tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported")
    assert "closed vocabulary" in run("graph", "export", toy_graph, "-o", folder / "TLG.fst")[1]
    return folder


@pytest.fixture
def here(exported, tmp_path):
    return shutil.copytree(exported, tmp_path / "here")


def shell(command, folder):
    return subprocess.check_output(command, shell=True, cwd=folder, text=True)


def test_the_tables_follow_the_usual_conventions(exported):
    words = (exported / "words.txt").read_text().split()
    assert words[:2] == ["<eps>", "0"]
    assert words[::2][-3:] == ["#0", "<s>", "</s>"]
    assert words[1::2] == list(map(str, range(len(words) // 2)))
    assert (exported / "tokens_disambig.txt").read_text().split()[::2] == [
        "<eps>",
        *TOKENS.symbols,
        "#0",
    ]


@needs("fstinfo")
def test_openfst_reads_the_binary_and_the_text_as_one_graph(toy_graph, here):
    theirs = dict(line.rsplit(maxsplit=1) for line in shell("fstinfo TLG.fst", here).splitlines())
    ours = json.loads(run("graph", "info", here / "TLG.fst", "--json")[0])
    assert int(theirs["# of states"]) == int(theirs["# of connected states"]) == ours["states"]
    assert int(theirs["# of arcs"]) == ours["arcs"]
    run("graph", "export", toy_graph, "-o", here / "TLG.txt")
    shell("fstcompile --keep_state_numbering TLG.txt | fstequal --delta=0 - TLG.fst", here)


@pytest.mark.slow
@needs("fstconvert")
@pytest.mark.parametrize(
    "conversion",
    [
        "cat TLG.fst",
        "gzip < TLG.fst",
        "fstconvert --fst_type=const TLG.fst",
        "fstconvert --fst_type=const --fst_align TLG.fst x && cat x",
        "fstprint TLG.fst | sed 's/$/\\r/'",
        "fstprint --isymbols=tokens_disambig.txt --osymbols=words.txt TLG.fst",
        "fstsymbols --isymbols=tokens_disambig.txt --osymbols=words.txt TLG.fst",
        "fstreverse TLG.fst | fstreverse | fstmap --map_type=to_log",
        "fstpush --push_labels TLG.fst",
    ],
)
def test_what_openfst_writes_is_imported_with_its_word_times(conversion, toy, here):
    shell(f"({conversion}) > converted", here)
    run(*IMPORT[: 4 if "fstsymbols" in conversion else 6], "converted", "-o", "graph", cwd=here)
    scores = scores_for("the cat  sat", {5: ("o", 0.5)})
    assert timed(Decoder(here / "graph").decode(scores)) == timed(toy.decode(scores))


@pytest.mark.slow
def test_kaldi_decoder_finds_the_same_best_cost(here):
    rng = np.random.default_rng(0)
    clean = scores_for("the cat sat the cat ", off=-5)
    np.save(
        here / "scores", scores := np.array([log_softmax(rng.normal(clean, 2)) for _ in range(8)])
    )
    program = """
        import json, kaldi_decoder, kaldifst, numpy
        fst, found = kaldifst.StdVectorFst.read("TLG.fst"), []
        for scores in numpy.load("scores.npy"):
            decoder = kaldi_decoder.FasterDecoder(fst, kaldi_decoder.FasterDecoderOptions(beam=99))
            decoder.decode(kaldi_decoder.DecodableCtc(scores))
            _, _, words, cost = kaldifst.get_linear_symbol_sequence(decoder.get_best_path()[1])
            found.append([words, cost.value1 + cost.value2])
        print(json.dumps(found))
    """
    run(*IMPORT, "TLG.fst", "-o", "graph", cwd=here)
    space = prepare_search(load_graph(here / "graph"), options={"lm_weight": 1, "beam": 99})
    table = (here / "words.txt").read_text().split()[::2]
    for matrix, (words, cost) in zip(scores, in_own_process(program, here), strict=True):
        search = space.start()
        search.advance(matrix)
        assert search.best_path().cost == pytest.approx(cost, abs=1e-3)
        assert space.decode(matrix).result.text.split() == [table[word] for word in words]


def test_a_grammar_is_exported_too(here):
    (here / "phrases").write_text("lights on\nlights off\nstop\n")
    run("graph", "build", *IMPORT[2:4], "--grammar", "phrases", "-o", "grammar", cwd=here)
    (here / "words.txt").unlink()  # that of another graph
    run("graph", "export", "grammar", "-o", "G.fst", cwd=here)
    run(*IMPORT, "G.fst", "-o", "graph", cwd=here)
    scores = log_softmax(np.random.default_rng(0).normal(0, 3, (40, len(TOKENS))))
    options = {"beam": 99, "blank_penalty": 0, "reject_threshold": np.inf}
    scores[-1, TOKENS.word_end] = 20
    expected = Decoder(here / "grammar", **options).decode(scores).text
    assert Decoder(here / "graph", **options).decode(scores).text == expected != ""


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"0 1 99 1\n1\n", "label 99"),
        (b"0 1 1 99\n1\n", "words.txt lacks"),
        (b"0 1 5 1\n1\n", "never reads the blank"),
        (b"0 1 1 1\n", "no final state"),
        (b"0 1 1 1 nan\n1\n", "not a finite number"),
        (b"0 1 1 1\n1 2 3\n", "line 2"),
        (b"0 1 <blk> zebra\n1\n", "'zebra'"),
        (b"", "is empty"),
        (b"PK\x03\x04", "pickle"),
    ],
)
def test_an_unusable_fst_is_explained(content, message, here):
    (here / "bad").write_bytes(content)
    assert message in run(*IMPORT, "bad", "-o", "graph", code=1, cwd=here)[1]


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_random_damage_to_a_binary_fst_is_refused_or_harmless(tmp_path):
    graphs.write_fst(graphs.ctc_topology(["<blk>", "a", "b"]), tmp_path / "T.fst")
    whole, rng, refused = (tmp_path / "T.fst").read_bytes(), np.random.default_rng(0), 0
    for trial in range(600):
        damaged = bytearray(whole[: rng.integers(1, len(whole))] if trial % 3 == 0 else whole)
        damaged[rng.integers(len(damaged))] = rng.choice([0, 1, 127, 128, 255])
        (tmp_path / "bad").write_bytes(damaged)
        try:
            fst = graphs.read_fst(tmp_path / "bad")
            fst._fst.check(len(fst.input_symbols), len(fst.output_symbols))
        except InputError:
            refused += 1
    assert 200 < refused < 600


@needs("dot")
def test_users_text_stays_text_in_a_picture(tmp_path):
    symbols = ['"]; x', "<b>&amp;", "\\N\\", "你好"]
    graphs.draw(graphs.linear_fst(symbols), tmp_path / "x.svg")
    assert {f"{x}:{x}" for x in symbols} < set(svg_texts(tmp_path / "x.svg"))


@pytest.mark.slow
@needs("dot")
def test_every_stage_can_be_drawn(toy_graph, here):
    inputs = ["--tokens", "tokens_disambig.txt", "--lm", FIXTURES / "toy.arpa"]
    run("graph", "build", *inputs, "--stages", "stages", "-o", "static", cwd=here)
    for stage, label in {
        "T": "A:A",
        "L": "C:cat",
        "G": "cat:cat",
        "LG": "H:",
        "TLG": "<blk>:",
    }.items():
        for source in ([toy_graph, "--stage", stage], [f"stages/{stage}.fst"]):
            run("graph", "draw", *source, "--max-states", "12", "-o", "x.svg", cwd=here)
            assert any(text.startswith(label) for text in svg_texts(here / "x.svg")), source
    assert run("graph", "draw", "static", cwd=here)[0].startswith("digraph")
    assert "--stages" in run("graph", "draw", "static", "--stage", "L", code=1, cwd=here)[1]


def test_a_large_graph_is_drawn_in_part_and_graphviz_is_optional(tmp_path, monkeypatch):
    with pytest.warns(WordpathWarning, match="Only the 5 states"):
        picture = graphs.draw(graphs.ctc_topology(["<blk>", *map(str, range(99))]), max_states=5)
    assert picture.count("circle") == 1 + 5
    assert "95 more" in picture
    monkeypatch.setenv("PATH", "")
    with pytest.raises(Exception, match="needs Graphviz"):
        graphs.draw(graphs.linear_fst("a"), tmp_path / "x.svg")
