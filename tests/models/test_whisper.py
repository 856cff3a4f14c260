"""Whisper as we write it in ONNX, against transformers."""

import json
import shutil

import numpy as np
import pytest
from helpers import DEMO_TEXT, FIXTURES, log_softmax
from tiny_models import save_whisper, torch

from wordpath import InputError
from wordpath.attention.guards import free_reading
from wordpath.models.interfaces import Request
from wordpath.models.registry import load_model
from wordpath.models.runtime import Runtime
from wordpath.models.sources.files import hub_files, local_files
from wordpath.models.whisper.importer import import_whisper
from wordpath.models.whisper.network import Padding
from wordpath.models.whispers import load_whisper
from wordpath.text.languages import ENGLISH
from wordpath.text.wer import scored_words

WHOLE_WINDOW = Padding(whole_seconds=30, samples=0)


def stored(files, folder):
    import_whisper(files, folder)
    return load_whisper(folder, Runtime())


def their_logits(source, samples, tokens):
    import transformers

    extractor = transformers.WhisperFeatureExtractor.from_pretrained(source)
    network = transformers.WhisperForConditionalGeneration.from_pretrained(source, dtype="float32")
    features = extractor(samples, sampling_rate=16000, return_tensors="pt").input_features
    with torch.no_grad():
        return network(features, decoder_input_ids=torch.tensor([tokens])).logits[0].numpy()


@pytest.fixture(scope="module")
def tiny_folder(tmp_path_factory):
    """openai/whisper-tiny in full precision."""
    folder = tmp_path_factory.mktemp("whisper") / "tiny"
    import_whisper(hub_files("openai/whisper-tiny", int8=False), folder)
    return folder


@pytest.fixture(scope="module")
def tiny(tiny_folder):
    return load_whisper(tiny_folder, Runtime())


def prompted(whisper, text):
    return whisper.vocabulary.prompt("en") + whisper.tokenize(text)


def test_the_fp32_form_gives_transformers_logits_with_and_without_the_cache(tiny, speech):
    tokens = prompted(tiny, " Welcome. This short recording")
    expected = their_logits("openai/whisper-tiny", speech, tokens)
    network = tiny.network
    audio = network.encode(speech, WHOLE_WINDOW)
    np.testing.assert_allclose(
        network.decode(audio, network.no_text, tokens)[0], expected, atol=5e-3
    )
    cache = network.decode(audio, network.no_text, tokens[:6]).cache
    rest = network.decode(audio, cache.only(np.arange(6) < 3), tokens[3:]).logits
    np.testing.assert_allclose(rest, expected[3:], atol=5e-3)


@pytest.mark.parametrize("bins", [80, 128])
@pytest.mark.parametrize("seconds", [0.01, 29.95, 30])
def test_a_folder_of_any_shape_gives_transformers_logits(bins, seconds, speech, tmp_path):
    save_whisper(tmp_path / "checkpoint", num_mel_bins=bins)
    whisper = stored(local_files(tmp_path / "checkpoint", int8=False), tmp_path / "stored")
    samples, network = np.resize(speech[20_000:], round(16000 * seconds)), whisper.network
    tokens = prompted(whisper, " ab")
    logits = network.decode(network.encode(samples, WHOLE_WINDOW), network.no_text, tokens).logits
    np.testing.assert_allclose(
        logits, their_logits(tmp_path / "checkpoint", samples, tokens), atol=1e-3
    )


def test_a_draft_saves_calls_and_never_changes_the_scores(tiny, speech, monkeypatch):
    encoded, calls, decode = tiny.encode(speech), [], tiny.network.decode
    plain = free_reading(encoded.scorer(Request(ENGLISH)).log_probs, 99)
    monkeypatch.setattr(tiny.network, "decode", lambda *x: calls.append(1) or decode(*x))
    for draft, most_calls in ((plain.tokens, 2), (tuple(tiny.tokenize(" another thing")), 99)):
        calls.clear()
        (scorer := encoded.scorer(Request(ENGLISH))).expect(draft)
        guided = free_reading(scorer.log_probs, 99)
        assert guided.tokens == plain.tokens and len(calls) <= most_calls
        assert guided.cost == pytest.approx(plain.cost, abs=1e-2)


