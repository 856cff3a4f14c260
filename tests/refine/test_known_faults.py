"""Real recordings on which Whisper has looped, lost words or written an unsaid hotword."""

from itertools import groupby

import numpy as np
import pytest
import soxr
from helpers import read_audio

from wordpath import Recognizer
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
