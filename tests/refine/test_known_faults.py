"""Real recordings on which words were once looped, lost, miswritten or left in a wrong language."""

from itertools import groupby

import numpy as np
import pytest
import soxr
from helpers import read_audio

from wordpath import InputError, Recognizer, WordpathWarning
from wordpath.text.wer import scored_words

BASE = "openai/whisper-base"


@pytest.fixture(scope="module")
def faults(data):
    if not (folder := data.parent / "faults").is_dir():
        pytest.skip(f"the recordings of known faults are not in {folder}")
    return folder


@pytest.fixture(scope="module")
def systems(recognizer):
    alone = Recognizer(BASE, language="en")
    return {"default": recognizer, "base": Recognizer(refine=BASE), "alone": alone}


def as_it_is(samples):
    return samples


def shifted_and_quieter(samples):
    return np.pad(samples * 0.4, (2711, 0))


def by_telephone(samples):
    return soxr.resample(soxr.resample(samples, 16000, 8000), 8000, 16000)


@pytest.mark.parametrize(
    ("system", "change"),
    [
        ("default", as_it_is),
        ("base", as_it_is),
        ("base", shifted_and_quieter),
        ("base", by_telephone),
        ("alone", shifted_and_quieter),
    ],
)
def test_a_stutter_starts_no_loop_and_costs_no_speech(systems, faults, system, change):
    result = systems[system].transcribe(change(read_audio(faults / "loop.flac")), 16000)
    assert max(len(list(run)) for _, run in groupby(scored_words(result.text))) <= 6
    assert "haven't really been in" in result.text
    assert "have you had any nausea or vomiting" in result.text


@pytest.mark.parametrize("system", ["default", "base", "alone"])
def test_a_run_of_zeros_has_the_right_count(systems, faults, system):
    first, *zeros, last = systems[system].transcribe(faults / "digit_extra.flac").text.split()
    assert (first in ("four", "for"), zeros, last) == (True, ["zero"] * 14, "two")


def test_a_short_live_command_comes_out_whole(recognizer, faults):
    stream = recognizer.stream(partials=False)
    finals = stream.accept(read_audio(faults / "live_drop.flac")) + stream.finish()
    assert [final.text for final in finals] == ["set the lamp to fifty percent"]


@pytest.mark.parametrize("system", ["default", "base"])
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("an4/audio/cen7-mjwl-b.flac", "eight six two zero three eight seven"),
        ("an4/audio/cen6-menk-b.flac", "one five two one seven"),
        ("fsdd/audio/6_lucas_0.wav", "six"),
        ("phone/0b41e7d162844d45.flac", "is five zero seven zero zero zero one eight nine two"),
    ],
)
def test_no_digit_is_lost_or_doubled(systems, data, system, name, expected):
    text = systems[system].transcribe(data / name).text.replace(" oh ", " zero ")
    assert expected in text and text.count("zero") == expected.count("zero")


@pytest.mark.parametrize("system", ["default", "base", "alone"])
def test_a_hotword_is_not_written_where_it_was_not_said(systems, data, faults, system):
    transcribe, clip = systems[system].transcribe, data / "voices/common_voice_en_37170495.mp3"
    assert "first supervisor and" in transcribe(clip, hotwords=faults / "names.txt").text
    result = transcribe(faults / "device.flac", hotwords=faults / "devices.txt")
    assert result.text == "turn on the bedroom light"


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("../data/phone/0e2ad0dd8a6f4f83.flac", "733 First Street"),
        ("../data/phone/0b41e7d162844d45.flac", "507-000-1892"),
        ("cents.flac", "$40.09"),
        ("mixed_form.flac", "192.168.1.20"),
        ("time.flac", "7:05 am and again at 10 to 11"),
        ("email.flac", "john@gmail.com"),
        ("commas.flac", "that is not what I said."),
    ],
)
def test_the_written_form_needs_no_mending(recognizer, faults, name, expected):
    assert expected in recognizer.transcribe(faults / name, written=True).text


@pytest.mark.parametrize("refine", ["auto", False])
def test_percent_has_one_spelling(faults, refine):
    assert Recognizer(refine=refine).transcribe(faults / "per_cent.flac").text.endswith(" percent")


def test_another_language_has_its_own_words_and_marks(data, faults):
    german = Recognizer(language="de").transcribe(faults / "percent_sign.flac")
    assert german.text.endswith("fünfzig prozent")
    clip = data / "languages/zh-CN/common_voice_zh-CN_18666863.mp3"
    text = Recognizer(language="zh").transcribe(clip, written=True).text
    assert "，" in text and not {",", " "} & set(text)


@pytest.mark.parametrize(
    ("name", "languages", "sentence"),
    [
        ("auto_drop.flac", ["en", "de", "en"], "Entschuldigen Sie, fährt dieser Zug nach"),
        ("auto_translate.flac", ["de", "ru"], "Садитесь, я подвезу вас на машине"),
    ],
)
def test_each_stretch_is_written_in_its_own_language(faults, name, languages, sentence):
    auto = Recognizer(language="auto")
    finals = list(auto.segments(faults / name, written=True))
    assert [final.language for final in finals] == languages
    assert finals[1].text.startswith(sentence)
    stream = auto.stream(partials=False)
    finals = stream.accept(read_audio(faults / name)) + stream.finish()
    assert [code for code, _ in groupby(final.language for final in finals)] == languages


@pytest.mark.parametrize("system", ["default", "alone"])
def test_a_stretch_in_another_language_gets_one_note(systems, faults, system):
    with pytest.warns(WordpathWarning, match="0:04 sounds like German.*--language auto") as notes:
        systems[system].transcribe(faults / "auto_drop.flac")
    assert len(notes) == 1


def test_a_translation_has_the_times_of_its_speech(recognizer, faults):
    path = faults / "auto_translate.flac"
    first, second = Recognizer(language="auto").segments(path)
    result = recognizer.transcribe(path, translate=True)
    assert result.language == "en" and result.text.isascii()
    for word, spoken in (("majority", first), ("you", second)):
        [found] = [x for x in result.words if x.word == word]
        assert spoken.words[0].start < found.start < spoken.words[-1].end
    stream = recognizer.stream(translate=True)
    results = [x for part in np.array_split(read_audio(path), 4) for x in stream.accept(part)]
    results += stream.finish()
    assert all(x.text.isascii() for x in results) and any(not x.is_final for x in results)
    assert "majority" in " ".join(x.text for x in results if x.is_final)


def test_only_a_multilingual_whisper_translates(faults):
    with pytest.raises(InputError, match="multilingual Whisper"):
        Recognizer("sphinx:en-us").transcribe(faults / "cents.flac", translate=True)
