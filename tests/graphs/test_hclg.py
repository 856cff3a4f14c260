"""HCLG and training graphs, against brute force and against Kaldi's own code."""

import itertools
import math
import re
import shutil

import numpy as np
import pytest
from helpers import (
    FIXTURES,
    entries,
    in_own_process,
    manifest_rows,
    needs,
    prepare_search,
    run,
    svg_texts,
)
from reference_search import ArpaModel
from toy_hmm import (
    BAKIS,
    CHAIN,
    ERGODIC,
    LEXICON,
    PHONES,
    ToyHmm,
    frames_of,
    gmms_text,
    topology_text,
)

from wordpath import Decoder, InputError, graphs
from wordpath.graphs.lexicon.phones import PhoneSpeller
from wordpath.graphs.recipes.hclg.foreign import read_hclg
from wordpath.graphs.recipes.hclg.graphs import HclgRecipe, hmm_graph
from wordpath.graphs.recipes.hclg.training import TrainingGraphCompiler
from wordpath.graphs.recipes.sources import Sources
from wordpath.graphs.recipes.static.lexicon_fst import table_fst
from wordpath.graphs.runtime.storage import load_graph, save_graph
from wordpath.graphs.transducers.transducer import Transducer
from wordpath.hmm_system.kaldi_io import reading_kaldi
from wordpath.hmm_system.tree import read_tree
from wordpath.models.registry import read_model_facts

CAY_LM = FIXTURES / "cay.arpa"


def system_of(folder):
    return read_model_facts(folder).hmm


def best_cost(graph, scores):
    search = prepare_search(graph, options={"lm_weight": 1, "beam": math.inf}).start()
    search.advance(scores)
    path = search.best_path()
    return path.cost if path.is_whole else math.inf


@pytest.mark.parametrize(("width", "centre"), [(1, 0), (2, 1), (2, 0), (3, 1), (5, 2)])
@pytest.mark.parametrize(
    ("chain", "static"), [(False, False), (False, True), (True, False), (True, True)]
)
def test_the_best_path_is_the_best_of_all_sentences(width, centre, chain, static, tmp_path):
    toy, rng = ToyHmm(width, centre, chain), np.random.default_rng(width)
    recipe = HclgRecipe(system_of(toy.write(tmp_path)), 0.01, None, 0.3, 0.8, 0.4)
    graph, lm = recipe.from_lm(Sources(CAY_LM), static), graphs.read_lm(CAY_LM)
    grammar, arpa = graphs.remove_disambiguation(graphs.grammar_fst(lm)), ArpaModel(entries(lm))
    candidates = []
    for words in (x for count in range(4) for x in itertools.product(LEXICON, repeat=count)):
        pairs = itertools.pairwise(["<s>", *words, "</s>"])
        cost = (
            graphs.transduce(grammar, words)[1]
            if static
            else sum(arpa.cost((a,), b) for a, b in pairs)
        )
        for silences in itertools.product([0, 1], repeat=len(words) + 1):
            phones = [1] * silences[0]
            for word, silence in zip(words, silences[1:], strict=True):
                phones += [*map(PHONES.index, LEXICON[word]), *[1] * silence]
            candidates.append((phones, cost - sum(math.log([0.7, 0.3][x]) for x in silences)))
    for frames in (2, 5, 7):  # too few for four words
        scores = rng.normal(0, 5, (frames, toy.num_pdfs)).astype(np.float32)
        expected = min(cost + toy.viterbi(phones, scores, 0.8, 0.4) for phones, cost in candidates)
        assert best_cost(graph, scores) == pytest.approx(expected, abs=5e-3)


