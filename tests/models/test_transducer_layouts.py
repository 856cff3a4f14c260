"""Transducers in every layout, against sherpa-onnx, onnx-asr and transformers on the same files."""

import json
import shutil
import tarfile

import numpy as np
import onnx
import onnx_asr
import pytest
from helpers import FIXTURES, assert_times_are_sound, in_own_process, open_model, silence
from mock_hub import NAME, files_in, serving_hub
from tiny_models import save_sherpa, torch
from tiny_transducers import LAYOUTS, save_parakeet, save_transducer

from wordpath import InputError, Recognizer, WordpathWarning
from wordpath.decoder.transducer.search import TransducerSearch
from wordpath.kinds import KINDS
from wordpath.kinds.description import describe
from wordpath.models.registry import import_model
from wordpath.settings import SearchOptions

pytestmark = pytest.mark.usefixtures("windows_renames")

SHERPA = """
    import glob, json, numpy as np
    from sherpa_onnx import OfflineRecognizer, OnlineRecognizer
    tokens = {}
    for name, (layout, streams, language) in json.load(open("cases.json")).items():
        roles = "encoder", "decoder", "joiner"
        files = {x: glob.glob(f"{layout}/{x}*.onnx")[0] for x in roles}
        files["tokens"] = f"{layout}/tokens.txt"
        if streams:
            recognizer = OnlineRecognizer.from_transducer(**files)
        else:
            kind = "transducer" if "zipformer" in layout else "nemo_transducer"
            recognizer = OfflineRecognizer.from_transducer(**files, model_type=kind)
        stream = recognizer.create_stream()
        if language:
            stream.set_option("language", language)
        stream.accept_waveform(16000, np.load("speech.npy"))
        if not streams:
            recognizer.decode_stream(stream)
            tokens[name] = stream.result.tokens
            continue
        stream.accept_waveform(16000, np.zeros(32000, np.float32))
        while recognizer.is_ready(stream):
            recognizer.decode_stream(stream)
        tokens[name] = recognizer.tokens(stream)
    print(json.dumps(tokens))
"""
CASES = {x: (x, layout.streams, None) for x, layout in LAYOUTS.items() if "fused" not in x}
CASES["German"] = "prompted", True, "de"


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("transducers")
    for layout in LAYOUTS:
        save_transducer(folder / layout, layout)
    return folder


@pytest.fixture(scope="module")
def their_tokens(exports, speech):
    np.save(exports / "speech.npy", speech)
    (exports / "cases.json").write_text(json.dumps(CASES))
    return in_own_process(SHERPA, exports)


def greedy_steps(model, frames):
    """Return the text and the frame of each token that `--greedy` reads."""
    graph = KINDS["transducer"].default_graph(model.facts, greedy=True)
    search = TransducerSearch(model.joiner, graph, SearchOptions(**graph.search_defaults))
    search.advance(frames)
    steps = search.best_path().steps[["ilabel", "frame"]].tolist()
    return [(model.tokens[x - 1].replace("\u2581", " "), frame) for x, frame in steps if x]


@pytest.mark.parametrize("case", CASES)
def test_sherpa_onnx_gives_the_same_tokens(case, exports, their_tokens, speech):
    layout, streams, language = CASES[case]
    model = open_model(exports / layout)
    if language:
        frames = np.concatenate(model.encoder.running_scorer(language).advance(speech, True))
        assert their_tokens[case] != their_tokens[layout]
    else:
        frames = model.encoder.encode(speech)
    ours = [token for token, _ in greedy_steps(model, frames)]
    assert len(ours) > 20 and len(set(ours)) > 5
    assert len(frames) * model.frame_seconds > len(speech) / 16000 - 0.03
    # It was given more silence after the audio than we add.
    assert ours == their_tokens[case][: len(ours) if streams else None]


