"""The refiner on made-up scores, with a scripted Whisper that prefers its own text."""

import re

import numpy as np
import pytest
from helpers import assert_times_are_sound, scores_for

from wordpath.decoder.prepare import prepare_search
from wordpath.graphs.runtime.storage import load_graph
from wordpath.models.whisper.reader import Transcript
from wordpath.output.written import plain_forms
from wordpath.refine.passage import Utterance
from wordpath.refine.refiner import Refiner
from wordpath.text.wer import scored_words


class ScriptedWhisper:
    """It writes the given texts in turn, with a token for each word and each mark."""

    def __init__(self, *texts):
        self.texts, self.pieces, self.network = list(texts), [""], self
        self.window_seconds, self.heard_seconds = 30, []

    def tokenize(self, text):
        found = re.findall(r" ?[$\w']+| ?[^\w ]", text)
        self.pieces += [piece for piece in dict.fromkeys(found) if piece not in self.pieces]
        return list(map(self.pieces.index, found))

    def text(self, tokens):
        return "".join(self.pieces[token] for token in tokens)

    def is_name(self, word):
        return word in ("I", "London")

    def transcribe(self, samples, guide):
        self.heard_seconds.append(len(samples) / 16000)
        tokens = [*self.tokenize(" " + self.texts.pop(0)), 0]
        return Transcript(tokens, [-0.05] * len(tokens), None, None, {"en": 0.0})

    def score(self, transcript, branches):
        return [[-3.0] * len(branch.tokens) for branch in branches]


@pytest.fixture
def graph(toy_graph):
    return load_graph(toy_graph)


def refine(refiner, utterances, setup, written):
    return refiner.refine(refiner.comparisons(utterances, setup), setup, written)


def utterance_of(setup, said, start=0.0, voice=1.0, off=-20.0):
    scores = scores_for(said, off=off)
    words = setup.decode(scores, start).spoken
    samples = np.zeros(320 * len(scores), np.float32)
    return Utterance(samples, start, words, scores, np.full(len(scores), voice), start, 0.02)


def refined(graph, said, script, written=True, hotwords=None, **options):
    setup = prepare_search(graph, hotwords)
    utterance = utterance_of(setup, said, **options)
    words = refine(Refiner(ScriptedWhisper(script), graph), [utterance], setup, written)
    assert_times_are_sound(words, utterance.seconds)
    return " ".join(word.word for word in words)


@pytest.mark.parametrize(
    ("said", "script"),
    [
        ("the amount is one hundred and thirty five dollars", "The amount is $135."),
        ("the amount is a hundred thirty five dollars", "The amount is $135."),
        ("it costs four dollars and fifty cents", "It costs $4.50."),
        ("they raised five million dollars", "They raised $5 million."),
        ("call eight eight oh six three six zero four nine two", "Call 880-636-0492."),
        ("at four thirty p m on the third", "At 4.30 p.m. on the 3rd."),
        ("in the nineteen nineties", "In the 1990s."),
        ("mister smith's well known cafe", "Mr. Smith's well-known caf\u00e9."),
        ("up ten percent in the u s", "Up 10% in the US."),
        ("see example dot com", "See example.com."),
    ],
)
def test_a_written_word_is_spoken_by_the_reading_that_fits(graph, said, script):
    assert refined(graph, said, script, written=False) == said
    assert refined(graph, said, script) == script


@pytest.fixture
def search_wins(monkeypatch):
    monkeypatch.setattr("wordpath.refine.choice.decide.log_odds", lambda _: -2.0)


@pytest.fixture
def whisper_wins(monkeypatch):
    monkeypatch.setattr("wordpath.refine.choice.decide.log_odds", lambda _: 2.0)


@pytest.mark.usefixtures("search_wins")
@pytest.mark.parametrize(
    ("said", "script", "expected"),
    [
        ("the cat sat", "The cat said.", "The cat sat."),
        ("a cat sat on the mat", 'The cat sat, "on the map"!', 'A cat sat, "on the mat"!'),
        ("the cat sat", "The cat sat down?", "The cat sat?"),
        ("the cat sat", "Well, the cat sat.", "The cat sat."),
        ("the cat sat on the mat", "The cat sat.", "The cat sat on the mat."),
        ("see the cat sat", "The cat sat.", "See the cat sat."),
        ("the cat i see", "The cat, we see.", "The cat, I see."),
        ("see twenty five cats", "See 29 cats.", "See 25 cats."),
        ("see london", "London.", "See London."),
        ("oh said the cat", '"Oh!" said the cat.', '"Oh!" said the cat.'),
        ("the cat won't see the mat", "The cat won't. Be the mat.", "The cat won't. See the mat."),
    ],
)
def test_the_searchs_words_get_fitting_case_and_punctuation(graph, said, script, expected):
    assert refined(graph, said, script) == expected


