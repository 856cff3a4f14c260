"""NeMo's CTC models in the layout of onnx-asr, against onnx-asr itself on the same files."""

import json
import shutil

import numpy as np
import onnx_asr
import pytest
from helpers import FIXTURES, assert_times_are_sound, open_model, silence
from tiny_models import save_onnx_asr

from wordpath import InputError, Recognizer
from wordpath.kinds.description import describe

pytestmark = pytest.mark.usefixtures("windows_renames")


@pytest.fixture(scope="module")
def export(tmp_path_factory):
    return save_onnx_asr(tmp_path_factory.mktemp("parakeet"))


@pytest.mark.parametrize(("bins", "subsampling"), [(80, 8), (128, 4)])
def test_onnx_asr_gives_the_same_scores_tokens_and_times(bins, subsampling, speech, tmp_path):
    save_onnx_asr(tmp_path, bins, subsampling)
    theirs = onnx_asr.load_model("nemo-conformer-ctc", tmp_path, providers=["CPUExecutionProvider"])
    model, asr = open_model(tmp_path), theirs.asr
    lengths = [len(speech), 12_800, 12_799, *np.random.default_rng(0).integers(9000, 60_000, 8)]
    for samples in (speech[:length] for length in lengths):
        expected, (count,) = asr._encode(
            *asr._preprocessor(samples[None], np.array([len(samples)]))
        )
        scores = model.log_probs(samples)
        np.testing.assert_allclose(scores, expected[0, :count], atol=2e-3)
    best = model.log_probs(speech).argmax(axis=1)
    starts = np.flatnonzero((np.diff(best, prepend=-1) != 0) & (best != model.token_table.blank))
    result = theirs.with_timestamps().recognize(speech)
    assert len(result.tokens) > 30
    assert [model.tokens[x].replace("\u2581", " ") for x in best[starts]] == result.tokens
    np.testing.assert_allclose(starts * model.frame_seconds, result.timestamps)


def test_audio_of_any_length_is_scored_and_streamed(export, speech):
    recognizer = Recognizer(export, greedy=True)
    for samples in (silence(0.01), silence(0.08), silence(1), np.tile(speech, 9)):
        scores = recognizer.model.log_probs(samples)
        assert np.isfinite(scores).all()
        assert abs(len(scores) - len(samples) / 1280) < 1
    stream = recognizer.stream()
    results = [x for piece in np.array_split(speech, 9) for x in stream.accept(piece)]
    assert not results[0].is_final
    words = (results + stream.finish())[-1].words
    assert words
    assert_times_are_sound(words, len(speech) / 16000)


def test_it_needs_no_config(export, tmp_path):
    folder = shutil.copytree(export, tmp_path / "export")
    (folder / "config.json").unlink()
    facts = describe(folder)
    assert facts["Type"] == "offline NeMo CTC, as exported in model.onnx"
    assert (facts["Frame"], facts["Blank"]) == ("80 ms", "<blk>, column 16")


def test_models_of_format_5_still_open(speech):
    scores = open_model(FIXTURES / "model-5").log_probs(speech[8000:16000])
    np.testing.assert_allclose(scores, np.loadtxt(FIXTURES / "model-5-log-probs.txt"), atol=0.02)


def test_what_cannot_be_imported_is_named(export, tmp_path):
    def refused(message):
        with pytest.raises(InputError, match=message):
            open_model(folder)

    folder = shutil.copytree(export, tmp_path / "export")
    (folder / "vocab.txt").write_text("a 0\n<blk> 1\n")
    refused("do not fit the 2 tokens")
    (folder / "vocab.txt").unlink()
    refused("vocab.txt: no such file")
    (folder / "model.onnx").rename(folder / "encoder-model.onnx")
    for name in ("decoder_joint-model.onnx", "nemo128.onnx"):
        (folder / name).touch()
    refused("has no tokens.txt")
    for name in ("encoder-model.onnx", "decoder_joint-model.onnx"):
        (folder / name).unlink()
    (folder / "config.json").write_text(json.dumps({"model_type": "parakeet_ctc"}))
    refused("such as istupakov/parakeet-ctc-0.6b-onnx")
