"""Speaker labels on real voices, in the library and in the commands."""

import csv
import json
import re
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
from helpers import DEMO, FIXTURES, dialogue, read_audio, run, silence, write_audio, write_channels
from rapidfuzz.distance import Levenshtein

from wordpath import InputError, Recognizer, WordpathWarning, transcribe_batch
from wordpath.text.wer import scored_words

TINY = {"model": FIXTURES / "model-1", "graph": FIXTURES / "graph-1"}


@pytest.fixture(scope="module")
def unrefined(cache):
    return Recognizer(refine=False)


@pytest.fixture(scope="module")
def talk(data):
    return dialogue(data)


def turns_of(words):
    return [speaker for speaker, _ in groupby(word.speaker for word in words)]


def unlabelled(words):
    return [replace(word, speaker=None) for word in words]


def finals_of(stream, audio, size):
    results = [
        x for first in range(0, len(audio), size) for x in stream.accept(audio[first:][:size])
    ]
    return [result for result in results + stream.finish() if result.is_final]


def test_an_interview_has_its_turns_even_the_shortest(recognizer, data):
    audio = read_audio(data / "interviews" / "RES0198.mp3")[: 90 * 16000]
    words = recognizer.transcribe(audio, 16000, written=True, speakers="auto").words
    with open(data / "interviews" / "RES0198.turns.tsv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
    said = [(x, "1" if y["speaker"] == "D" else "2") for y in rows for x in scored_words(y["text"])]
    found = [(x, word.speaker) for word in words for x in scored_words(word.word)]
    said = said[: len(found)]
    blocks = Levenshtein.editops(*([x for x, _ in y] for y in (said, found))).as_matching_blocks()
    pairs = [(said[x.a + i], found[x.b + i]) for x in blocks for i in range(x.size)]
    assert len(pairs) > 120
    assert sum(a != b for a, b in pairs) <= 0.03 * len(pairs)
    assert 1 in [len(list(turn)) for _, turn in groupby(words, lambda word: word.speaker)]


def test_a_reader_who_acts_voices_is_one_speaker(unrefined, data):
    audio = read_audio(data / "long" / "7697-105815.flac")[: 120 * 16000]
    assert turns_of(unrefined.transcribe(audio, 16000, speakers="auto").words) == ["1"]


def test_speakers_change_no_word_and_a_given_number_is_obeyed(unrefined, talk):
    plain = unrefined.transcribe(talk.mixed, 16000)
    assert turns_of(plain.words) == [None]
    found = unrefined.transcribe(talk.mixed, 16000, speakers="auto")
    assert (found.text, unlabelled(found.words)) == (plain.text, plain.words)
    assert turns_of(found.words) == list("1212")
    parts = unrefined.segments(talk.mixed, 16000, speakers=2)
    assert [word for part in parts for word in part.words] == found.words
    for count in (1, 3):
        words = unrefined.transcribe(talk.mixed, 16000, speakers=count).words
        assert list(dict.fromkeys(turns_of(words))) == list("123")[:count]


@pytest.mark.parametrize("model", ["openai/whisper-tiny", "zipformer-3m"])
def test_other_kinds_of_model_and_a_speaker_model_of_ones_own(model, data, talk):
    recognizer = Recognizer(
        model if "/" in model else data / "models" / model,
        speaker_model=data / "models" / "speakers" / "campplus.onnx",
    )
    assert turns_of(recognizer.transcribe(talk.mixed, 16000, speakers="auto").words) == list("1212")


def test_a_stream_keeps_its_speakers_however_it_is_sliced(unrefined, talk):
    whole, sliced = (
        finals_of(unrefined.stream(speakers="auto", partials=False), talk.mixed, size)
        for size in (len(talk.mixed), 1234)
    )
    assert whole == sliced
    assert turns_of(word for final in whole for word in final.words) == list("1212")


@pytest.mark.parametrize("live", [False, True], ids=["recording", "live"])
def test_channels_are_merged_and_what_leaks_is_written_once(unrefined, talk, live):
    sides = talk.sides[:, ::-1]  # The first to speak is on the second channel.
    leaky = sides + 0.2 * np.pad(sides[:, ::-1], ((1600, 0), (0, 0)))[: len(sides)]
    if live:
        finals = finals_of(unrefined.stream(speakers="channels"), leaky, 8000)
    else:
        finals = [unrefined.transcribe(leaky, 16000, speakers="channels")]
    words = [word for final in finals for word in final.words]
    assert turns_of(words) == list("1212")
    assert [word.start for word in words] == sorted(word.start for word in words)
    text = " ".join(final.text for final in finals).split()
    assert text == [word.word for word in words]
    assert Levenshtein.distance(text, talk.text.split()) <= 0.08 * len(text)


def test_both_sides_are_written_when_they_talk_at_once(unrefined, talk):
    first, second = (np.trim_zeros(side)[: 4 * 16000] for side in talk.sides.T)
    result = unrefined.transcribe(np.stack([first, second / 10], 1), 16000, speakers="channels")
    sides = {" ".join(x.word for x in result.words if x.speaker == y) for y in "12"}
    assert sides == {unrefined.transcribe(side, 16000).text for side in (first, second / 10)}


def test_equal_channels_are_written_once_with_a_warning(unrefined, talk):
    with pytest.warns(WordpathWarning, match="Channel 2 only repeats another.*--speakers auto"):
        words = unrefined.transcribe(np.stack([talk.mixed] * 2), 16000, speakers="channels").words
    assert unlabelled(words) == unrefined.transcribe(talk.mixed, 16000).words


def test_a_rejected_command_and_silence_have_no_speakers(unrefined, speech):
    assert unrefined.transcribe(DEMO, grammar=["stop"], speakers="auto").rejected
    assert unrefined.transcribe(silence(3), 16000, speakers=2).words == []
    assert unrefined.transcribe(np.zeros((0, 2)), 16000, speakers="channels").words == []
    sides = np.stack([speech, silence(len(speech) / 16000)])
    assert unrefined.transcribe(sides, 16000, grammar=["stop"], speakers="channels").rejected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"speakers": x}, "speakers must be") for x in (0, 51, 2.5, True, "two", [2])),
        ({"speakers": "channels"}, "demo.flac: The audio has one channel"),
        ({"speakers": "channels", "channel": 1}, "Leave --channel out"),
        ({"speakers": "channels", "nbest": 2}, "--channel each"),
    ],
)
def test_a_wrong_request_names_the_remedy(options, message):
    with pytest.raises(InputError, match=message):
        Recognizer(**TINY).transcribe(DEMO, **options)