@pytest.mark.parametrize(
    ("said", "expected"),
    [
        ("i'm mister lee", "I'm Mr. lee"),
        ("nine cats and two hundred and ten dogs", "nine cats and 210 dogs"),
        ("in nineteen ninety five or twenty twenty", "in 1995 or 2020"),
        ("two million", "2,000,000"),
        *(
            (words, words)
            for words in (
                "one point five million",
                "a hundred twenty",
                "hundreds",
                "the twenty first",
                "four thirty",
                "ten fifteen",
                "nineteen oh five",
                "twenty and thirty",
            )
        ),
    ],
)
def test_by_rule_a_number_is_written_in_digits_whole_or_not_at_all(said, expected):
    assert " ".join(form.text for form in plain_forms(said.split())) == expected


@pytest.mark.parametrize(
    ("scripts", "expected"),
    [
        (("The cat,", "See the mat."), "The cat, see the mat."),
        (("The cat.", "See the mat."), "The cat. See the mat."),
    ],
)
def test_a_sentence_that_is_left_open_goes_on_in_the_next_passage(graph, scripts, expected):
    setup, whisper = prepare_search(graph), ScriptedWhisper(*scripts)
    utterances = [utterance_of(setup, "the cat"), utterance_of(setup, "see the mat", 9.0)]
    whisper.window_seconds = utterances[1].seconds
    words = refine(Refiner(whisper, graph), utterances, setup, True)
    assert " ".join(word.word for word in words) == expected


@pytest.mark.parametrize(
    "script",
    [
        "The cat sat on the mat. The cat sat on the mat.",
        "The cat sat on the mat. Thank you for watching!",
        "The cat sat on the the the the the the the the mat.",
        "The mat.",
        "",
    ],
    ids=["loop", "invented sentence", "stutter", "dropped clause", "nothing"],
)
def test_loops_inventions_and_dropped_clauses_do_not_get_through(graph, script):
    said = "the cat sat on the mat"
    assert refined(graph, said, script, written=False) == said


@pytest.mark.usefixtures("whisper_wins")
def test_whispers_words_take_their_times_from_the_scores(graph):
    setup = prepare_search(graph)
    utterances = [utterance_of(setup, "the cat", 5.0), utterance_of(setup, "sat on", 60.0)]
    whisper = ScriptedWhisper("The bat set on.")
    words = refine(Refiner(whisper, graph), utterances, setup, False)
    assert [word.word for word in words] == ["the", "bat", "set", "on"]
    searched = [word for each in utterances for word in each.words]
    for word, expected in zip(words, searched, strict=True):
        assert (word.start, word.end) == pytest.approx((expected.start, expected.end), abs=0.05)


@pytest.mark.usefixtures("whisper_wins")
def test_hotwords_stay_and_come_out_as_the_user_wrote_them(graph):
    hotwords = ["k8s = kubernetes", "iPhone", "New York"]
    said, script = "iphone on kubernetes in new york", 'iphone on Cooper Nettie\'s, in "new York".'
    assert refined(graph, said, script, hotwords=hotwords) == 'iPhone on k8s, in "New York".'
    assert refined(graph, said, script, False, hotwords) == "iPhone on k8s in New York"


def test_noise_on_which_the_models_disagree_has_no_words(graph):
    assert refined(graph, "on", "Thank you.", voice=0.2) == ""
    assert refined(graph, "on", "On.", voice=0.2) == "On."


def test_an_utterance_longer_than_the_window_is_read_in_parts(graph):
    setup, whisper = prepare_search(graph), ScriptedWhisper("The cat.", "Sat on.", "The mat.")
    whisper.window_seconds, utterance = 0.36, utterance_of(setup, "the cat sat on the mat", 2.0)
    words = refine(Refiner(whisper, graph), [utterance], setup, False)
    assert max(whisper.heard_seconds) <= 0.36
    assert sum(whisper.heard_seconds) == pytest.approx(utterance.seconds)
    assert [(x.word, x.start) for x in words] == [(x.word, x.start) for x in utterance.words]


def test_random_readings_lose_no_word_of_the_side_that_always_wins(graph, monkeypatch):
    rng, vocabulary = np.random.default_rng(0), ["the", "cat", "sat", "on", "mat", "a", "at"]
    for _ in range(60):
        said = " ".join(rng.choice(vocabulary, rng.integers(4, 9)))
        script = " ".join(x + rng.choice(["", "", ",", "."]) for x in rng.choice(vocabulary, 3))
        monkeypatch.setattr("wordpath.refine.choice.decide._overruled", lambda *_: None)
        for odds, expected in ((-1.0, said), (1.0, script)):
            monkeypatch.setattr("wordpath.refine.choice.decide.log_odds", lambda _, x=odds: x)
            for written in (False, True):
                assert scored_words(refined(graph, said, script, written)) == scored_words(expected)
