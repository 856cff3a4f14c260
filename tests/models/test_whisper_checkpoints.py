"""Whisper checkpoints as people have them: fine-tuned, distilled, and converted for other tools."""

import json
import re
import shutil
import struct

import numpy as np
import pytest
from helpers import manifest_rows, read_audio, silence
from mock_hub import NAME, serving_hub
from safetensors.numpy import load_file, save_file
from test_whisper import WHOLE_WINDOW, prompted, stored, their_logits
from tiny_models import save_whisper

from wordpath import InputError, Recognizer
from wordpath.models.runtime import Runtime
from wordpath.models.sources.files import hub_files, local_files
from wordpath.models.whisper.intent import intent
from wordpath.models.whispers import load_whisper

EN, RU, TRANSLATE, TRANSCRIBE, NO_SPEECH = 50259, 50263, 50358, 50359, 50362
PLAIN = {
    "encoder_layers": 32,
    "decoder_layers": 32,
    "forced_decoder_ids": [[1, EN], [2, TRANSCRIBE]],
}
DISTILLED = PLAIN | {"decoder_layers": 2}


@pytest.fixture(scope="module")
def vocabulary():
    return load_whisper("openai/whisper-tiny", Runtime()).vocabulary


@pytest.mark.parametrize(
    ("config", "generation", "card", "name", "expected"),
    [
        (PLAIN, {}, [], "a", ([], False, False)),
        (
            PLAIN,
            {"forced_decoder_ids": [[1, None], [2, TRANSCRIBE]]},
            None,
            "a",
            ([], False, False),
        ),
        (PLAIN, {"language": "russian", "task": "transcribe"}, [], "a", (["ru"], False, False)),
        (PLAIN, {"language": "<|jw|>", "task": "translate"}, ["en"], "a", (["jv"], False, True)),
        (PLAIN, {"forced_decoder_ids": [[1, RU], [2, TRANSLATE]]}, [], "a", (["ru"], False, True)),
        (PLAIN | {"forced_decoder_ids": [[1, RU]]}, {}, [], "a", (["ru"], False, False)),
        (PLAIN, {}, ["nb", "sv-SE", "multilingual"], "a", (["no", "sv"], False, False)),
        (PLAIN, {}, ["en"], "a", (["en"], False, False)),
        (DISTILLED, {"language": "<|en|>"}, [], "a", (["en"], True, False)),
        (DISTILLED, {}, [], "distil-whisper/distil-large-v3.5", ([], True, False)),
        (DISTILLED, {"language": "<|en|>"}, ["de"], "b/distil-large-v3", (["de"], False, False)),
    ],
)
def test_what_a_checkpoint_is_for(config, generation, card, name, expected, vocabulary):
    card = list(vocabulary.languages) if card is None else card
    assert tuple(intent(config, generation, card, name, vocabulary).values()) == expected


def tiny_copy(folder, **generation):
    names = ["config.json", "generation_config.json", "tokenizer.json", "model.safetensors"]
    source = hub_files("openai/whisper-tiny", True).fetch(names)
    folder.mkdir()
    for name in names:
        shutil.copyfile(source / name, folder / name)
    path = folder / "generation_config.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | generation))
    return folder


@pytest.mark.filterwarnings("ignore:The speech at")
def test_a_checkpoints_language_holds_unless_another_is_named(data, tmp_path):
    (tiny_copy(folder := tmp_path / "tuned") / "README.md").write_text(
        "---\nlanguage:\n- ru\n---\n"
    )
    german = read_audio(data / "languages/de/common_voice_de_18415389.mp3")
    for language, found in ((None, "ru"), ("de", "de"), ("auto", "de")):
        assert Recognizer(folder, language=language).transcribe(german, 16000).language == found
    engine = Recognizer(folder)._engine.detecting()  # The server does this for an upload.
    assert engine.transcribe([german], engine.prepare()).language == engine.languages[0] == "ru"


def test_a_checkpoint_that_translates_does_so(data, tmp_path):
    recognizer = Recognizer(tiny_copy(tmp_path / "tuned", language="german", task="translate"))
    result = recognizer.transcribe(data / "languages/de/common_voice_de_18415389.mp3")
    assert result.language == "en" and "nicht" not in result.text != ""


def test_a_distilled_checkpoint_refuses_other_languages(speech, tmp_path):
    folder = tiny_copy(tmp_path / "distil-large-v3")
    assert Recognizer(folder).transcribe(speech, 16000).text.startswith("welcome")
    with pytest.raises(InputError, match="is for English, and not for German"):
        Recognizer(folder, language="de")


