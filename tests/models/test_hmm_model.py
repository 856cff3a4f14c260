"""Importing Kaldi and Sphinx models, and recognising with them."""

import json
import shutil
import subprocess
import sys

import numpy as np
import onnx
import pytest
from helpers import (
    DEMO,
    DEMO_TEXT,
    FIXTURES,
    assert_runs_soundly,
    assert_times_are_sound,
    manifest_rows,
    open_model,
    pcm,
    read_audio,
    run,
    silence,
    timed,
)
from onnx import helper, numpy_helper
from toy_hmm import SIZE, ToyHmm

import wordpath
from wordpath import InputError, WordpathWarning
from wordpath.models.hmm.model import HmmScorer
from wordpath.models.registry import import_model
from wordpath.text.wer import ErrorCounts

CAY_LM = FIXTURES / "cay.arpa"


def model_of(source):
    return open_model(source)


def normalized_by(model, samples):
    return model.normalized(model.cepstra([samples]))


def features_of(model, samples):
    left, right, _ = model.transform
    return model.transform.apply(
        np.pad(normalized_by(model, samples), ((left, right), (0, 0)), "edge")
    )


def test_features_match_kaldis_stored_ones(data, tmp_path):
    kaldiio, folder = pytest.importorskip("kaldiio"), data / "kaldi-models"
    shutil.copytree(folder / "mfa-tri", tmp_path / "m")
    options = (
        "--use-energy=false\n--dither=0\n--snip-edges=false\n--low-freq=20\n--high-freq=7800\n"
    )
    (tmp_path / "m" / "mfcc.conf").write_text(options)
    model, samples = model_of(tmp_path / "m"), read_audio(folder / "audio" / "acoustic_corpus.wav")
    raw, normalized = (
        next(kaldiio.load_ark(str(folder / "features" / f"{x}.ark")))[1]
        for x in ("mfccs", "final_features")
    )
    np.testing.assert_allclose(model.cepstra([samples]), raw, atol=0.01)
    np.testing.assert_allclose(normalized_by(model, samples), normalized, atol=0.01)
    spliced = np.hstack(
        [np.pad(normalized, ((3, 3), (0, 0)), "edge")[i : i + len(raw)] for i in range(7)]
    )
    lda = kaldiio.load_mat(str(folder / "mfa-tri" / "lda.mat"))
    np.testing.assert_allclose(features_of(model, samples), spliced @ lda.T, atol=0.01)


def test_deltas_and_mixtures_follow_their_formulas(speech, tmp_path):
    model = model_of((toy := ToyHmm()).write(tmp_path))

    def slope(x):
        return (2 * (x[4:] - x[:-4]) + x[3:-1] - x[1:-3]) / 10

    base = np.pad(normalized_by(model, speech), ((4, 4), (0, 0)), "edge")
    features = np.hstack([base[4:-4], slope(base)[2:-2], slope(slope(base))])[:, None]
    expected = [
        np.logaddexp.reduce(
            np.log(w) - ((features - m) ** 2 / v + np.log(2 * np.pi * v)).sum(-1) / 2, axis=1
        )
        for w, m, v in toy.gmms
    ]
    np.testing.assert_allclose(model.log_probs(speech), np.transpose(expected), rtol=1e-4)
    assert model.log_probs(speech[:100]).shape == (0, toy.num_pdfs)


def write_network(path, num_pdfs, stride):
    """One convolution over time. Returns its weights."""
    weights = np.random.default_rng(0).normal(0, 0.05, (num_pdfs, SIZE, 7)).astype(np.float32)
    nodes = [
        helper.make_node("Transpose", ["x"], ["a"], perm=[0, 2, 1]),
        helper.make_node("Conv", ["a", "w"], ["b"], pads=[3, 3], strides=[stride]),
        helper.make_node("Transpose", ["b"], ["y"], perm=[0, 2, 1]),
    ]
    x, y = (
        helper.make_tensor_value_info(n, 1, [1, n, size])
        for n, size in [("x", SIZE), ("y", num_pdfs)]
    )
    graph = helper.make_graph(nodes, "tdnn", [x], [y], [numpy_helper.from_array(weights, "w")])
    onnx.save(
        helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8), path
    )
    return weights


