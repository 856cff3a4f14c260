"""Models in sherpa-onnx's conventions, against sherpa-onnx itself on the same files."""

import numpy as np
import pytest
from helpers import FIXTURES, assert_times_are_sound, in_own_process, open_model, silence
from tiny_models import SHERPA_TYPES, export, save_sherpa, torch

from wordpath import InputError, Recognizer
from wordpath.models.registry import import_model

pytestmark = pytest.mark.usefixtures("windows_renames")

SHERPA = """
    import json, numpy as np, sherpa_onnx
    from sherpa_onnx import OfflineRecognizer, OnlineRecognizer
    makers = {
        "zipformer2": OnlineRecognizer.from_zipformer2_ctc,
        "zipformer2 whisper": OnlineRecognizer.from_zipformer2_ctc,
        "nemo": OnlineRecognizer.from_nemo_ctc,
        "nemo offline": OfflineRecognizer.from_nemo_ctc,
        "wenet": OnlineRecognizer.from_wenet_ctc,
    }
    tokens = {}
    for kind, make in makers.items():
        recognizer = make(tokens=f"{kind}/tokens.txt", model=f"{kind}/model.onnx")
        stream = recognizer.create_stream()
        stream.accept_waveform(16000, np.load("speech.npy"))
        if kind == "nemo offline":
            recognizer.decode_stream(stream)
            tokens[kind] = stream.result.tokens
            continue
        stream.accept_waveform(16000, np.zeros(32000, np.float32))
        while recognizer.is_ready(stream):
            recognizer.decode_stream(stream)
        tokens[kind] = recognizer.tokens(stream)
    print(json.dumps(tokens))
"""


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sherpa")
    for kind in SHERPA_TYPES:
        save_sherpa(folder / kind, kind)
    return folder


@pytest.fixture(scope="module")
def their_tokens(exports, speech):
    np.save(exports / "speech.npy", speech)
    return in_own_process(SHERPA, exports)


@pytest.mark.parametrize("kind", SHERPA_TYPES)
def test_sherpa_onnx_gives_the_same_tokens(kind, exports, their_tokens, speech):
    model = open_model(exports / kind)
    best = model.log_probs(speech).argmax(axis=1)
    symbols = [model.tokens[x] for x in best[np.diff(best, prepend=-1) != 0]]
    ours = [symbol.replace("\u2581", " ") for symbol in symbols if symbol != "<blk>"]
    assert len(ours) > 30
    assert len(best) * model.frame_seconds > len(speech) / 16000 - 0.03
    # It was given more silence after the audio than we add.
    assert ours == their_tokens[kind][: None if "offline" in kind else len(ours)]


@pytest.mark.parametrize("kind", ["zipformer2", "nemo", "wenet"])
def test_a_stream_runs_each_window_once_however_it_is_sliced(kind, exports, speech, monkeypatch):
    recognizer = Recognizer(exports / kind, greedy=True)
    network, runs = recognizer.model._network, []
    monkeypatch.setattr(network, "run", lambda x, run=network.run: runs.append(1) or run(x))
    audio, finals = np.concatenate([speech, silence(2), speech]), []
    for pieces in (1, 333):
        runs.clear()
        stream = recognizer.stream()
        results = [x for piece in np.array_split(audio, pieces) for x in stream.accept(piece)]
        finals.append([x for x in results + stream.finish() if x.is_final])
        assert len(runs) < 1.2 * len(audio) / 160 / recognizer.model.signature.shift
    assert finals[0] == finals[1]
    assert len(finals[0]) >= 2
    assert sum(not x.is_final for x in results) >= 8
    assert_times_are_sound([word for x in finals[0] for word in x.words], len(audio) / 16000)


def test_models_of_format_3_still_open(speech):
    scores = open_model(FIXTURES / "model-3").log_probs(speech[8000:12000])
    np.testing.assert_allclose(scores, np.loadtxt(FIXTURES / "model-3-log-probs.txt"), atol=0.02)


def test_what_cannot_be_imported_is_named(tmp_path):
    def refused(message):
        with pytest.raises(InputError, match=message):
            import_model(folder, tmp_path / "model")

    folder = save_sherpa(tmp_path / "export", "wenet", output_size=8)
    refused("network cannot be run")
    save_sherpa(folder, "wenet", model_type="paraformer")
    refused("'paraformer', which is not supported")
    save_sherpa(folder, "wenet")
    (folder / "tokens.txt").write_text("<blk> 0\na 1\n")
    refused("gives 16 scores for each frame, but there are 2 tokens")
    (folder / "tokens.txt").unlink()
    refused("has no tokens.txt")
    export(torch.nn.Conv2d(3, 1, 1), [torch.zeros(1, 3, 4, 4)], folder / "model.onnx")
    refused("not a speech model")
    (folder / "model.onnx").write_text("version https://git-lfs.github.com/spec/v1\n")
    refused("cannot be read as ONNX")
    (folder / "model.onnx").unlink()
    for part in ("encoder", "decoder", "joiner"):
        (folder / f"{part}-epoch-99-avg-1.onnx").touch()
    refused("has no tokens.txt")
    assert not (tmp_path / "model").exists()
