"""Where utterances start and end, and what they are told of each other. No model is run."""

from types import SimpleNamespace

import numpy as np
import pytest
import soxr
from helpers import prepare_search, silence

from wordpath import EndpointRule, Endpoints, Result, Word
from wordpath.audio.samples import Converter
from wordpath.decoder.results import Hypothesis
from wordpath.graphs.runtime.storage import load_graph
from wordpath.models.runtime import Runtime
from wordpath.stream.endpoints import CONVERSATION, with_pause
from wordpath.stream.finishing import Chain
from wordpath.stream.live import LiveDecoder
from wordpath.stream.passes import Finals
from wordpath.stream.utterances import LIVE, Utterances

LOADED = SimpleNamespace(policy=SimpleNamespace(is_english=False))


class Witness(Finals):
    """Hears one word in each utterance, and keeps each one's samples and the words before it."""

    are_free = False

    def __init__(self, word="word"):
        super().__init__()
        self.word, self.spans, self.histories = word, [], []

    def decode(self, setup, speech):
        self._span = speech.start, speech.start + len(speech.samples)
        words = [Word(x, speech.start_seconds, speech.end_seconds, 1.0) for x in self.word.split()]
        return Hypothesis(Result(self.word, words), 0.0, words, np.empty((0, 0)), 0.0)

    def commit(self, samples, result):
        self.spans.append(self._span)
        self.histories.append(self.history)
        super().commit(samples, result)

    def update(self, current, start, is_rested):
        guess = Result("guess", [Word("guess", 0.0, 0.1, 0.5)], is_final=False)
        return Hypothesis(guess, 0.0, guess.words, np.empty((0, 0)), 0.0)


@pytest.fixture
def stream_to(toy_graph):
    def stream_to(witness, rate=16000):
        setup, endpoints = prepare_search(load_graph(toy_graph)).setup, [EndpointRule(0.3)]
        utterances = Utterances(witness, setup, Endpoints(endpoints), LIVE, Chain((), LOADED, True))
        return LiveDecoder(Converter(rate), utterances, witness, Runtime())

    return stream_to


@pytest.fixture
def phrase(speech):
    """It begins and ends in the flow of speech."""
    return speech[20_000:50_000]


def test_earlier_words_are_context_until_a_long_pause(stream_to, phrase):
    stream = stream_to(witness := Witness())
    for pause_seconds in (2, 2, 8, 2):
        stream.accept(np.append(phrase, silence(pause_seconds)), partials=False)
    assert witness.histories == [[], ["word"], ["word"] * 2, []]


def test_no_audio_is_in_two_utterances(stream_to, phrase):
    stream = stream_to(witness := Witness())
    stream.accept(np.tile(np.append(phrase, silence(0.6)), 2), partials=False)
    stream.finish()
    (_, first_end), (second_start, _) = witness.spans
    assert first_end == second_start


def test_the_last_samples_leave_the_resampler(stream_to, phrase):
    stream = stream_to(witness := Witness(), 8000)
    stream.accept(soxr.resample(phrase, 16000, 8000), partials=False)
    stream.finish()
    assert witness.spans == [(0, len(phrase))]


def test_a_partial_is_taken_back_if_its_utterance_has_no_words(stream_to, phrase):
    stream = stream_to(Witness(""))
    assert [x.text for x in stream.accept(phrase, partials=True)] == ["guess"]
    assert stream.accept(silence(1), partials=True) == [Result("", [], is_final=False)]


class Writer(Witness):
    """Hears a word in each half second, and puts the marks that it is given after some."""

    def __init__(self, marks):
        super().__init__()
        self._marks = marks

    def decode(self, setup, speech):
        found = super().decode(setup, speech)
        starts = np.arange(np.ceil(2 * speech.start_seconds), 2 * speech.end_seconds - 1) / 2
        words = [Word(f"word{self._marks.get(x + 0.5, '')}", x, x + 0.5, 1.0) for x in starts]
        return found._replace(result=Result("", words), written=words)


@pytest.mark.parametrize(
    ("marks", "expected"),
    [
        ({11: ".", 13: "?", 16: ",", 19.5: "."}, 13),
        ({3: ".", 12: ",", 18: ","}, 18),
        ({}, 16),
    ],
    ids=["sentence", "comma", "word"],
)
def test_a_long_utterance_is_cut_at_its_last_strong_break(marks, expected, stream_to, phrase):
    [final] = stream_to(Writer(marks)).accept(np.resize(phrase, 21 * 16000), partials=False)
    assert final.words[-1].end == expected


def test_a_pause_that_is_given_is_the_shortest_that_ends_an_utterance():
    for pause_seconds in (0.1, 2):
        rules = with_pause(CONVERSATION, pause_seconds, None).rules
        assert min(rule.trailing_silence_seconds for rule in rules) == pause_seconds