def test_a_hybrid_chain_network_is_scored_whole_and_live(speech, tmp_path):
    folder = (toy := ToyHmm(2, 1, chain=True)).write(tmp_path / "m", with_gmms=False)
    with pytest.raises(InputError, match="neither GMMs nor an nnet3"):
        model_of(folder)
    weights, samples = write_network(folder / "net.onnx", toy.num_pdfs, 3), np.tile(speech, 3)
    model = model_of(folder)
    padded = np.pad(features_of(model, samples), ((3, 3), (0, 0)))
    windows = np.lib.stride_tricks.sliding_window_view(padded, 7, axis=0)[::3]
    np.testing.assert_allclose(
        scores := model.log_probs(samples), np.einsum("tfk,pfk->tp", windows, weights), atol=1e-3
    )
    scorer = HmmScorer(
        model.for_speaker(model.improved_speaker(model.speaker_statistics([samples]))), 0
    )
    pieces = [scorer.advance(piece, at_end=True) for piece in np.array_split(samples, 23)]
    np.testing.assert_allclose(
        np.concatenate([*(x for x, _ in pieces), pieces[-1][1]]), scores, atol=1e-3
    )
    run("graph", "build", "--model", folder, "--lm", CAY_LM, "-o", tmp_path / "g")
    facts = json.loads(run("graph", "info", tmp_path / "g", "--json")[0])
    assert (facts["frame_seconds"], facts["lm_weight"]) == (0.03, 1)
    words = wordpath.Recognizer(folder, tmp_path / "g").transcribe(DEMO).words
    assert words
    assert_times_are_sound(words, len(speech) / 16000)


