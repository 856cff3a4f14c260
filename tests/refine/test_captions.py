"""Partials that Whisper corrects, and finals that follow each other, from made-up readings."""

import threading
from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import assert_times_are_sound, finished_background, prepare_search

from wordpath import Result, Word
from wordpath.attention.discourse import Discourse
from wordpath.attention.forms import WrittenWord
from wordpath.attention.recognition import Context
from wordpath.base.stopping import Background
from wordpath.graphs.runtime.storage import load_graph
from wordpath.kinds.frames.captions import Captions
from wordpath.stream.finishing import Partial

WORD_SECONDS = 0.4
SAID = "One, two. Three four five six seven eight nine ten eleven twelve."
GUESSED = "won too tree for fife sax heaven ate night tan leaven twelfth"


@pytest.fixture
def setup(toy_graph):
    return prepare_search(load_graph(toy_graph)).setup


def timed(text, start=0.0, until=np.inf, confidence=1.0):
    """Return the words that are over by a time. Word number i starts at i * WORD_SECONDS."""
    words = [
        WrittenWord(
            x, [Word(x.lower().strip(".,"), i * WORD_SECONDS, (i + 1) * WORD_SECONDS, confidence)]
        )
        for i, x in enumerate(text.split())
    ]
    return [x for x in words if start < x.middle_seconds and x.spoken[0].end <= until + 1e-6]


def said(start, now):
    return timed(SAID, start, now)


def show(captions, now, reading=said, rested=True, start=0.0, spare=finished_background):
    """The search has its own guess at each word, and is sure of it after a second."""
    guesses = [x.spoken[0] for x in timed(GUESSED, start, now)]
    words = [replace(x, stable=x.end < now - 1) for x in guesses]
    utterance = SimpleNamespace(start_seconds=start, end_seconds=now)
    spare = spare if rested else None
    partial = Partial(Result("", words, is_final=False), start, now, spare, lambda: utterance)
    result = captions.revise(partial, lambda *_: reading(start, now))
    assert_times_are_sound(result.words, now)
    return result


def play(captions, end, begin=0.2, **options):
    return [show(captions, now, **options) for now in np.arange(begin, end + 0.01, 0.2)]


def stable(result):
    return [word.word for word in result.words if word.stable]


def test_whisper_gives_the_earlier_words_and_the_search_the_newest(setup):
    results = play(Captions(setup), 4.0)
    assert results[2].text == "won"
    assert results[-1].text.startswith("one two three four five six seven eight ")
    assert results[-1].text.endswith(" tan") and len(results[-1].words) == 10
    assert 3 <= len(stable(results[-1])) < 9
    assert not {x for result in results for x in stable(result)} & {*GUESSED.split()}


def test_a_word_that_whisper_places_too_early_is_not_shown_twice(setup):
    def early(start, now):
        return timed("too tree for fife", start, now - WORD_SECONDS)

    assert play(Captions(setup), 1.6, reading=early)[-1].text == "too tree for"


def test_no_word_is_stable_while_the_readings_differ_or_it_is_doubtful(setup):
    texts = iter([SAID, f"Un {SAID[5:]}"] * 20)
    assert not stable(play(Captions(setup), 4, reading=lambda a, b: timed(next(texts), a, b))[-1])
    doubtful = play(Captions(setup), 3, reading=lambda a, b: timed(SAID, a, b, confidence=0.3))
    assert doubtful[-1].text.startswith("one two") and not stable(doubtful[-1])


def test_the_written_form_is_for_those_who_ask(setup):
    for option, expected in (("written", "one two three"), ("written_partials", "One, two. Three")):
        assert play(Captions(setup.with_options({option: True})), 4)[-1].text.startswith(expected)


def test_a_busy_stream_gets_the_searchs_partials_and_keeps_them_when_time_returns(setup):
    busy = play(captions := Captions(setup), 2.2, reading=pytest.fail, rested=False)[-1]
    assert (busy.text, stable(busy)) == ("won too tree for fife", ["won", "too"])
    assert play(captions, 4.8, begin=2.4)[-1].text.startswith("won too three four five")


def test_the_search_goes_on_while_whisper_reads(setup):
    captions, may_end, started = Captions(setup), threading.Event(), []

    def slow(start, now):
        may_end.wait(60)
        return said(start, now)

    def spare(work):
        started.append(Background(work))
        return started[-1]

    assert play(captions, 2.4, reading=slow, spare=spare)[-1].text == "won too tree for fife sax"
    may_end.set()
    [only] = started
    only.outcome.result()
    assert show(captions, 2.4, rested=False).text == "one two tree for fife sax"


def test_a_final_stops_the_reading_of_its_utterance(setup):
    captions, started = Captions(setup), []
    show(captions, 2, spare=lambda work: started.append(finished_background(work)) or started[0])
    assert show(captions, 2.2, start=0.8, rested=False).text == "tree for fife"
    assert started[0].stop.is_set


def test_a_reading_that_fails_is_not_passed_over(setup):
    with pytest.raises(ZeroDivisionError):
        play(Captions(setup), 2, reading=lambda *_: 1 / 0)


def test_the_stable_words_after_a_cut_stay(setup):
    before = play(captions := Captions(setup), 4.4)[-1]
    after = show(captions, 4.6, start=0.8, reading=lambda a, b: timed(GUESSED, a, b))
    assert stable(after) == stable(before)[2:] != []


@pytest.mark.parametrize("seed", range(30))
def test_whatever_is_read_stable_words_stay_and_times_are_sound(setup, seed):
    rng, captions, results = np.random.default_rng(seed), Captions(setup), []

    def reading(start, now):
        words = [x for x in timed(SAID, start, now) if rng.random() < 0.93]
        return [x._replace(text="other") if rng.random() < 0.05 else x for x in words]

    for now in np.cumsum(rng.uniform(0.05, 0.6, 40)):
        results.append(show(captions, now, reading, rested=np.sin(now / 3 + seed) > 0))
    for earlier, later in pairwise(results):
        kept = [word for word in earlier.words if word.stable]
        assert earlier.words[: len(kept)] == kept == later.words[: len(kept)]
    assert kept


@pytest.mark.parametrize(
    ("first", "second", "pause_seconds", "expected"),
    [
        ("It rained. | then", "then", 0, "Then"),
        ("It rained. | iPhones", "iPhones", 0, "iPhones"),
        ("It rained | all day", "All", 0, "all"),
        ("It rained on | Paris", "Paris", 0, "Paris"),
        ("It rained and | a", "I'm", 0, "I'm"),
        ("It rained on |", "the", 1, "the"),
        ("It rained on |", "the", 9, "The"),
    ],
)
def test_a_final_starts_with_a_capital_only_if_it_starts_a_sentence(
    first, second, pause_seconds, expected
):
    discourse, cut = Discourse(live=True), first.split().index("|") * WORD_SECONDS
    kept = discourse.add(Context(), timed(first.replace("|", "")), cut)
    assert " ".join(word.text for word in kept) == first.partition(" |")[0]
    start = cut + pause_seconds
    [word] = discourse.joined_on([WrittenWord(second, [Word(second, start, start + 1, 1.0)])])
    assert word.text == expected


def test_a_streams_context_lapses_and_a_recordings_does_not():
    context = Context("Turn it on.", "en")
    for live, later in ((True, Context()), (False, context)):
        (discourse := Discourse(live)).add(context, timed(context.text))
        assert (discourse.context(5), discourse.context(60)) == (context, later)
    assert context.without(["it", "on."]) == Context("Turn", "en")
    assert Context("Turn it - on ...").without(["it -", "on ..."]) == Context("Turn")