def test_a_guess_never_costs_a_step_of_its_own(tiny, speech, monkeypatch):
    scorer, steps, decode = tiny.encode(speech).scorer(Request(ENGLISH)), [], tiny.network.decode
    monkeypatch.setattr(tiny.network, "decode", lambda *x: steps.append(len(x[2])) or decode(*x))
    scorer.expect((), (5, 6))
    scorer.expect((5,), (6, 7))
    scorer.expect((5, 6), (7, 8))
    scorer.log_probs([(5, 6, 7)])
    assert steps == [3]


def test_pauses_at_half_the_rate_keep_the_scores_and_the_times(tiny, speech):
    samples = np.concatenate([np.pad(speech, (0, 32_000))] * 2)
    pauses = np.flatnonzero(np.arange(0, len(samples), 320) % (len(samples) // 2) >= len(speech))
    network, padding = tiny.network, Padding(1.0, 100, tiny.sinks)
    tokens = prompted(tiny, f" {DEMO_TEXT}. {DEMO_TEXT}")
    whole, thin = (network.encode(samples, padding, x) for x in ((), pauses))
    assert 0.35 < (len(whole.bias) - len(thin.bias)) / len(pauses) <= 0.5  # Sinks all stay.
    assert np.exp(thin.bias).sum() == pytest.approx(1500)
    expected, found = (network.decode(x, network.no_text, tokens) for x in (whole, thin))
    exact, near = log_softmax(expected.logits), log_softmax(found.logits)
    assert (np.exp(exact) * (exact - near)).sum(axis=1).mean() < 0.01
    peaks = [x.attention[4:].argmax(axis=1) for x in (expected, found)]
    assert np.quantile(np.abs(peaks[0] - peaks[1]), 0.9) <= 1
    np.testing.assert_allclose(*(x.attention.sum(axis=1) for x in (expected, found)), atol=0.1)
    hidden = thin.between(0, len(samples) / 32_000).bias < -1
    assert np.exp(thin.bias[hidden]).sum() == pytest.approx(len(thin.heard) / 2, abs=2)


def test_earlier_text_is_read_and_only_conversation_gets_the_verbatim_sample(tiny, speech):
    encoded = tiny.encode(speech)
    rooms = [
        encoded.scorer(Request(ENGLISH, context=x)).most_tokens
        for x in ("", "Yes.", "Yeah.", "a " * 999)
    ]
    assert rooms[0] - rooms[1] == 3 and rooms[1] - rooms[2] > 10 and rooms[0] - rooms[3] == 65


def test_the_attention_is_that_of_transformers_alignment_heads(tiny, speech):
    import transformers

    name, tokens = "openai/whisper-tiny", prompted(tiny, " Welcome. This short")
    network = transformers.WhisperForConditionalGeneration.from_pretrained(
        name, attn_implementation="eager"
    )
    extractor = transformers.WhisperFeatureExtractor.from_pretrained(name)
    features = extractor(speech, sampling_rate=16000, return_tensors="pt").input_features
    with torch.no_grad():
        layers = network(
            features, decoder_input_ids=torch.tensor([tokens]), output_attentions=True
        ).cross_attentions
    heads = [layers[layer][0, head] for layer, head in network.generation_config.alignment_heads]
    audio = tiny.network.encode(speech, WHOLE_WINDOW)
    ours = tiny.network.decode(audio, tiny.network.no_text, tokens).attention
    np.testing.assert_allclose(ours, np.mean(heads, axis=0)[:, : len(audio.heard)], atol=1e-3)


def test_prefixes_that_share_a_cache_score_as_each_alone(tiny_folder, speech):
    """The walk is long and bushy enough for the cache to drop its dead branches."""
    encoded = load_model(tiny_folder, Runtime())[0].encode(speech[:32_000])
    shared, rng, live = encoded.scorer(Request(ENGLISH)), np.random.default_rng(0), [()]
    for _ in range(18):
        live = [(*live[rng.integers(len(live))], int(rng.integers(300, 900))) for _ in range(5)]
        rows = shared.log_probs(live)
    alone = encoded.scorer(Request(ENGLISH)).log_probs(live[-1:])
    np.testing.assert_allclose(rows[-1], alone[0], atol=2e-3)


def test_the_sinks_bring_a_sample_of_the_padding_nearer_to_the_whole(tiny, speech):
    network, tokens = tiny.network, prompted(tiny, " Welcome.")
    whole, plain, with_sinks = (
        log_softmax(network.decode(network.encode(speech[:16_000], x), network.no_text, tokens)[0])
        for x in (WHOLE_WINDOW, Padding(0.5, 108), Padding(0.5, 60, network.find_sinks()))
    )
    divergences = [(np.exp(whole) * (whole - x)).sum() for x in (plain, with_sinks)]
    assert divergences[1] < divergences[0] / 2


def test_a_whisper_in_model_format_5_still_opens(speech):
    model = load_model(FIXTURES / "whisper-model-5", Runtime())[0]
    rows = model.encode(speech).scorer(Request(ENGLISH)).log_probs([(), (0,), (0, 1)])
    expected = np.loadtxt(FIXTURES / "whisper-model-5-log-probs.txt")
    np.testing.assert_allclose(rows, expected, atol=0.02)


def test_whoever_may_read_a_stored_model_may_read_its_weights(tmp_path):
    save_whisper(tmp_path / "checkpoint")
    import_whisper(local_files(tmp_path / "checkpoint", int8=True), tmp_path / "stored")
    modes = {path.name: path.stat().st_mode for path in (tmp_path / "stored").iterdir()}
    assert modes["encoder.weights"] == modes["encoder.onnx"]


@pytest.mark.parametrize("size", ["tiny", "base", "small"])
def test_each_size_reads_a_short_clip_in_int8_without_looping(size, speech):
    whisper = load_whisper(f"openai/whisper-{size}", Runtime())
    for samples, text in ((speech, DEMO_TEXT), (speech[:12_800], "welcome")):
        tokens = free_reading(whisper.encode(samples).scorer(Request(ENGLISH)).log_probs, 99).tokens
        assert scored_words(b"".join(map(whisper.token_bytes, tokens)).decode()) == text.split()


@pytest.mark.usefixtures("tiny")  # the checkpoint is downloaded
def test_offline_a_checkpoint_in_hugging_faces_cache_is_enough(monkeypatch, tmp_path):
    monkeypatch.setenv("WORDPATH_CACHE", str(tmp_path))
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    assert load_whisper("openai/whisper-tiny", Runtime()).network.window_seconds == 30


def test_whisper_format_1_still_opens(speech):
    whisper = load_whisper(FIXTURES / "whisper-1", Runtime())
    audio = whisper.network.encode(speech, WHOLE_WINDOW)
    logits, _, attention = whisper.network.decode(
        audio, whisper.network.no_text, prompted(whisper, "")
    )
    assert attention.shape == (len(logits), len(audio.heard))
    assert (attention > 0).all() and (attention.sum(axis=1) <= 1.001).all()
    np.testing.assert_allclose(logits, np.loadtxt(FIXTURES / "whisper-1-logits.txt"), atol=0.02)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (
            lambda x: (x / "config.json").write_text(json.dumps({"model_type": "bert"})),
            "not a Whisper",
        ),
        (
            lambda x: shutil.move(x / "model.safetensors", x / "pytorch_model.bin"),
            "Pickled weights",
        ),
        (lambda x: (x / "model.safetensors").write_bytes(b"cut"), "cannot be read"),
        (lambda x: (x / "tokenizer.json").write_text("{"), "tokenizer.json"),
    ],
    ids=["another model", "pickled", "cut short", "tokenizer"],
)
def test_a_folder_that_is_not_a_whole_whisper_is_named(damage, message, tmp_path):
    save_whisper(tmp_path)
    damage(tmp_path)
    with pytest.raises(InputError, match=message):
        load_whisper(tmp_path, Runtime())