@pytest.fixture(scope="module")
def cay(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cay")
    ToyHmm().write(folder / "model")
    run(
        "graph",
        "build",
        "--model",
        "model",
        "--lm",
        CAY_LM,
        "--stages",
        ".",
        "-o",
        "graph",
        cwd=folder,
    )
    return folder


def read_labels(fst):
    return {fst.input_symbols[label] for label in fst._fst.arcs["ilabel"]}


def test_the_stages_of_the_published_example(cay):
    stage = {path.stem: graphs.read_fst(path) for path in cay.glob("*.fst")}
    assert read_labels(stage["L"]) == {"<eps>", "ey", "k", "sil", "#0", "#1", "#2", "#3"}
    assert "<eps>" not in read_labels(stage["LG"])
    said = ["sil", "#3", "k", "ey", "#2", "ey", "k"]
    cost = 3 * math.log(2) + math.log(10) * (0.30103 + 0.4771213 + 0.30103)
    assert graphs.transduce(stage["LG"], said) == (["K.", "ache"], pytest.approx(cost, abs=1e-3))
    windows = ["#-1", "<eps>/k/ey", "#2", "k/ey/<eps>"]
    assert graphs.transduce(stage["C"], windows)[0] == ["k", "ey", "#2", "$"]
    count, *rows = re.findall(r"^\d+|\[[^]]*\]", (cay / "ilabel_info.txt").read_text())
    assert int(count) == len(rows) == len(stage["CLG"].input_symbols)
    by_name = dict(zip(stage["CLG"].input_symbols, rows, strict=True))
    assert [by_name[x] for x in ("<eps>", *windows[:3])] == ["[ ]", "[ 0 ]", "[ 0 3 2 ]", "[ -6 ]"]
    assert len(read_labels(stage["CLG_tied"])) < len(read_labels(stage["CLG"]))
    loops = {x for x in read_labels(stage["HCLG"]) if re.fullmatch(r"\w+_(\d)_\d+_\1", x)}
    assert f"k_1_{ToyHmm().pdf([0, 3, 2], 1)}_1" in loops
    assert read_labels(stage["HCLG"]) - loops - {"<eps>"} == read_labels(stage["HCLGa"]) - {"<eps>"}


@needs("dot")
def test_transition_ids_are_drawn_by_name(cay):
    run("graph", "draw", "graph", "--max-states", "15", "-o", "x.svg", cwd=cay)
    assert any(re.match(r"sil_0_\d+_0:", text) for text in svg_texts(cay / "x.svg"))


@pytest.mark.slow
@pytest.mark.parametrize("lexicon", [True, False])
def test_an_exported_hclg_is_imported_with_its_word_times(lexicon, cay, tmp_path):
    model = shutil.copytree(cay / "model", tmp_path / "model")
    if not lexicon:
        (model / "lexicon.txt").unlink()
    run("graph", "export", cay / "graph", "-o", "HCLG.fst", cwd=tmp_path)
    run(
        "graph",
        "import",
        "HCLG.fst",
        "--words",
        "words.txt",
        "--model",
        model,
        "-o",
        "g",
        cwd=tmp_path,
    )
    words = Decoder(tmp_path / "g").decode(frames_of(ToyHmm(), [1, 3, 2, 1, 2, 3])).words
    assert [word.word for word in words] == ["K.", "ache"]
    assert words[0].start < words[0].end <= words[1].start < words[1].end == 0.24
    if lexicon:
        assert [(word.start, word.end) for word in words] == [(0.04, 0.12), (0.16, 0.24)]
    assert (
        "no self-loops"
        in run(
            "graph", "import", cay / "HCLGa.fst", "--model", model, "-o", "g", code=1, cwd=tmp_path
        )[1]
    )


def test_a_grammar_is_built_ahead_of_time_or_for_one_call(cay, tmp_path):
    (tmp_path / "g.jsgf").write_text(
        "#JSGF V1.0; grammar g; public <s> = (Cay {who} | ache)+ ache;"
    )
    run("graph", "build", "--model", cay / "model", "--grammar", "g.jsgf", "-o", "g", cwd=tmp_path)
    decoder = Decoder(tmp_path / "g")
    assert decoder.decode(frames_of(ToyHmm(), [3, 2, 3, 2, 1, 2, 3])).text == "Cay Cay ache"
    scores = frames_of(ToyHmm(), [1, 2, 3, 1, 3, 2])
    assert decoder.decode(scores, grammar=["ache cay", "cay ache"]).text == "ache cay"
    with pytest.raises(InputError, match="Hotwords need word-position phones"):
        decoder.decode(scores, hotwords=["ache"])


def test_an_hclg_of_format_2_still_opens():
    result = Decoder(FIXTURES / "hclg-2").decode(frames_of(ToyHmm(), [1, 3, 2, 1, 2, 3]))
    assert [(x.word, x.start, x.end) for x in result.words] == [
        ("K.", 0.04, 0.12),
        ("ache", 0.16, 0.24),
    ]


def test_an_hclg_of_format_3_still_opens_with_the_ids_of_its_words():
    scores, ids = frames_of(ToyHmm(), [1, 3, 2, 1, 2, 3]), {}
    result = Decoder(FIXTURES / "hclg-3").decode(scores, lattice=True)
    result.lattice.kaldi_text("key", ids)
    assert (result.text, ids) == ("K. ache", {"<eps>": 0, "ache": 1, "#0": 2, "K.": 3, "Cay": 4})


def test_a_transition_that_reads_past_the_scores_is_refused(tmp_path):
    graph = load_graph(FIXTURES / "hclg-2")
    table = graph.hmm.transitions.copy()
    table["pdf"][3] = len(graph.tokens)
    object.__setattr__(graph, "hmm", graph.hmm._replace(transitions=table))
    with pytest.raises(ValueError, match="pdf is out of range"):
        save_graph(graph, tmp_path)


KALDI = """
    import sys
    sys.path.insert(0, f"{sys.prefix}/kaldi")  # see tests/run
    import json, kaldi_hmm_gmm as kaldi, kaldifst, numpy
    tree = kaldi.ContextDependency.__new__(kaldi.ContextDependency)
    tree.__setstate__((numpy.fromfile("tree", "i1")[2:].tolist(),))
"""


def test_a_full_size_tree_answers_as_in_kaldi_from_binary_and_text(data, tmp_path):
    shutil.copy(data / "kaldi-models" / "kalpy-sat-tree-only" / "tree", tmp_path)
    queries = np.random.default_rng(0).integers([0, 1, 0, 0], [70, 70, 70, 3], (3000, 4))
    np.save(tmp_path / "queries", queries)
    program = """
    tree.write(False, "text")
    print(json.dumps([tree.compute(x[:3], x[3]) for x in numpy.load("queries.npy").tolist()]))
    """
    expected = [pdf if found else -1 for found, pdf in in_own_process(KALDI + program, tmp_path)]
    assert len(set(expected)) > 1000
    for name in ("tree", "text"):
        with reading_kaldi(tmp_path / name, "tree") as reader:
            assert read_tree(reader).pdfs(queries[:, :3], queries[:, 3]).tolist() == expected


@pytest.mark.parametrize("hmms", [(ERGODIC, BAKIS), (CHAIN, CHAIN)], ids=["gmm", "chain"])
def test_h_loops_and_training_graphs_cost_what_kaldis_do(hmms, data, tmp_path):
    """Kaldi makes a transition model for a real triphone tree, and its own graphs from that."""
    source, rng = data / "kaldi-models" / "mfa-tri", np.random.default_rng(0)
    for name in ("tree", "phones.txt"):
        shutil.copy(source / name, tmp_path)
    (tmp_path / "topology").write_text(topology_text([(hmms[0], [1, 2]), (hmms[1], range(3, 74))]))
    prelude = (
        KALDI
        + """
    topology = kaldi.HmmTopology()
    topology.read(open("topology").read())
    model = kaldi.TransitionModel(tree, topology)
    """
    )
    text, num_pdfs = in_own_process(
        prelude + "print(json.dumps([str(model), model.num_pdfs]))", tmp_path
    )
    (tmp_path / "final.mdl").write_text(text + gmms_text(num_pdfs, rng)[0])
    (tmp_path / "mfcc.conf").write_text("")
    (tmp_path / "lexicon.txt").write_text("ache ej k\nCay k ej\nK. k ej\nK. 0.4 kʰ ə z\n")
    system, stages = system_of(tmp_path), {}
    ours = HclgRecipe(system, 0.01, None, None, 1, 0.1, on_stage=stages.__setitem__).from_lm(
        Sources(CAY_LM), True
    )
    speller = PhoneSpeller(system, None)
    compiler = TrainingGraphCompiler(speller, {"one": "K. ache K.", "two": "Cay"})
    lexicon = table_fst(speller.lexicon(speller.entries), disambiguate=False)
    graphs.write_fst(stages["CLG"], tmp_path / "CLG.txt", text=True)
    graphs.write_fst(lexicon, tmp_path / "L.txt", text=True)
    info = [list(map(int, x.split())) for x in re.findall(r"\[(.*)\]", stages["ilabel_info"])]
    transcript = [lexicon.output_symbols.index(word) for word in ("K.", "ache", "K.")]
    program = f"""
    h, marks = kaldi.get_h_transducer({info}, tree, model, kaldi.HTransducerConfig(1.0))
    kaldifst.arcsort(h, sort_type="olabel")
    graph = kaldifst.compose(h, kaldifst.compile(open("CLG.txt").read()))
    kaldifst.determinize_star(graph, use_log=True)
    lines = [line.split() for line in graph.to_str().splitlines()]
    lines = [[*x[:2], "0", *x[3:]] if len(x) > 3 and int(x[2]) in marks else x for x in lines]
    graph = kaldifst.compile("\\n".join(map(" ".join, lines)))
    kaldi.add_self_loops(0.1, [], True, model, graph).write("HCLG.fst")
    options = kaldi.TrainingGraphCompilerOptions(0, 0)
    lexicon = kaldifst.compile(open("L.txt").read())
    compiler = kaldi.TrainingGraphCompiler(model, tree, lexicon, [], options)
    graph = compiler.compile_graph_from_text({transcript})
    graph.write("plain.fst")
    kaldi.add_transition_probs(model, [], 0.7, 0.2, graph)
    graph.write("weighted.fst")
    print("null")
    """
    in_own_process(prelude + program, tmp_path)
    (tmp_path / "words.txt").write_text("<eps> 0\na 1\nb 2\nc 3\n")
    plain = dict(compiler.graphs(np.arange(len(compiler.words))))["one"]
    weighted = plain.arcs.copy()
    weighted["cost"] += system.model.costs(0.7, 0.2)[weighted["ilabel"]]
    weighted.flags.writeable = False
    pairs = {"HCLG": ours} | {
        name: hmm_graph(Transducer(fst, (), compiler.words), system, 0.01, None)
        for name, fst in {"plain": plain, "weighted": plain._replace(arcs=weighted)}.items()
    }
    for name, graph in pairs.items():
        theirs = read_hclg(tmp_path / f"{name}.fst", None, None, system, 0.01)
        for frames in (9, 15, 40):
            scores = rng.normal(0, 4, (frames, num_pdfs)).astype(np.float32)
            assert best_cost(graph, scores) == pytest.approx(best_cost(theirs, scores), abs=0.02), (
                name
            )
            assert best_cost(graph, scores) < math.inf


def test_training_graphs_and_alignments_are_kaldi_archives(data, tmp_path):
    kaldiio = pytest.importorskip("kaldiio")
    folder = data / "kaldi-models"
    rows = (folder / "manifest.tsv").read_text().replace("audio/", f"{folder}/audio/").splitlines()
    short = f"{manifest_rows(data / 'fsdd')[0][0]}\t1\t{'this is ' * 40}"
    (tmp_path / "all.tsv").write_text("\n".join([rows[0], short, *rows[1:]]))
    model = ["--model", folder / "mfa-tri"]
    assert "<unk>" in run("graph", "training", "all.tsv", *model, "-o", "g.ark", cwd=tmp_path)[1]
    program = """
        import json, kaldifst
        reader, keys = kaldifst.SequentialVectorFstReader("ark:g.ark"), {}
        while not reader.done:
            keys[reader.key] = reader.value.num_states
            reader.next()
        print(json.dumps(keys))
    """
    keys = in_own_process(program, tmp_path)
    assert list(keys)[1:] == ["acoustic_corpus", "cold_corpus", "cold_corpus3"]
    align = ["graph", "align", "g.ark", "all.tsv", *model]
    assert "1 of 4 files failed" in run(*align, "-o", "ali.ark", code=1, cwd=tmp_path)[1]
    narrow = "--beam", "0.01", "--retry-beam", "0.02"
    messages = run(*align, *narrow, "-o", "x", code=1, cwd=tmp_path)[1]
    assert messages.count("Error: ") == 4 + 1 and "so x is not written" in messages
    assert not (tmp_path / "x").exists()
    run(*align, "--beam", "0.01", "--text", "-o", "retried.txt", code=1, cwd=tmp_path)
    alignments = dict(kaldiio.load_ark(str(tmp_path / "ali.ark")))
    assert list(alignments) == list(keys)[1:]
    ids = alignments["acoustic_corpus"]
    assert len(ids) == 2670
    retried = (tmp_path / "retried.txt").read_text().splitlines()[0].split()
    assert np.mean(np.array(retried[1:], int) == ids) > 0.9
    system = system_of(folder / "mfa-tri")
    steps = system.model.transitions[ids]
    phones = [system.phones[x] for x in steps["phone"][steps["ends_phone"] > 0]]
    assert "ɪ s" in " ".join(phones[:5])
    # Every loop follows a transition of its own state.
    assert all(
        a["self_loop"] == x
        for a, b, x in zip(steps, steps[1:], ids[1:], strict=False)
        if b["self_loop"] == x
    )
