"""wordpath inside a recipe that Kaldi trained, with Kaldi's own programs as the oracle."""

import re
import shutil
from itertools import pairwise

import numpy as np
import pytest
from helpers import assert_times_are_sound, manifest_rows, read_audio, run, silence, timed

import wordpath
from wordpath import InputError, WordpathWarning, graphs
from wordpath.align.kaldi import write_training_graphs
from wordpath.decoder.searcher import ViterbiSearcher
from wordpath.decoder.words.boundaries import read_phones
from wordpath.graphs.recipes.choice import HMM_RECIPES
from wordpath.graphs.recipes.exchange import expanded_fst, export_fst
from wordpath.graphs.recipes.hclg.training import read_graph_archive
from wordpath.models.registry import read_model_facts
from wordpath.text.wer import ErrorCounts


def keyed(text):
    return {line.split()[0]: " ".join(line.split()[1:]) for line in text.splitlines()}


@pytest.fixture(scope="module")
def recipe(data):
    return data / "kaldi-an4"


@pytest.fixture(scope="module")
def tri2(recipe):
    return wordpath.Recognizer(recipe / "exp/tri2", recipe / "exp/tri2/graph")


@pytest.fixture(scope="module")
def clips(data):
    """The path and the text of three speakers' clips, by Kaldi's key."""
    rows = manifest_rows(data / "an4")
    found = {"{1}-{0}".format(*path.stem.split("-")): (path, text) for path, text in rows}
    return {key: found[key] for key in sorted(found)[:39]}


