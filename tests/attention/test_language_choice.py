"""Choosing the language of each phrase, and the notes about another one."""

import math
from typing import NamedTuple

import numpy as np
import pytest

from wordpath.attention.languages import LanguageChoice, LanguageWatch, Stretch, verdicts
from wordpath.audio.speech import STEP, STEP_SECONDS, Speech
from wordpath.base.errors import collecting_warnings
from wordpath.text.languages import ENGLISH

CODES = ("en", "de", "nl", "ru")


class Encoded(NamedTuple):
    """Each sample holds its language's number, and its fraction is the doubt about that."""

    samples: np.ndarray

    @property
    def language_log_probs(self):
        doubts, numbers = np.modf(self.samples[self.samples > 0])
        own = [np.where(numbers == x, 1 - doubts, doubts / 3).mean() for x in (1, 2, 3, 4)]
        return dict(zip(CODES, map(math.log, own), strict=True))

    def language_log_probs_between(self, start, end):
        return Encoded(self.samples[round(start * 16000) : round(end * 16000)]).language_log_probs


class Model:
    def encode(self, samples, roughly=False, voice=None):
        return Encoded(samples)


def speech_of(*phrases):
    """Each phrase has a code, a length in seconds and a doubt. Short pauses divide them."""
    levels = np.concatenate(
        [
            np.pad(np.full(round(seconds / STEP_SECONDS), CODES.index(code) + 1 + doubt), 4)
            for code, seconds, doubt in phrases
        ]
    )
    return Stretch.of(Model(), Speech(np.repeat(levels, STEP), 0, (0, 0), (levels > 0) * 1.0))


def languages(*phrases):
    found = LanguageChoice((), detects=True).stretches(Model(), speech_of(*phrases))
    return [(x.code, round(part.speech.end_seconds)) for part, x in found]


SURE, UNSURE = 0.002, 0.3


def test_an_utterance_is_cut_where_its_language_changes():
    said = ("en", 3, SURE), ("en", 2, SURE), ("de", 2, SURE), ("ru", 3, SURE), ("en", 2, SURE)
    assert languages(*said) == [("en", 6), ("de", 8), ("ru", 11), ("en", 13)]


def test_a_short_phrase_changes_the_language_only_on_good_evidence():
    assert languages(("de", 4, SURE), ("nl", 0.8, UNSURE), ("de", 4, SURE)) == [("de", 10)]
    assert ("nl", 5) in languages(("de", 4, SURE), ("nl", 0.8, SURE), ("de", 4, SURE))


def test_a_doubtful_utterance_keeps_the_language_and_a_clear_one_changes_it():
    choice, doubtful = LanguageChoice((), detects=True), speech_of(("nl", 3, UNSURE)).costs
    assert choice.choose(doubtful).code == "nl"
    assert LanguageChoice((), detects=False).choose(doubtful).code == "en"
    choice.heard("de", 60.0)
    assert choice.choose(doubtful).code == "de"
    assert choice.choose(speech_of(("en", 3, SURE)).costs).code == "en"


@pytest.mark.parametrize(
    ("said", "expected"),
    [
        ([("en", 3, SURE), ("nl", 3, UNSURE), ("en", 2, SURE), ("de", 0.7, SURE)], []),
        ([("de", 3, SURE)] * 5, ["0:00 sounds like German"]),
        (
            [("en", 61, SURE), ("de", 3, SURE), ("en", 3, SURE), ("ru", 3, SURE)],
            ["1:01 sounds like German", "1:07 sounds like Russian"],
        ),
        ([("en", 2, SURE), ("de", 2, SURE)] * 20, ["German"] * 10),
    ],
)
def test_each_stretch_in_another_language_gets_one_note(said, expected):
    watch = LanguageWatch(ENGLISH)
    with collecting_warnings() as notes:
        for verdict in verdicts(Model(), speech_of(*said), "en"):
            watch.hear(verdict)
    assert len(notes) == len(expected)
    assert all(x in y and "`--language auto`" in y for x, y in zip(expected, notes, strict=True))
