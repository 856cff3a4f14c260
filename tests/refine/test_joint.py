"""The joint search on made-up scores, with a scripted Whisper that prefers its own text."""

import math
import threading
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import TOKENS, assert_times_are_sound, prepare_search, scores_for
from scripted_whisper import ScriptedWhisper

from wordpath import Result
from wordpath.attention.forms import in_spoken_form, in_written_form
from wordpath.attention.recognition import Context
from wordpath.base.stopping import interruptible
from wordpath.decoder.searcher import ViterbiSearcher
from wordpath.decoder.utterance import Utterance
from wordpath.decoder.words.reader import widened
from wordpath.graphs.recipes.lexicon_graph import build_lexicon_graph
from wordpath.graphs.recipes.sources import Sources
from wordpath.graphs.runtime.storage import load_graph
from wordpath.kinds.frames.finishing import Refining
from wordpath.models.runtime import Runtime
from wordpath.refine.fitting import Fitter
from wordpath.refine.joint import JointSteering, Judges
from wordpath.refine.passage import Passage
from wordpath.refine.refiner import Refiner
from wordpath.stream.finishing import Final

NO_WORDS = Result("", [])


@pytest.fixture
def graph(toy_graph):
    return load_graph(toy_graph)


def refine(whisper, utterances, setup, written=False, general=None):
    refiner = Refiner(whisper, setup.graph, general)
    passages = refiner.refine(refiner.encoded(utterances), setup, Context())
    words = [word for passage in passages for word in passage.words]
    return (in_written_form if written else in_spoken_form)(words, setup.hotwords)


def utterance_of(setup, said, start=0.0, voice=1.0, sure=0.99):
    """Each letter takes 80 ms. `sure` is the confidence of each of the search's words."""
    scores = np.repeat(scores_for(f"{said} "), [1, 3] * (len(said) + 1), axis=0)
    words = [
        replace(x, confidence=sure) for x in ViterbiSearcher(setup).decode(scores, start).spoken
    ]
    samples = np.zeros(320 * len(scores), np.float32)
    return Utterance(samples, start, words, scores, np.full(len(scores), voice), start, 0.02)


def refined(
    graph, said, script, written=True, hotwords=None, cost=9.0, general=None, doubt=0.05, **options
):
    setup = prepare_search(graph, hotwords).setup
    utterance = utterance_of(setup, said, **options)
    words = refine(
        ScriptedWhisper(script, cost=cost, doubt=doubt), [utterance], setup, written, general
    )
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
        ("call six one seven triple five oh one double seven", "Call 617-555-0177."),
        ("at four thirty p m on the third", "At 4.30 p.m. on the 3rd."),
        ("in the nineteen nineties", "In the 1990s."),
        ("mister smith's well known cafe", "Mr. Smith's well-known caf\u00e9."),
        ("up ten percent in the u s", "Up 10% in the US."),
        ("see example dot com", "See example.com."),
    ],
)
def test_a_written_word_is_spoken_by_the_reading_that_fits(graph, said, script):
    assert refined(graph, said, script, written=False, cost=30) == said
    assert refined(graph, said, script, cost=30) == script


def test_a_reading_that_only_adds_a_space_is_never_chosen(graph):
    assert refined(graph, "fifty per cent", "50%.", written=False, cost=30) == "fifty percent"


def test_the_scores_count_for_as_much_as_the_search_is_sure(graph):
    said, script = "the cat sat on the mat", "The cat sings on the mat."
    assert refined(graph, said, script, sure=0.99).lower() == "the cat sat on the mat."
    assert refined(graph, said, script, sure=0.5) == script


@pytest.mark.parametrize(
    "script",
    [
        "The cat sat on the mat The cat sat on the mat",
        "The cat sat on the mat Thank you for watching",
        "The cat sat on the the the the the the the the mat",
        "The mat",
        "",
    ],
    ids=["loop", "invented sentence", "stutter", "dropped clause", "nothing"],
)
def test_loops_inventions_and_dropped_clauses_do_not_get_through(graph, script):
    said = "the cat sat on the mat"
    assert refined(graph, said, script, written=False, cost=4) == said