@pytest.mark.parametrize("loss", ["rnnt", "tdt"])
def test_onnx_asr_gives_the_same_tokens_and_times(loss, exports, speech):
    folder, providers = exports / f"fused {loss}", ["CPUExecutionProvider"]
    theirs = onnx_asr.load_model(f"nemo-conformer-{loss}", folder, providers=providers)
    model = open_model(folder)
    for samples in (speech, speech[:64_000], speech[:63_999]):
        result = theirs.with_timestamps().recognize(samples)
        tokens, frames = zip(*greedy_steps(model, model.encoder.encode(samples)), strict=True)
        assert list(tokens) == result.tokens and len(set(tokens)) > 3
        np.testing.assert_allclose(np.array(frames) * model.frame_seconds, result.timestamps)


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("TDT", {"attention_bias": False, "convolution_bias": False, "scale_input": False}),
        ("RNNT", {}),
    ],
)
def test_a_checkpoint_gives_the_scores_of_transformers(kind, changes, speech, tmp_path):
    network, tokens = save_parakeet(tmp_path, kind, **changes), [3, 0, 7, 7]
    model = open_model(tmp_path)
    for samples in (speech[:30_000], speech[:2560]):
        features = torch.tensor(model.encoder.features(samples)[0])[None, :-1]
        with torch.no_grad():
            history = torch.tensor([[model.token_table.blank, *tokens]])
            expected = network(input_features=features, decoder_input_ids=history).logits[0]
        predictions = [model.joiner.start()]
        for token in tokens:
            predictions += model.joiner.extended(predictions[-1:], [token])
        logits = [model.joiner.join(frame, predictions) for frame in model.encoder.encode(samples)]
        np.testing.assert_allclose(logits, expected, atol=2e-3)
    assert f"NeMo transducer ({'TDT' if changes else 'RNN-T'})" in describe(tmp_path)["Type"]


@pytest.mark.parametrize("layout", ["zipformer2", "tdt", "fused tdt"])
def test_a_batch_of_hypotheses_gets_the_scores_that_each_would_alone(layout, exports, speech):
    model = open_model(exports / layout)
    frame, joiner = model.encoder.encode(speech)[9], model.joiner

    def scores(*columns):
        predictions = [joiner.start()] * len(columns[0])
        for tokens in columns:
            predictions = joiner.extended(predictions, tokens)
        return np.hstack([joiner.join(frame, predictions), [x.lm_log_probs for x in predictions]])

    alone = np.concatenate([scores([a], [b]) for a, b in [(2, 5), (3, 5), (4, 6)]])
    np.testing.assert_allclose(scores([2, 3, 4], [5, 5, 6]), alone, atol=1e-4)
    assert not np.allclose(alone[0], alone[1], atol=0.01)
    internal_lm = np.delete(alone[:, -len(model.tokens) :], model.token_table.blank, axis=1)
    np.testing.assert_allclose(np.exp(internal_lm).sum(axis=1), 1, atol=1e-4)


@pytest.mark.filterwarnings("ignore:The model .* is not working")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_streams_however_the_audio_is_sliced(layout, exports, speech):
    recognizer = Recognizer(exports / layout)
    audio, finals = np.concatenate([speech[:40_000], silence(2), speech[:40_000]]), []
    for pieces in (1, 77):
        stream = recognizer.stream(lattice=True, nbest=3)
        results = [x for piece in np.array_split(audio, pieces) for x in stream.accept(piece)]
        finals.append([x for x in results + stream.finish() if x.is_final])
    assert finals[0] == finals[1] and len(finals[0]) == 2
    assert sum(not x.is_final for x in results) >= 4
    assert_times_are_sound([word for x in finals[0] for word in x.words], len(audio) / 16000)
    assert all(x.alternatives and x.lattice.kaldi_text("name", {}) for x in finals[0])
    for samples in (silence(0.001), speech[20_000:21_000], silence(1)):
        recognizer.transcribe(samples, 16000)


def test_a_model_that_should_know_english_and_does_not_is_reported_each_time(exports):
    for _ in range(2):
        with pytest.warns(WordpathWarning, match="prompted is not working.*it wrote '"):
            Recognizer(exports / "prompted")
    Recognizer(exports / "prompted", language="de")
    with pytest.raises(InputError, match="is for German, English, and not for French"):
        Recognizer(exports / "prompted", language="fr")


@pytest.mark.parametrize("layout", ["zipformer2", "tdt", "fused tdt"])
def test_only_one_set_of_twins_is_downloaded(layout, exports, monkeypatch, tmp_path):
    files = files_in(exports / layout)
    unread = {name: b"unread" for name in files if name.endswith(".onnx")}
    quantized = {name.replace(".onnx", ".int8.onnx"): files[name] for name in unread}
    with serving_hub(monkeypatch, tmp_path) as hub:
        hub.commit(files | unread | quantized | {"test_wavs/0.wav": b"", "nemo128.onnx": b""})
        import_model(NAME, tmp_path / "int8")
        assert set(hub.downloads) == files.keys() - unread | quantized.keys()
        hub.commit(files | dict.fromkeys(quantized, b"unread"))
        import_model(NAME, tmp_path / "fp32", int8=False)