def test_a_whisper_that_never_says_no_speech_writes_no_more_for_noise(data, speech, tmp_path):
    weights = load_file(path := tiny_copy(folder := tmp_path / "turbo") / "model.safetensors")
    weights["proj_out.weight"] = weights["model.decoder.embed_tokens.weight"].copy()
    weights["proj_out.weight"][NO_SPEECH] = weights["proj_out.weight"][0]
    save_file(weights, path)
    recognizer = Recognizer(folder, language="en")
    assert recognizer.model.encode(silence(1)).no_speech_prob is None
    original = Recognizer("openai/whisper-tiny", language="en")
    assert original.model.encode(silence(1)).no_speech_prob > 0.5
    noises = [path for path, _ in manifest_rows(data / "nonspeech")]
    own, usual = (sum(len(y.transcribe(x).words) for x in noises) for y in (recognizer, original))
    assert own <= usual
    assert recognizer.transcribe(speech[:12_800], 16000).text == "welcome"


def test_an_untied_output_layer_gives_transformers_logits_and_its_lack_is_refused(speech, tmp_path):
    save_whisper(folder := tmp_path / "checkpoint", tie_word_embeddings=False)
    whisper = stored(local_files(folder, int8=False), tmp_path / "stored")
    network, tokens = whisper.network, prompted(whisper, " ab")
    logits = network.decode(network.encode(speech, WHOLE_WINDOW), network.no_text, tokens).logits
    np.testing.assert_allclose(logits, their_logits(folder, speech, tokens), atol=1e-3)
    weights = load_file(folder / "model.safetensors")
    save_file(
        {x: y for x, y in weights.items() if "proj_out" not in x}, folder / "model.safetensors"
    )
    with pytest.raises(InputError, match=r"lacks 'proj_out\.weight'"):
        Recognizer(folder)


def ggml(tokens, layers, text_layers, bins):
    return struct.pack("<11i", 0x67676D6C, tokens, 1500, 0, 0, layers, 448, 0, 0, text_layers, bins)


CTRANSLATE2 = {"model.bin": b"", "config.json": b"{}", "vocabulary.json": b"[]"}
ADAPTER = {
    "adapter_config.json": b'{"base_model_name_or_path": "a/b"}',
    "adapter_model.safetensors": b"",
}


@pytest.mark.parametrize("option", ["model", "refine"])
@pytest.mark.parametrize(
    ("name", "files", "advice"),
    [
        ("large-v3", None, "name openai/whisper-large-v3."),
        ("turbo", None, "name openai/whisper-large-v3-turbo."),
        ("base.en", None, "name openai/whisper-base.en."),
        ("distil-large-v3", None, "name distil-whisper/distil-large-v3."),
        ("faster-whisper-medium.en", CTRANSLATE2, "openai/whisper-medium.en on"),
        (
            "models--Systran--faster-distil-whisper-large-v2/snapshots/1",
            CTRANSLATE2,
            "distil-whisper/distil-large-v2 on",
        ),
        ("database", CTRANSLATE2, "faster-whisper, whose format is not read"),
        ("models", {"ggml-large-v3-turbo-q5_0.bin": b""}, "openai/whisper-large-v3-turbo on"),
        ("weights.bin", ggml(51864, 6, 6, 80), "openai/whisper-base.en on"),
        ("weights.bin", ggml(51866, 32, 4, 128), "openai/whisper-large-v3-turbo on"),
        ("lora", ADAPTER, "PEFT adapter for a/b"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_another_tools_whisper_is_refused_with_the_name_to_use(
    option, name, files, advice, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    contents = (
        {name: files}
        if isinstance(files, bytes)
        else {f"{name}/{x}": y for x, y in (files or {}).items()}
    )
    for path, content in contents.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_bytes(content)
    with pytest.raises(InputError, match=re.escape(advice)):
        Recognizer(name) if option == "model" else load_whisper(name, Runtime())


@pytest.mark.parametrize("statuses", [{}, {"api": 403}], ids=["listed", "on a mirror"])
def test_faster_whispers_model_on_the_hub_is_refused_before_its_download(
    statuses, tmp_path, monkeypatch
):
    with serving_hub(monkeypatch, tmp_path) as hub:
        hub.commit(CTRANSLATE2)
        hub.statuses = statuses
        with pytest.raises(InputError, match="converted for faster-whisper"):
            Recognizer(NAME)
    assert "model.bin" not in hub.downloads