def test_the_searchs_words_stay_where_whisper_hears_no_speech(graph, monkeypatch):
    monkeypatch.setattr("wordpath.attention.recognition.is_speech", lambda *_: False)
    assert refined(graph, "the cat sat", "Thank you.") == "The cat sat."
    assert refined(graph, "the cat sat", "Thank you.", sure=0.3) == ""
    assert refined(graph, "the cat sat", "Thank you.", voice=0.2) == ""


def test_whispers_words_take_their_times_from_the_scores(graph):
    setup = prepare_search(graph).setup
    utterances = [utterance_of(setup, *x, sure=0.5) for x in (("the cat", 5.0), ("sat on", 60.0))]
    words = refine(ScriptedWhisper("The bat set on."), utterances, setup)
    assert [word.word for word in words] == ["the", "bat", "set", "on"]
    searched = [word for each in utterances for word in widened(each.words)]
    for word, expected in zip(words, searched, strict=True):
        assert (word.start, word.end) == pytest.approx((expected.start, expected.end), abs=0.06)


def test_hotwords_win_and_come_out_as_the_user_wrote_them(graph):
    hotwords = ["k8s = kubernetes", "iPhone", "New York"]
    said, script = "iphone on kubernetes in new york", 'iphone on Cooper, in "new York".'
    assert refined(graph, said, script, hotwords=hotwords) == 'iPhone on k8s, in "New York".'
    assert refined(graph, said, script, False, hotwords) == "iPhone on k8s in New York"


def test_a_hotword_tips_a_close_choice_but_not_a_clear_one(graph):
    def heard(hotwords, cost):
        return refined(graph, "see anna", "See Hannah.", False, hotwords, cost, sure=0.3)

    assert [heard(None, 3), heard(["Anna"], 3)] == ["see hannah", "see Anna"]
    assert heard(["Anna"], 12) == "see hannah"


def test_a_term_of_the_users_text_wins_a_close_choice(graph, tmp_path):
    (tmp_path / "text").write_text("see the swab\nthe swab\non the swab\n")
    own = build_lexicon_graph(TOKENS, 0.02, Sources(text=tmp_path / "text", text_weight=1))
    options = {"written": False, "cost": 5, "sure": 0.3}
    assert refined(own, "see the swab", "See the swap", **options) == "see the swap"
    assert refined(own, "see the swab", "See the swap", general=graph, **options) == "see the swab"


def test_a_word_of_the_users_lexicon_keeps_its_form(tmp_path):
    (tmp_path / "lexicon").write_text("PC C O M P U T E R\nNYC N E W | Y O R K\n")
    (tmp_path / "lm").write_text(
        "\\data\\\nngram 1=5\n\\1-grams:\n-9 <s>\n-1 </s>\n-1 see\n-1 PC\n-1 NYC\n\\end\\\n"
    )
    own = build_lexicon_graph(TOKENS, 0.02, Sources(tmp_path / "lm", tmp_path / "lexicon"))
    assert refined(own, "see computer", "See computer.", cost=30) == "See PC."
    assert refined(own, "see new york", "See New York!", False, cost=30) == "see NYC"
    assert refined(own, "see computer", "See commuter.", cost=30, sure=0.3) == "See commuter."


def test_noise_on_which_the_models_disagree_has_no_words(graph):
    assert refined(graph, "on", "Bye.", voice=0.2, sure=0.2, cost=3, doubt=0.8) == ""
    assert refined(graph, "on", "On.", voice=0.2, doubt=0.8) == "On."