def test_the_commands_write_speakers(unrefined, talk, tmp_path):
    textgrid = pytest.importorskip("praatio.textgrid")
    mono = write_audio(tmp_path / "talk.wav", talk.mixed)
    stereo = write_channels(tmp_path / "call.wav", talk.sides.T)
    command = ["transcribe", "--refine", "off"]
    transcript, _ = run(*command, mono, "--speakers", 2, "--format", "transcript")
    assert re.findall(r"(?m)^\[00:00:\d\d\] Speaker (\d): \w", transcript) == list("1212")
    rttm, _ = run(*command, mono, "--format", "rttm")
    assert [x for x, _ in groupby(line.split()[7] for line in rttm.splitlines())] == list("1212")
    run(
        *command, stereo, "--speakers", "channels", "--format", "textgrid", "--output-dir", tmp_path
    )
    grid = textgrid.openTextgrid(tmp_path / "call.TextGrid", includeEmptyIntervals=False)
    assert grid.tierNames == ("Speaker 1", "Speaker 2")
    assert all(len(tier.entries) > 15 for tier in grid.tiers)
    listen = ["listen", "--stdin", "--refine", "off", "--speakers"]
    lines, _ = run(*listen, "channels", stdin=stereo.read_bytes())
    assert [x for x, _ in groupby(re.findall(r"(?m)^Speaker (\d): ", lines))] == list("1212")
    lines, _ = run(*listen, "auto", "--format", "json", stdin=mono.read_bytes())
    for result in map(json.loads, lines.splitlines()):
        assert all(("speaker" in word) == result["is_final"] for word in result["words"])


def test_a_cluster_finds_the_speakers_of_each_recording(unrefined, data, talk, tmp_path):
    distributed = pytest.importorskip("distributed")
    paths = [write_audio(tmp_path / "talk.wav", talk.mixed), DEMO]
    options = {"refine": False, "speakers": "auto", "speaker_model": data / "models" / "speakers"}
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        items = list(transcribe_batch(paths, scheduler=cluster.scheduler_address, **options))
    assert [turns_of(item.result.words) for item in items] == [list("1212"), ["1"]]