def test_a_telephone_model_with_variance_normalisation(speech, tmp_path):
    folder = ToyHmm().write(tmp_path)
    (folder / "mfcc.conf").write_text("--sample-frequency=8000 --use-energy=false")
    (folder / "cmvn_opts").write_text("--norm-means=true --norm-vars=true")
    normalized = normalized_by(model_of(folder), speech)
    assert abs(len(normalized) - len(speech) / 160) <= 2.5
    np.testing.assert_allclose([normalized.mean(0) + 1, normalized.std(0)], 1, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "edit", "message"),
    [
        ("tree", lambda x: x[:-60], "tree cannot be read as a Kaldi tree"),
        ("tree", lambda x: x.replace("CE 3 ", "CE 999 "), "same step of training"),
        ("final.mdl", lambda x: x[: len(x) // 2], "near byte"),
        ("final.mdl", lambda x: x[: x.index("<DIMENSION>")] + "<Nnet> ", "nnet3"),
        ("phones.txt", lambda x: "<eps> 0\nsil 1\n", "no phone 3"),
        ("mfcc.conf", lambda x: "--num-ceps=12", "takes 39 features"),
        ("mfcc.conf", lambda x: "--num-ceps=40", "cannot exceed"),
        ("mfcc.conf", lambda x: "--window-type=square", "not supported"),
        ("mfcc.conf", lambda x: "use-energy", "line 1"),
    ],
)
def test_what_cannot_be_imported_is_named(name, edit, message, tmp_path):
    path = ToyHmm().write(tmp_path / "m") / name
    path.write_text(edit(path.read_text()))
    with pytest.raises(InputError, match=message):
        import_model(tmp_path / "m", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tree", "final.mdl"])
def test_random_damage_to_binary_files_is_refused_or_harmless(name, data, speech, tmp_path):
    folder = shutil.copytree(data / "kaldi-models" / "kalpy-mono", tmp_path / "m")
    with pytest.warns(WordpathWarning, match="no mfcc.conf"):
        import_model(folder, tmp_path / "out")
    (folder / "mfcc.conf").write_text("")
    whole, rng, refused = (folder / name).read_bytes(), np.random.default_rng(0), 0
    for _ in range(80):
        damaged = bytearray(whole)
        damaged[rng.integers(min(len(whole), 4000))] = rng.choice([0, 1, 127, 255])
        (folder / name).write_bytes(damaged)
        try:
            import_model(folder, tmp_path / "out")
            assert_runs_soundly(tmp_path / "out", speech[:16000], "this is")
        except InputError:
            refused += 1
    assert 20 < refused < 80


def test_models_of_format_2_still_open(speech, tmp_path):
    scores = open_model(FIXTURES / "model-2", 1).log_probs(speech)
    np.testing.assert_allclose(
        scores, model_of(ToyHmm().write(tmp_path)).log_probs(speech), rtol=1e-4
    )


def test_an_nnet3_model_of_format_4_still_opens(speech):
    expected = np.loadtxt(FIXTURES / "model-4-log-probs.txt")
    scores = open_model(FIXTURES / "model-4").log_probs(speech)
    np.testing.assert_allclose(scores[::16], expected, atol=0.01)


def test_a_graph_for_other_hmms_is_refused(tmp_path):
    with pytest.raises(InputError, match="built for another model"):
        wordpath.Recognizer(ToyHmm(chain=True).write(tmp_path), FIXTURES / "hclg-2")
    with pytest.raises(InputError, match="no greedy decoding"):
        wordpath.Recognizer(FIXTURES / "model-2", greedy=True)


def test_sphinx_cepstra_are_pocketsphinxs_own(speech, tmp_path):
    pytest.importorskip("pocketsphinx")
    program = f"""if True:
        import sys, pocketsphinx
        decoder = pocketsphinx.Decoder(lm=None, mfclogdir={str(tmp_path)!r})
        decoder.add_jsgf_string("g", "#JSGF V1.0; grammar g; public <s> = go;")
        decoder.activate_search("g")
        decoder.start_utt()
        decoder.process_raw(sys.stdin.buffer.read(), full_utt=True)
        decoder.end_utt()
    """
    subprocess.run([sys.executable, "-c", program], input=pcm(speech), check=True)
    theirs = np.fromfile(next(tmp_path.glob("*.mfc")), ">f4")[1:].reshape(-1, 13)
    model = model_of("sphinx:en-us")
    model.front_end["dither"] = 0
    ours = model.cepstra([np.frombuffer(pcm(speech), "<i2") / 32768])
    np.testing.assert_allclose(ours, theirs[: len(ours)], atol=0.05)


@pytest.fixture(scope="module")
def sphinx():
    return wordpath.Recognizer("sphinx:en-us")


def test_sphinx_transcribes_with_its_own_dictionary_and_lm(sphinx, data):
    counts = ErrorCounts()
    for path, text in manifest_rows(data / "clean")[::20]:
        result = sphinx.transcribe(path)
        assert_times_are_sound(result.words, len(read_audio(path)) / 16000)
        counts.add(text, result.text)
    assert counts.percent < 36
    assert sphinx.transcribe(silence(1), 16000).text == ""


@pytest.mark.slow
def test_live_finals_depend_on_neither_slicing_nor_partials(sphinx, speech):
    samples = np.concatenate([speech, silence(3), speech])

    def results(pieces, partials):
        stream = sphinx.stream(partials=partials)
        return [
            x for piece in np.array_split(samples, pieces) for x in stream.accept(piece)
        ] + stream.finish()

    def finals(found):
        return [[(x.word, x.start, x.end) for x in each.words] for each in found if each.is_final]

    found = results(130, True)
    assert finals(found) == finals(results(1, False))
    assert [
        x.text.endswith("speech becomes text on your own computer") for x in found if x.is_final
    ] == [True] * 2
    partials = [x for x in found if not x.is_final]
    assert len(partials) > 10
    assert any(word.stable for partial in partials for word in partial.words)


@pytest.mark.slow
def test_listen_takes_an_hmm_model(sphinx, speech):
    output = run("listen", "--stdin", "--model", "sphinx:en-us", stdin=pcm(speech))[0]
    assert "speech becomes text" in output


def test_a_speakers_mean_serves_short_clips_better_than_their_own(data, tmp_path):
    an4 = data / "an4"
    inputs = ["--model", "sphinx:en-us", "--graph", "g"]
    run(
        "graph",
        "build",
        *inputs[:2],
        "--lm",
        an4 / "an4.lm",
        "--lexicon",
        an4 / "an4.dic",
        "-o",
        "g",
        cwd=tmp_path,
    )
    rows = [(path, text, path.stem.split("-")[1]) for path, text in manifest_rows(an4)]
    rows = [row for row in rows if row[2] in sorted({x[2] for x in rows})[:4]]
    scores = {}
    for name in ("speaker", "other"):
        lines = ["\t".join(map(str, row)) for row in [("path", "text", name), *rows]]
        (tmp_path / "m.tsv").write_text("\n".join(lines))
        scores[name] = float(run("eval", "m.tsv", *inputs, cwd=tmp_path)[0].split()[1].rstrip("%"))
    assert scores["speaker"] < min(scores["other"], 30)


@pytest.mark.slow
def test_an_imported_hclg_finds_word_times_by_the_phones_positions(speech, tmp_path):
    (tmp_path / "text").write_text(f"{DEMO_TEXT}\nthis computer shows text\n")
    model = ["--model", "sphinx:en-us"]
    text = ["--text", "text", "--text-weight", "1"]
    run("graph", "build", *model, *text, "--static", "-o", "built", cwd=tmp_path)
    run("graph", "export", "built", "-o", "HCLG.fst", cwd=tmp_path)
    run(
        "graph",
        "import",
        "HCLG.fst",
        "--words",
        "words.txt",
        *model,
        "-o",
        "imported",
        cwd=tmp_path,
    )
    scores = model_of("sphinx:en-us").log_probs(speech)
    built, imported = (wordpath.Decoder(tmp_path / name) for name in ("built", "imported"))
    assert imported._graph.pronunciations is None
    assert imported.decode(scores).text == DEMO_TEXT
    assert timed(imported.decode(scores)) == timed(built.decode(scores))
