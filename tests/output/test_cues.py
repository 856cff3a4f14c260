"""Grouping words into subtitles."""

from itertools import pairwise

import pytest
from helpers import random_words

from wordpath.output.cues import cues
from wordpath.result import Word
from wordpath.settings import CueLimits


def evenly(text, seconds=0.35):
    return [Word(x, i * seconds, (i + 1) * seconds, 1.0) for i, x in enumerate(text.split())]


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize(("width", "count", "seconds"), [(42, 2, 7), (37, 1, 4), (20, 3, 5)])
def test_cues_keep_every_word_and_can_be_read(seed, width, count, seconds):
    words = random_words(seed)
    limits = CueLimits(max_line_width=width, max_line_count=count, max_cue_seconds=seconds)
    found = cues(words, limits=None if width == 42 else limits)
    assert [word for cue in found for word in cue.words] == words
    for cue, following in pairwise(found):
        assert cue.text.split() == [word.word for word in cue.words]
        assert len(cue.lines) <= count
        assert max(map(len, cue.lines)) <= width
        assert cue.words[-1].end <= cue.end <= following.start
        assert 1 - 1e-9 <= cue.end - cue.start <= seconds + 1e-9
        assert len(cue.text) <= 20 * (cue.end - cue.start) + 1e-6 or cue.end == following.start


@pytest.mark.parametrize("count", range(10, 60))
def test_no_word_is_left_alone_at_the_end(count):
    lengths = [len(cue.words) for cue in cues(evenly("some " * count))]
    assert max(lengths) - min(lengths) <= 1


def test_cues_break_at_sentences_and_pauses():
    text = "We left the house before it was light. Nobody saw us go, and nobody asked us why not."
    assert [cue.lines for cue in cues(evenly(text))] == [
        ["We left the house before it was light."],
        ["Nobody saw us go,", "and nobody asked us why not."],
    ]
    words = evenly("some " * 22)
    assert [len(cue.words) for cue in cues(words[:6] + words[9:])] == [6, 13]


def test_a_fast_cue_is_lengthened_into_the_pause_after_it():
    [cue] = cues(evenly("Nobody would ever believe something quite so unlikely.", 0.2))
    assert cue.end == pytest.approx(54 / 20)


@pytest.mark.parametrize(
    "text",
    [
        "She had never in her life seen|the inside of a large theatre.",
        "We drove all through the night|to New York City and slept there.",
        "The whole bill came to $5 million|for the new wing alone.",
        "they said that it would take|two hundred and twenty five more days",
        "We all went off to see Mr. Brown|about a dog last week.",
        "The children were playing outside|while their parents talked.",
    ],
)
def test_a_line_breaks_before_a_phrase_and_not_inside_one(text):
    [cue] = cues(evenly(text.replace("|", " ")))
    assert "|".join(cue.lines) == text
