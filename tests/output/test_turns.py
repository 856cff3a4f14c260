"""Speakers in each output format."""

import json
import re
from dataclasses import replace
from itertools import pairwise

import av
import pytest
from helpers import random_words, spoken_by

from wordpath import Result, Word
from wordpath.output.cues import cues
from wordpath.output.formats import Format, render
from wordpath.output.turns import turns


def said(speaker, start, text):
    return [
        Word(x, start + i / 4, start + (i + 1) / 4, 1.0, speaker=speaker)
        for i, x in enumerate(text.split())
    ]


TALK = [*said("1", 3601, "Is it <b>?"), *said("2", 3602, "Yes."), *said("1", 3603, "Good. I")]
TALK += said("1", 3605, "see.")


def rendered(words, form):
    return render(Result(" ".join(x.word for x in words), words), "a b.mp3", Format(form), 3606)


def test_a_transcript_has_a_paragraph_for_each_turn():
    assert rendered(TALK, "transcript") == (
        "[01:00:01] Speaker 1: Is it <b>?\n\n"
        "[01:00:02] Speaker 2: Yes.\n\n"
        "[01:00:03] Speaker 1: Good. I see.\n"
    )
    assert rendered(TALK, "text").splitlines()[1] == "Speaker 2: Yes."


@pytest.mark.parametrize("speaker", [None, "1"])
def test_a_long_speech_is_cut_into_paragraphs_at_sentences(speaker):
    words = [replace(word, speaker=speaker) for word in random_words(0, 1000)]
    paragraphs = rendered(words, "transcript").split("\n\n")
    heading = r"\[\d\d:\d\d:\d\d\] Speaker 1: " if speaker else ""
    texts = [re.fullmatch(rf"{heading}(.*)\n?", paragraph)[1] for paragraph in paragraphs]
    assert " ".join(texts).split() == [word.word for word in words]
    assert all(30 < len(text.split()) <= (250 if speaker else 100) for text in texts)
    assert all(text.endswith("end.") for text in texts[:-1])


def test_rttm_has_a_line_for_each_stretch_of_speech():
    assert rendered(TALK, "rttm").splitlines() == [
        f"SPEAKER a_b 1 {times} <NA> <NA> {speaker} <NA> <NA>"
        for speaker, times in [
            (1, "3601.000 0.750"),
            (2, "3602.000 0.250"),
            (1, "3603.000 0.500"),
            (1, "3605.000 0.250"),
        ]
    ]


def test_json_has_speakers_only_if_they_were_asked_for():
    assert [x["speaker"] for x in json.loads(rendered(TALK, "json"))["words"]] == list("1112111")
    assert "speaker" not in rendered(random_words(0), "json")


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        ("srt", ["Speaker 1: Is it \u2039b\u203a?", "Speaker 2: Yes."]),
        ("vtt", ["<v Speaker 1>Is it &lt;b&gt;?", "<v Speaker 2>Yes."]),
    ],
)
def test_ffmpeg_reads_the_speaker_of_each_cue(form, expected, tmp_path):
    (path := tmp_path / f"talk.{form}").write_text(rendered(TALK, form), "utf-8")
    with av.open(str(path)) as file:
        assert [bytes(cue).decode() for cue in file.demux() if cue.size][:2] == expected


@pytest.mark.parametrize("seed", range(10))
def test_each_cue_has_one_speaker_and_room_for_the_name(seed):
    found = cues(words := spoken_by(random_words(seed), seed), labelled=True)
    assert [word for cue in found for word in cue.words] == words
    for cue, following in pairwise(found):
        [speaker] = {word.speaker for word in cue.words}
        assert cue.text.split() == ["Speaker", f"{speaker}:", *(word.word for word in cue.words)]
        assert len(cue.lines) <= 2
        assert max(map(len, cue.lines)) <= 42
        assert cue.words[-1].end <= cue.end <= following.start


def test_phrases_stay_whole_where_people_talk_at_once():
    words = [*said("1", 0, "I think we should go"), *said("2", 0.4, "oh no"), *said("2", 3, "Stay")]
    words.sort(key=lambda word: word.start)
    assert [turn.text for turn in turns(words)] == ["I think we should go", "oh no Stay"]
    first, *later = cues(words)
    assert all(cue.end >= cue.words[-1].end for cue in (first, *later))
    assert (first.text, later[0].start) == ("I think we should go", first.end)


@pytest.mark.parametrize("form", ["transcript", "rttm", "srt"])
def test_no_words_give_no_text(form):
    assert rendered([], form) == ""
