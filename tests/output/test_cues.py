"""Grouping words into subtitles."""

from itertools import pairwise

import pytest
from helpers import random_words

from wordpath.output.subtitles import cues
from wordpath.result import Word


def evenly(text, seconds=0.35):
    return [Word(x, i * seconds, (i + 1) * seconds, 1.0) for i, x in enumerate(text.split())]


@pytest.mark.parametrize("seed", range(20))
def test_cues_keep_every_word_and_can_be_read(seed):
    words = random_words(seed)
    found = cues(words)
    assert [word for cue in found for word in cue.words] == words
    for cue, following in pairwise(found):
        assert cue.text.split() == [word.word for word in cue.words]
        assert len(cue.lines) <= 2
        assert max(map(len, cue.lines)) <= 42
        assert cue.words[-1].end <= cue.end <= following.start
        assert cue.words[-1].end - cue.start <= 6
        assert cue.end - cue.start >= 1 - 1e-9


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