def test_an_utterance_longer_than_the_window_is_read_in_parts_with_context(graph):
    setup = prepare_search(graph).setup
    whisper = ScriptedWhisper("The cat.", "Sat on.", "The mat.", window_seconds=1.3)
    utterance = utterance_of(setup, "the cat sat on the mat", 2.0)
    words = refine(whisper, [utterance], setup)
    assert max(whisper.heard_seconds) <= 1.3
    assert sum(whisper.heard_seconds) == pytest.approx(utterance.seconds)
    assert [x.word for x in words] == [x.word for x in utterance.words]
    assert whisper.contexts[:3] == ["", "The cat.", "The cat. Sat on."]


def test_sure_scores_win_and_a_sure_whisper_wins_on_random_readings(graph):
    rng, vocabulary = np.random.default_rng(0), ["the", "cat", "sat", "on", "mat", "see", "new"]
    for _ in range(20):
        said, script = (" ".join(rng.choice(vocabulary, 5, replace=False)) for _ in "ab")
        assert refined(graph, said, script, False, cost=1) == said
        assert refined(graph, said, script, False, cost=60, sure=0.2) == script


def refining(whisper, setup, live, threads=1):
    """Return the finisher, and a function that gives it an utterance and returns the texts."""
    refiner = Refiner(whisper, setup.graph, None)
    policy = SimpleNamespace(refiner_for=lambda *_: refiner)
    step = Refining(SimpleNamespace(language=None, runtime=Runtime(threads), policy=policy), live)

    def texts(*utterances):
        finals = [x for each in utterances for x in step.accept(Final(NO_WORDS, [each]), setup)]
        return [" ".join(word.text for word in x.refined) for x in finals + step.flush(setup)]

    return step, texts


@pytest.mark.parametrize("threads", [1, 2])
def test_a_sentence_goes_on_across_passages_with_the_text_so_far_as_context(graph, threads):
    setup, scripts = prepare_search(graph).setup, ("the cat sat", "on the mat.", "the dog ran.")
    whisper = ScriptedWhisper(*scripts, window_seconds=1.8)
    said = [utterance_of(setup, x.strip("."), 2 * i, sure=0.5) for i, x in enumerate(scripts)]
    texts = refining(whisper, setup, False, threads)[1]
    assert texts(*said) == ["The cat sat", scripts[1], "The dog ran."]
    assert whisper.contexts == ["", "the cat sat", "the cat sat on the mat."]


def test_a_passage_is_read_while_the_next_is_encoded_and_counts_as_held(graph, monkeypatch):
    setup, scripts = prepare_search(graph).setup, ("The cat sat.", "On the mat.", "The dog ran.")
    whisper, refine_now = ScriptedWhisper(*scripts, window_seconds=1.8), Refiner.refine
    step, texts = refining(whisper, setup, False, threads=2)
    said = [utterance_of(setup, x.lower()[:-1], 2 * i, sure=0.5) for i, x in enumerate(scripts)]
    may_read = threading.Event()
    monkeypatch.setattr(Refiner, "refine", lambda *x: may_read.wait(60) and refine_now(*x))
    assert [step.accept(Final(NO_WORDS, [x]), setup) for x in said[:2]] == [[], []]
    assert step.held_since_seconds == 0 and len(whisper.heard_seconds) == 1
    may_read.set()
    assert len(step.accept(Final(NO_WORDS, said[2:]), setup)) == 1
    assert step.held_since_seconds == 2
    assert texts() == list(scripts[1:]) and step.held_since_seconds == math.inf


def test_a_fault_of_a_reading_on_another_thread_reaches_the_caller(graph, monkeypatch):
    setup = prepare_search(graph).setup
    step, texts = refining(ScriptedWhisper("a", window_seconds=1.8), setup, False, threads=2)
    monkeypatch.setattr(Refiner, "refine", lambda *_: 1 / 0)
    for start in (0, 2):
        step.accept(Final(NO_WORDS, [utterance_of(setup, "the cat sat", start, sure=0.5)]), setup)
    with pytest.raises(ZeroDivisionError):
        texts()