@pytest.fixture(scope="module")
def data_dir(clips, tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    (folder / "wav.scp").write_text("".join(f"{key} {x[0]}\n" for key, x in clips.items()))
    (folder / "utt2spk").write_text("".join(f"{key} {key[:4]}\n" for key in clips))
    return folder


def errors(clips, texts):
    counts = ErrorCounts()
    for key, (_, text) in clips.items():
        counts.add(text, texts[key], str.split)
    return counts.errors


def test_a_recipes_folders_give_kaldis_words_and_lattices_that_kaldi_scores(
    recipe, clips, data_dir, kaldi, tmp_path
):
    system, words = recipe / "exp/tri2", recipe / "exp/tri2/graph/words.txt"
    options = ["--model", system, "--graph", system / "graph", "--lattices", tmp_path]
    output, messages = run("transcribe", data_dir, *options)
    assert "mfcc.conf" not in messages
    theirs = keyed((system / "heard.txt").read_text())
    assert keyed(output) == {key: theirs[key] for key in clips}
    assert keyed((tmp_path / "words.txt").read_text()) == keyed(words.read_text())

    def ctm(steps):
        best = "lattice-to-nbest --n=3 --acoustic-scale=0.1 ark:- ark:- | nbest-to-ctm ark:- -"
        return sorted(kaldi(f"cat *.lat | {steps} | {best}", tmp_path).splitlines())

    files = f"{system}/graph/phones/word_boundary.int {system}/final.mdl"
    assert ctm("cat") == ctm(f"lattice-align-words {files} ark:- ark:-") != []
    chosen = keyed(
        kaldi("cat *.lat | lattice-mbr-decode --acoustic-scale=0.1 ark:- ark,t:-", tmp_path)
    )
    names = {y: x for x, y in keyed(words.read_text()).items()}
    by_risk = {key: " ".join(map(names.get, ids.split())) for key, ids in chosen.items()}
    assert errors(clips, by_risk) <= errors(clips, theirs) + 2


def test_a_lattice_has_one_path_for_each_sentence_and_counts_pauses(tri2, clips):
    first, second = (read_audio(path) for path, _ in list(clips.values())[:2])
    samples = np.concatenate([silence(3), first, silence(5), second])
    result = tri2.transcribe(samples, 16000, lattice=True, lattice_beam=30, nbest=5)
    best = result.lattice.arc_posteriors("tropical") > 0
    arcs = [arc for arc, is_best in zip(result.lattice.arcs(), best, strict=True) if is_best]
    spoken = [(x.start, x.end) for x in arcs if x.word]
    np.testing.assert_allclose(spoken, [x[1:] for x in timed(result)], atol=1e-6)
    assert all(abs(a.end - b.start) < 0.03 for a, b in pairwise(arcs)) and arcs[0].start == 0
    paths = [1] + [0] * result.lattice.num_states
    for arc in result.lattice.arcs():
        paths[arc.target] += paths[arc.source]
    assert paths[-2] == len(listed := result.lattice.nbest(10_000)) > 5
    assert [x.text for x in listed[:5]] == [x.text for x in result.alternatives]


def test_a_partial_shows_a_word_that_is_still_being_said(tri2, clips):
    samples = read_audio(clips["fjlp-cen1"][0])
    engine, shown = tri2._engine, []
    search = (setup := ViterbiSearcher(engine.prepare())).start()
    for frame, _ in enumerate(scores := tri2.model.log_probs(samples), start=1):
        search.advance(scores[frame - 1 : frame])
        path = search.best_path(use_final_costs=False)
        phones = read_phones(path, engine.graph).phones
        if phones and engine.graph.hmm.phones[phones[-1]].endswith("_B"):
            written = (path.steps["olabel"] > 0).sum()
            shown.append(len(setup.partial(search, scores[:frame], 0, 0).spoken) == written)
    assert sum(shown) > 0.9 * len(shown) > 0


def test_min_active_prunes_as_kaldi_does(recipe, tri2, clips, kaldi, tmp_path):
    scores = {key: tri2.model.log_probs(read_audio(path)) for key, (path, _) in clips.items()}
    pytest.importorskip("kaldiio").save_ark(str(tmp_path / "scores.ark"), scores)
    system, found = recipe / "exp/tri2", []
    names = {y: x for x, y in keyed((system / "graph/words.txt").read_text()).items()}
    for least in (1, 200):
        options = f"--beam=7 --min-active={least} --acoustic-scale=0.1 --allow-partial"
        files = f"{system}/final.mdl {system}/graph/HCLG.fst ark:scores.ark ark:/dev/null ark,t:-"
        theirs = keyed(kaldi(f"latgen-faster-mapped {options} {files}", tmp_path)).values()
        ours = [tri2.decoder.decode(x, beam=70, min_active=least).text for x in scores.values()]
        found.append([" ".join(map(names.get, ids.split())) for ids in theirs])
        assert sum(a != b for a, b in zip(ours, found[-1], strict=True)) <= (1 if least > 1 else 3)
    assert sum(a != b for a, b in zip(*found, strict=True)) > 4


def test_fmllr_adapts_to_each_speaker_in_a_batch_and_within_a_recording(
    recipe, clips, data_dir, tmp_path
):
    system = recipe / "exp/tri3"
    first_pass = shutil.copytree(recipe, tmp_path / "recipe") / "exp/tri3"
    (first_pass / "final.alimdl").replace(first_pass / "final.mdl")
    adapted, unadapted = (
        errors(clips, keyed(run("transcribe", data_dir, "--model", x, "--jobs", 2)[0]))
        for x in (system, first_pass)
    )
    assert adapted <= errors(clips, keyed((system / "heard.txt").read_text())) + 2 < unadapted
    own = list(clips.values())[:13]
    joined = np.concatenate([read_audio(path) for path, _ in own] * 2)
    whole = {"": (None, " ".join(text for _, text in own * 2))}
    adapted, unadapted = (
        errors(whole, {"": wordpath.Recognizer(x).transcribe(joined, 16000).text})
        for x in (system, first_pass)
    )
    assert adapted < unadapted


@pytest.mark.parametrize("beside", [["num_pdfs"], []])
def test_the_graph_of_another_model_is_refused(beside, recipe, tmp_path):
    for name in ("HCLG.fst", "words.txt", *beside):
        shutil.copy(recipe / "exp/tri1/graph" / name, tmp_path)
    with pytest.raises(InputError, match="num_pdfs says" if beside else "do not make up"):
        wordpath.Recognizer(recipe / "exp/tri2", tmp_path)


def test_a_table_that_exists_is_used_or_refused_and_never_replaced(recipe, tmp_path):
    model, source = recipe / "exp/tri2", recipe / "exp/tri2/graph"
    graph = HMM_RECIPES.read_foreign(
        read_model_facts(model), source / "HCLG.fst", None, None, False
    )
    export_fst(fst := expanded_fst(graph), graph, tmp_path / "a.fst", False)
    for name, count in (("words.txt", None), ("phones.txt", len(graph.hmm.phones))):
        assert (tmp_path / name).read_text().splitlines() == (
            source / name
        ).read_text().splitlines()[:count]
    names = list(keyed((source / "words.txt").read_text()))
    ids = {name: number for number, name in enumerate([names[0], *names[:0:-1]])}
    (words := tmp_path / "words.txt").write_text(text := "".join(f"{x} {ids[x]}\n" for x in ids))
    export_fst(fst, graph, tmp_path / "b.fst", False)
    assert (
        graphs.read_fst(tmp_path / "b.fst", None, words).arcs()
        == graphs.read_fst(tmp_path / "a.fst", None, source / "words.txt").arcs()
    )
    with pytest.warns(WordpathWarning, match="such as HOUSE. They become <unk>"):
        write_training_graphs({"u": "YES HOUSE"}, model, None, tmp_path / "g.ark")
    labels = read_graph_archive(tmp_path / "g.ark")["u"].arcs["olabel"]
    assert set(labels) == {0, ids["YES"], ids["<UNK>"]} and words.read_text() == text
    words.write_text(text := text.replace("YES ", "YEAH "))
    with pytest.raises(InputError, match="lacks the word 'YES'"):
        export_fst(fst, graph, tmp_path / "c.fst", False)
    (tmp_path / "phones.txt").write_text("<eps> 0\nAA 1\n")
    with pytest.raises(InputError, match="does not give 'SIL' the id 1"):
        export_fst(fst, graph, tmp_path / "c.fst", False)
    assert words.read_text() == text and not (tmp_path / "c.fst").exists()


def test_a_g_fst_scores_as_its_arpa_file(recipe, clips):
    models = [graphs.read_lm(recipe / x) for x in ("lm.arpa", "data/lang_test/G.fst")]
    known = set(models[1].vocabulary)
    texts = [text for _, text in clips.values() if known.issuperset(text.split())]
    expected, found = (graphs.score_lm(model, texts).perplexity for model in models)
    assert len(texts) > 30 and found == pytest.approx(expected, rel=1e-4)


def test_a_trigram_is_read_back_from_its_fst(tmp_path):
    rng = np.random.default_rng(0)
    texts = [" ".join(rng.choice(list("abcdef"), rng.integers(1, 7))) for _ in range(60)]
    (tmp_path / "text").write_text("\n".join(texts[:30]))
    graphs.write_fst(
        graphs.grammar_fst(model := graphs.train_lm(tmp_path / "text")), tmp_path / "G"
    )
    found = graphs.score_lm(graphs.read_lm(tmp_path / "G"), texts).perplexity
    assert found == pytest.approx(graphs.score_lm(model, texts).perplexity, rel=1e-4)


def test_a_graph_is_built_from_any_g_fst_and_an_align_lexicon(recipe, tri2, clips, kaldi, tmp_path):
    path, text = clips["fcaw-an406"]
    shutil.copy(recipe / "data/lang_test/words.txt", tmp_path)
    arcs = [f"{i} {i + 1} {x} {x}\n" for i, word in enumerate(text.split()) for x in (word, "NO")]
    (tmp_path / "G.txt").write_text("".join(arcs) + f"{len(text.split())}\n")
    kaldi("fstcompile --isymbols=words.txt --osymbols=words.txt G.txt G.fst", tmp_path)
    lexicon = recipe / "data/lang_test/phones/align_lexicon.txt"
    options = ["--lm", "G.fst", "--lexicon", lexicon, "-o", "g"]
    run("graph", "build", "--model", recipe / "exp/tri2", *options, cwd=tmp_path)
    assert (
        wordpath.Decoder(tmp_path / "g").decode(tri2.model.log_probs(read_audio(path))).text == text
    )


def test_an_hcl_with_its_g_decodes_as_the_whole_hclg(recipe, tri2, clips, kaldi, tmp_path):
    lang, system = recipe / "data/lang_test", recipe / "exp/tri2"
    backoff = keyed((lang / "words.txt").read_text())["#0"]  # with triphones its loop has no end
    kaldi(
        f"""model={system}/final.mdl
        fstprint {lang}/L_disambig.fst | awk '$4 != {backoff}' | fstcompile |
            fstdeterminizestar --use-log=true |
            fstcomposecontext --read-disambig-syms={lang}/phones/disambig.int ilabels |
            fstarcsort >CL
        make-h-transducer --disambig-syms-out=disambig_tid.int ilabels {system}/tree $model >H
        fsttablecompose H CL | fstdeterminizestar --use-log=true |
            add-self-loops --disambig-syms=disambig_tid.int --self-loop-scale=0.1 $model >HCLr.fst
        cp {lang}/G.fst Gr.fst; cp {lang}/words.txt .""",
        tmp_path,
    )
    split, same = wordpath.Recognizer(system, tmp_path), 0
    for path, _ in list(clips.values())[::3]:
        scores = tri2.model.log_probs(read_audio(path))
        same += len({(*timed(x.decoder.decode(scores, beam=200)),) for x in (split, tri2)}) == 1
    assert same >= 11  # of 13: the whole HCLG may back off where an n-gram exists


@pytest.mark.parametrize("with_model", [True, False], ids=["by the tree", "by the graph alone"])
def test_grammars_have_slots_and_reject(with_model, recipe, tri2, clips, tmp_path):
    decoder, model = tri2.decoder, recipe / "exp/tri2"
    if not with_model:
        run("graph", "import", model / "graph/HCLG.fst", "--model", model, "-o", tmp_path)
        decoder = wordpath.Decoder(tmp_path)
    inside, outside = (
        tri2.model.log_probs(read_audio(clips[x][0])) for x in ("fcaw-an406", "fcaw-cen6")
    )
    rule = "(rubout {do=delete} | enter {do=add}) (g m e f | q f) {code} (39 | 40) {number}"
    grammar = f"#JSGF V1.0; grammar g; public <s> = {rule};"
    result = decoder.decode(inside, grammar=grammar, lattice=True)
    assert result.slots == {"do": "delete", "code": "g m e f", "number": "39"}
    assert_times_are_sound(result.words, 4)
    assert result.lattice.nbest(1)[0].text == result.text == "rubout g m e f 39"
    assert decoder.decode(outside, grammar=grammar).rejected
    with pytest.raises(InputError, match=r"line 2: .*'house'"):
        decoder.decode(inside, grammar=["yes", "house"])


def test_hotwords_come_from_the_graph_or_the_models_lexicon(recipe, clips, tmp_path):
    model = shutil.copytree(recipe, tmp_path / "recipe") / "exp/tri2"
    known = (recipe / "data/local/dict/lexicon.txt").read_text()
    (model / "lexicon.txt").write_text(known + f"Robot {keyed(known)['RUBOUT']}\n")
    recognizer, path = wordpath.Recognizer(model, model / "graph"), clips["fcaw-an406"][0]
    assert "G M E F" not in recognizer.transcribe(path).text
    with pytest.warns(WordpathWarning, match="left out: 'house'"):
        hotwords = ["Robot :2", "GMEF = g m e f :2", "house"]
        result = recognizer.transcribe(path, hotwords=hotwords, nbest=2, lattice=True)
    assert re.match("Robot .*GMEF", result.text) and result.alternatives[0].text == result.text
    assert_times_are_sound(result.words, 4)


def test_an_hmms_words_keep_their_spaces_in_any_script(recipe, clips, tmp_path):
    graph = shutil.copytree(recipe / "exp/tri2/graph", tmp_path / "graph")
    words = (graph / "words.txt").read_text().replace("RUBOUT ", "删除 ")
    (graph / "words.txt").write_text(words, encoding="utf-8")
    result = wordpath.Recognizer(recipe / "exp/tri2", graph).transcribe(
        clips["fcaw-an406"][0], nbest=1
    )
    assert result.text.startswith("删除 ") and result.alternatives[0].text == result.text
