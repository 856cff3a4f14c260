"""The default model as we write it in ONNX, against transformers."""

import shutil

import numpy as np
import pytest
from helpers import DEMO_TEXT, FIXTURES, assert_no_word_lost_or_doubled, open_model, silence
from tiny_models import their_log_probs

from wordpath import InputError, Recognizer
from wordpath.models.onnx.builder import quantize
from wordpath.models.registry import DEFAULT_MODEL, import_model
from wordpath.models.wav2vec2.model import HISTORY_FRAMES, LOOK_AHEAD_FRAMES


@pytest.fixture(scope="module")
def fp32(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fp32") / "model"
    import_model(DEFAULT_MODEL, folder, int8=False)
    return open_model(folder, None)


def test_the_fp32_form_gives_transformers_scores(fp32, speech):
    for samples in (speech, speech[:7777] * 0.05 + 0.1):
        expected = their_log_probs(DEFAULT_MODEL, samples)
        np.testing.assert_allclose(fp32.log_probs(samples), expected, atol=0.01)


def test_the_int8_form_stays_close_to_fp32(fp32, recognizer, speech):
    exact, quantized = fp32.log_probs(speech), recognizer.model.log_probs(speech)
    assert (exact.argmax(axis=1) == quantized.argmax(axis=1)).mean() > 0.96
    assert recognizer.decoder.decode(quantized).text == DEMO_TEXT


def test_int8_weights_cannot_overflow_a_cpu_without_vnni():
    weight = np.random.default_rng(0).normal(1, 1, (50, 128)).astype(np.float32)
    codes, scales = quantize(weight)
    assert 255 * np.abs(codes[::2].astype(int) + codes[1::2]).max() < 2**15
    assert (np.abs(codes * scales - weight.T) <= 0.501 * scales).all()


def test_models_of_format_1_still_open(speech):
    scores = open_model(FIXTURES / "model-1", 1).log_probs(speech[8000:12000])
    np.testing.assert_allclose(scores, np.loadtxt(FIXTURES / "model-1-log-probs.txt"), atol=1e-3)


def test_long_audio_is_scored_in_windows_with_no_word_lost(recognizer, speech):
    samples = np.tile(speech, 9)
    scores = recognizer.model.log_probs(samples)
    assert len(scores) == (len(samples) - 80) // 320 > 2000
    assert_no_word_lost_or_doubled(recognizer.decoder.decode(scores).text, f"{DEMO_TEXT} " * 9)


def test_audio_shorter_than_a_frame_has_no_scores(recognizer):
    assert recognizer.model.log_probs(silence(0.02)).shape == (0, 32)
    assert np.isfinite(recognizer.model.log_probs(silence(0.025))).all()


def test_the_first_block_of_a_stream_is_scored_as_a_whole_utterance_is(recognizer, speech):
    speech = speech[: 60 * 320 + 80]
    settled, tentative = recognizer.model.live_scorers()[0].advance(speech)
    assert not len(settled)
    np.testing.assert_array_equal(tentative, recognizer.model.log_probs(speech))


def test_chunks_settle_each_frame_once_and_keep_a_bounded_cache(recognizer, speech):
    scorer, samples = recognizer.model.live_scorers()[0], np.tile(speech, 2)
    pieces = [scorer.advance(samples[: len(samples) * part // 17]) for part in range(1, 18)]
    assert len(pieces[-1][1]) == LOOK_AHEAD_FRAMES
    scores = np.vstack([*(settled for settled, _ in pieces), pieces[-1][1]])
    assert len(scores) == (len(samples) - 80) // 320
    assert_no_word_lost_or_doubled(recognizer.decoder.decode(scores).text, f"{DEMO_TEXT} " * 2)
    assert scorer._past[0].shape[1] == HISTORY_FRAMES


def test_a_final_reuses_the_running_features(recognizer, speech, monkeypatch):
    network, frames = recognizer.model._network, []
    _, final = recognizer.model.live_scorers()
    final.begin_after(speech)
    final.work_ahead(speech)
    features = network.features
    monkeypatch.setattr(network, "features", lambda *x: frames.extend(y := features(*x)) or y)
    scores = final.log_probs(speech, slice(0, len(speech)))
    assert len(frames) < len(scores) / 2
    assert recognizer.decoder.decode(scores).text == DEMO_TEXT


def test_features_that_were_normalized_for_a_louder_voice_are_not_reused(recognizer, speech):
    _, final = recognizer.model.live_scorers()
    final.begin_after(100 * speech)
    final.work_ahead(short := speech[:32000])
    np.testing.assert_array_equal(
        final.log_probs(short, slice(0, len(short))), recognizer.model.log_probs(short)
    )


def test_features_of_samples_that_have_changed_since_are_not_reused(recognizer, speech):
    (_, used), (_, fresh) = recognizer.model.live_scorers(), recognizer.model.live_scorers()
    used.work_ahead(short := speech[:40000])
    changed, whole = np.append(short[:25000], -short[25000:]), slice(0, len(short))
    np.testing.assert_array_equal(used.log_probs(changed, whole), fresh.log_probs(changed, whole))


def test_a_graph_for_other_tokens_is_refused(toy_graph):
    with pytest.raises(
        InputError, match="built for another model: it has 29 tokens, and the model 4"
    ):
        Recognizer(FIXTURES / "model-1", toy_graph)


def test_a_model_cut_short_is_refused(tmp_path):
    folder = shutil.copytree(FIXTURES / "model-1", tmp_path / "model")
    (folder / "encoder.onnx").write_bytes((folder / "encoder.onnx").read_bytes()[:-1])
    with pytest.raises(InputError, match=r"encoder\.onnx is missing, cut short or altered"):
        Recognizer(folder, greedy=True)