def test_a_named_file_chooses_among_exports_and_a_ctc_model_beside_them_is_kept(exports, tmp_path):
    folder = shutil.copytree(exports / "zipformer2", tmp_path / "export")
    for path in (exports / "offline zipformer").glob("*.onnx"):
        shutil.copy(path, folder / path.name.replace("avg-1", "avg-2"))
    assert describe(folder)["Type"].startswith("streaming zipformer2 transducer (RNN-T)")
    assert describe(folder / "joiner-epoch-9-avg-2.onnx")["Type"].startswith("offline")
    save_sherpa(folder, "zipformer2")
    assert "CTC" in describe(folder)["Type"]


@pytest.mark.parametrize("suffix", ["bz2", "gz"])
def test_a_tar_archive_is_read_as_it_is_published(suffix, exports, tmp_path):
    with tarfile.open(path := tmp_path / f"model.tar.{suffix}", f"w:{suffix}") as archive:
        archive.add(exports / "tdt", "sherpa-onnx-model")
    assert "TDT" in describe(path)["Type"]
    path.write_bytes(path.read_bytes()[:-2000])
    with pytest.raises(InputError, match="cannot be unpacked"):
        describe(path)


def test_a_tar_archive_writes_nothing_outside_its_folder(exports, tmp_path, monkeypatch):
    with tarfile.open(path := tmp_path / "model.tar", "w") as archive:
        archive.add(exports / "tdt", "model")
        archive.add(exports / "tdt" / "tokens.txt", "../escaped.txt")
    with pytest.raises(InputError, match="outside its own folder"):
        import_model(path, tmp_path / "stored")
    monkeypatch.setattr("wordpath.models.sources.archives.MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="over the limit"):
        import_model(path, tmp_path / "stored")
    assert [x.name for x in tmp_path.iterdir()] == ["model.tar"]


def test_models_of_format_6_still_open(speech):
    model = open_model(FIXTURES / "model-6")
    frames, start = model.encoder.encode(speech[8000:16000]), model.joiner.start()
    predictions = [start, *model.joiner.extended([start], [2])]
    logits = np.concatenate([model.joiner.join(frame, predictions) for frame in frames])
    np.testing.assert_allclose(logits, np.loadtxt(FIXTURES / "model-6-logits.txt"), atol=0.02)


def test_what_cannot_be_imported_is_named(exports, tmp_path):
    def refused(message):
        with pytest.raises(InputError, match=message):
            import_model(folder, tmp_path / "model")

    def set_metadata(name, **changes):
        model = onnx.load(path := folder / name)
        given = {x.key: x.value for x in model.metadata_props} | changes
        onnx.helper.set_model_props(model, {x: y for x, y in given.items() if y})
        onnx.save(model, path)

    for layout, name in (
        ("tdt", "tokens.txt"),
        ("fused rnnt", "vocab.txt"),
        ("zipformer2", "tokens.txt"),
    ):
        folder = shutil.copytree(exports / layout, tmp_path / layout)
        for count in (13, 40):
            lines = [f"{x} {i}\n" for i, x in enumerate([*range(count), "<blk>"])]
            (folder / name).write_text("".join(lines))
            refused(f"do not fit the {count + 1} tokens of {name}")
    shutil.copy(exports / "zipformer2" / "tokens.txt", folder)
    set_metadata(encoder := "encoder-epoch-9-avg-1.onnx", model_type="lstm")
    refused("is a streaming lstm, which is not supported")
    set_metadata(encoder, model_type="zipformer2", T="")
    refused("lacks the metadata 'T'")
    set_metadata(encoder, T="45", encoder_dims="8,16")
    refused("network cannot be run")
    (folder / "tokens.txt").unlink()
    refused("has no tokens.txt")
    (folder / encoder).unlink()
    refused("has no encoder to go with joiner-epoch-9-avg-1.onnx")
    (folder / "joiner-epoch-9-avg-1.onnx").unlink()
    refused("a transducer without its joiner")
    folder = tmp_path / "tdt"
    (folder / "encoder.weights").unlink()
    refused("encoder.onnx cannot be read as ONNX")
    assert not (tmp_path / "model").exists()
