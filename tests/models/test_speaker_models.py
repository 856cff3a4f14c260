"""The speaker models, against sherpa-onnx, Kaldi and transformers."""

import kaldiio
import numpy as np
import pytest
import sherpa_onnx
import torch
import transformers
from helpers import write_audio
from mock_hub import NAME, go_offline, serving_hub
from tiny_models import export

from wordpath import InputError, WordpathError
from wordpath.models.runtime import Runtime
from wordpath.models.speakers.built_in import WHISPER, BuiltIn, EarlyLayers
from wordpath.models.speakers.exported import load_exported, mended_network
from wordpath.models.whisper.network import log_mel

COMMON = {"sample_rate": 16000, "language": "English", "output_dim": 16}
NEMO = {"framework": "nemo", "feat_dim": 64, "window_stride_ms": 10, "window_type": "hann"}
NEMO |= {"window_size_ms": 25, "feature_normalize_type": "per_feature"}


class Pooling(torch.nn.Module):
    def __init__(self, bins):
        super().__init__()
        torch.manual_seed(0)
        self.layer = torch.nn.Linear(bins, 16)

    def forward(self, frames):
        return self.layer(frames).relu().mean(dim=1)


class NemoPooling(Pooling):
    def forward(self, frames, lengths):
        embedding = self.layer(frames.transpose(1, 2)).relu().sum(dim=1) / lengths[:, None]
        return embedding[:, :3].softmax(-1), embedding


def save(path, **metadata):
    metadata = COMMON | metadata
    if metadata["framework"] == "nemo":
        network, inputs, axis = NemoPooling(64), [torch.zeros(1, 64, 9), torch.tensor([9])], 2
    else:
        network, inputs, axis = Pooling(80), [torch.zeros(1, 9, 80)], 1
    export(network, inputs, path, metadata, input_names=["x"], dynamic_axes={"x": {axis: "T"}})
    return path


def their_embedding(path, samples):
    config = sherpa_onnx.SpeakerEmbeddingExtractorConfig(str(path))
    extractor = sherpa_onnx.SpeakerEmbeddingExtractor(config)
    (stream := extractor.create_stream()).accept_waveform(16000, samples)
    stream.input_finished()
    return np.array(extractor.compute(stream))


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("seconds", [0.3, 1.237, 2, 4])
def test_campplus_gives_what_sherpa_onnx_gets(data, speech, seconds, tmp_path):
    """sherpa-onnx's onnxruntime pools a last, short window wrongly, unless the file is mended."""
    folder, samples = data / "models" / "speakers", speech[4000:][: round(seconds * 16000)]
    path = folder / "campplus.onnx"
    if seconds % 2:
        (tmp_path / "mended.onnx").write_bytes(mended_network(path))
        path = tmp_path / "mended.onnx"
    found = load_exported(folder, Runtime()).embed(samples)
    assert relative_error(found, their_embedding(path, samples)) < 0.001


def test_a_last_short_window_is_pooled_as_torch_does(tmp_path):
    pooling, frames = torch.nn.AvgPool1d(100, ceil_mode=True), torch.rand(1, 2, 130)
    export(pooling, [frames], tmp_path / "pool.onnx", input_names=["x"], opset_version=13)
    [found] = (
        Runtime().open(mended_network(tmp_path / "pool.onnx")).run(None, {"x": frames.numpy()})
    )
    assert np.allclose(found, pooling(frames))


@pytest.mark.parametrize(
    "metadata",
    [
        NEMO,
        NEMO | {"window_size_ms": 20},
        {"framework": "3d-speaker", "normalize_samples": 0, "feature_normalize_type": ""},
    ],
    ids=["titanet", "speakernet", "unnormalized"],
)
def test_other_exports_give_what_sherpa_onnx_gets(metadata, speech, tmp_path):
    samples = speech + np.random.default_rng(0).normal(0, 0.01, len(speech)).astype(np.float32)
    path = save(tmp_path / "model.onnx", **metadata)
    found = load_exported(path, Runtime()).embed(samples)
    assert relative_error(found, their_embedding(path, samples)) < 0.005