def test_a_reading_stops_if_its_recording_is_left(graph, monkeypatch):
    setup, has_begun, is_stopped = prepare_search(graph).setup, threading.Event(), threading.Event()
    step = refining(ScriptedWhisper("a", window_seconds=1.8), setup, False, threads=2)[0]

    def endless(*_):
        with interruptible(is_stopped.set):
            has_begun.set()
            is_stopped.wait(60)

    monkeypatch.setattr(Refiner, "refine", endless)
    for start in (0, 2):
        step.accept(Final(NO_WORDS, [utterance_of(setup, "the cat sat", start, sure=0.5)]), setup)
    assert has_begun.wait(60) and not is_stopped.is_set()
    del step
    assert is_stopped.is_set()


def walk_through(graph, said, sure=0.99):
    setup, whisper = prepare_search(graph).setup, ScriptedWhisper()
    passage = Passage([utterance_of(setup, said, sure=sure)])
    judges = Judges(whisper, passage, setup, Fitter(setup.graph.tokens, 0.02), None)
    return whisper, JointSteering(judges).walk(passage.speech)


def test_the_guess_is_the_searchs_next_words_if_it_is_sure_of_them(graph):
    whisper, walk = walk_through(graph, "the cat sat")
    assert walk.guess(walk.start()) == tuple(whisper.tokenize(" The cat sat"))
    state = walk.advance(walk.start(), whisper.tokenize(" The")[0] + 1, 1)
    assert walk.guess(state) == tuple(whisper.tokenize(" cat sat"))
    walk = walk_through(graph, "the cat sat", sure=0.3)[1]
    assert walk.guess(walk.start()) == ()


@pytest.mark.parametrize(
    ("costs", "offered"),
    [
        ({" cat": 0, " Cat": 1, ",": 1, " mat": 5}, {" cat", " Cat", ",", " mat"}),
        ({" cat": 0, " Cat": 3, ",": 3, " mat": 5}, {" cat", " mat"}),
        ({",": 0, ".": 1, "?": 3, " cat": 3, " Cat": 9}, {",", "."}),
    ],
)
def test_rivals_in_style_alone_get_a_narrower_beam_than_other_words(graph, costs, offered):
    whisper, walk = walk_through(graph, "the cat sat")
    state = walk.advance(walk.start(), whisper.tokenize(" The")[0] + 1, 1)
    row = np.full(len(whisper.tokens) + 1, -99.0)
    for piece, cost in costs.items():
        row[whisper.tokenize(piece)] = -cost
    assert {whisper.pieces[x - 1] for x in walk.offers(state, (), row)[0]} == offered


def test_an_early_reading_serves_only_the_audio_that_it_read(graph):
    setup, whisper = prepare_search(graph).setup, ScriptedWhisper("The cat.", *["The cat sat."] * 2)
    step, texts = refining(whisper, setup, True)
    paused, resumed = (utterance_of(setup, x, sure=0.5) for x in ("the cat", "the cat sat"))
    step.work_ahead(paused, setup)
    assert texts(resumed) == ["The cat sat."]
    step.work_ahead(resumed, setup)
    assert texts(resumed) == ["The cat sat."] and len(whisper.heard_seconds) == 3


@pytest.mark.parametrize(
    ("script", "is_open"),
    [
        ("I went to the.", True),
        ("We talked and...", True),
        ("Is it the?", False),
        ("Thank you.", False),
    ],
)
def test_a_pause_ends_no_sentence_that_the_lm_expects_to_go_on(graph, recognizer, script, is_open):
    setup = prepare_search(graph).setup
    utterance = utterance_of(setup, script.lower().strip(".?"), sure=0.5)
    for live in (False, True):
        refiner = Refiner(ScriptedWhisper(script), graph, recognizer._engine.graph, live)
        [passage] = refiner.refine(refiner.encoded([utterance]), setup, Context())
        expected = script.rstrip(".") if live and is_open else script
        assert " ".join(x.text for x in passage.words) == passage.context.text == expected