def test_wespeaker_gets_the_features_that_it_was_trained_on(kaldi, speech, tmp_path):
    write_audio(tmp_path / "a.wav", speech)
    options = "--dither=0 --window-type=hamming --num-mel-bins=80"
    kaldi(f"echo a a.wav | compute-fbank-feats {options} scp:- ark:a.ark", tmp_path)
    [(_, frames)] = kaldiio.load_ark(str(tmp_path / "a.ark"))
    expected = Pooling(80)(torch.tensor(frames - frames.mean(axis=0))[None])[0].detach().numpy()
    path = save(tmp_path / "model.onnx", framework="wespeaker", normalize_samples=0)
    assert relative_error(load_exported(path, Runtime()).embed(speech), expected) < 0.005


def test_the_early_layers_are_those_of_transformers(speech):
    encoder = transformers.WhisperModel.from_pretrained(WHISPER).encoder.float()
    features = torch.tensor(log_mel(speech[:32000], 80))[None]
    with torch.no_grad():
        gelu, positions = torch.nn.functional.gelu, encoder.embed_positions.weight[:100]
        x = (convolved := gelu(encoder.conv2(gelu(encoder.conv1(features))))[0].T) + positions
        for layer in encoder.layers[:2]:
            x = layer(x[None], None)[0].reshape(x.shape)
    layers = torch.cat([convolved, x - positions], dim=1).detach().numpy()
    expected = np.concatenate([layers.mean(axis=0), layers.std(axis=0)])
    assert relative_error(EarlyLayers(1).statistics(speech[:32000]), expected) < 0.02


def test_a_model_on_the_hub_is_named_by_its_repository_or_its_file(tmp_path, monkeypatch, speech):
    own = save(tmp_path / "a.onnx", **NEMO)
    expected = load_exported(own, Runtime()).embed(speech)
    with serving_hub(monkeypatch, tmp_path) as hub:
        hub.commit({"a.onnx": own.read_bytes(), "a.int8.onnx": b"", "README.md": b""})
        assert np.array_equal(load_exported(NAME, Runtime()).embed(speech), expected)
        hub.commit({"a.onnx": b"", "b.onnx": own.read_bytes()})
        with pytest.raises(InputError, match=f"has 2 ONNX files.* as in {NAME}/a.onnx"):
            load_exported(NAME, Runtime())
        load_exported(f"{NAME}/b.onnx", Runtime())
        go_offline(monkeypatch)
        assert np.array_equal(load_exported(f"{NAME}/b.onnx", Runtime()).embed(speech), expected)
        with pytest.raises(WordpathError, match=f"needs {WHISPER}, or else --speaker-model"):
            BuiltIn(Runtime())


@pytest.mark.parametrize(
    ("metadata", "message"),
    [
        ({"framework": "other"}, "not a speaker model as sherpa-onnx exports it"),
        ({"framework": "wespeaker", "sample_rate": 8000}, "is for 8000 Hz"),
        ({"framework": "nemo"}, "does not work.*feat_dim"),
        (NEMO | {"feat_dim": 80}, "does not work"),
    ],
)
def test_an_unusable_model_is_named(metadata, message, tmp_path):
    with pytest.raises(InputError, match=message) as refusal:
        load_exported(path := save(tmp_path / "model.onnx", **metadata), Runtime())
    assert str(path) in str(refusal.value)


@pytest.mark.parametrize("name", ["", "campplus.onnx", "models/campplus.onnx", "here/a/b.onnx"])
def test_a_missing_model_is_not_looked_for_on_the_hub(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "here").mkdir()
    with pytest.raises(InputError, match="does not exist"):
        load_exported(name, Runtime())
