"""The driver that mends an attention model's readings, with a scripted model."""

import numpy as np
import pytest
from scripted_whisper import ScriptedWhisper

from wordpath.attention.driver import SUSPECT_CONFIDENCE, Driver
from wordpath.attention.languages import Stretch
from wordpath.attention.recognition import Context, bare_words
from wordpath.audio.speech import Speech
from wordpath.decoder.label_sync.search import Ending
from wordpath.settings import SearchOptions, Settings
from wordpath.text.languages import ENGLISH

EARLIER = Context("Earlier.", "en")


class Unsteered:
    """A steering, and its walk, that take the model's favourite token for nothing."""

    options = SearchOptions(max_active=1)
    settings = Settings()

    def wants_numbers_in_words(self, language):
        return False

    def walk(self, speech):
        return self

    def wording(self, sentence, text):
        return bare_words(text)

    def spans(self, sentence, reader):
        return reader.free_spans()

    def offers(self, state, prefix, row):
        labels = np.flatnonzero(row[:-1] > -1) + 1
        return labels, np.zeros(len(labels))

    def endings(self, state, open_ended):
        return [Ending(0.0, 0.0)]

    def guess(self, state):
        return ()

    def cost(self, state):
        return 0.0

    def start(self, *_):
        return None

    advance = future = start


def said(text, start, step=0.5):
    return [(word, start + step * index) for index, word in enumerate(text.split())]


def read(seconds, *scripts, context="", pause=None, heard=""):
    """Return the words that come of unbroken voice, and the model that read it."""
    voice, model = np.ones(round(seconds / 0.032)), ScriptedWhisper(*scripts, cost=30)
    samples = np.zeros(512 * len(voice), np.float32)
    if pause:  # All else is loud, so a cut nearby moves here.
        samples[::2] = abs(np.arange(0, len(samples), 2) / 16000 - pause) > 0.05
    speech = Speech(samples, 160_000, (0, 0), voice)
    driver = Driver(model, Unsteered(), ENGLISH, heard.split())
    reading = driver.read(Stretch.of(model, speech), Context(context, "en"))
    starts = [each.start for each in reading.spans]
    assert starts == sorted(starts) and all(10 <= x <= 10 + seconds + 0.05 for x in starts)
    return reading.spans, model


def text_of(spans):
    return "".join(each.span.text for each in spans).strip()


@pytest.mark.parametrize("text", ["a b c d e f", "No, no, no, I said so."])
def test_a_sound_reading_is_read_once(text):
    spans, model = read(3, said(text, 0))
    assert (text_of(spans), len(model.heard_seconds)) == (text, 1)


@pytest.mark.parametrize(
    "first",
    [said("d e f g h i j", 4.5), said("a b", 0) + said("i j", 7), said("a b c d e", 0)],
    ids=["start", "middle", "end"],
)
def test_voice_that_was_skipped_is_read_alone_and_the_rest_is_kept(first):
    spans, model = read(8, first, "k l m n o p q r", context="Earlier.")
    assert [x for x in text_of(spans).split() if x < "k"] == [word for word, _ in first]
    assert "k l m n o p q r" in text_of(spans)
    assert model.contexts == ["Earlier.", ""] and 4 < model.heard_seconds[1] < 7
    assert min(each.confidence for each in spans) > 0.9


def test_a_long_numeral_is_not_taken_for_skipped_voice():
    spans, model = read(6, [("call", 0), ("5070121892", 0.5), ("now", 5.5)])
    assert (text_of(spans), len(model.heard_seconds)) == ("call 5070121892 now", 1)


LOOP = said("a b", 0) + [(word, 1.0) for word in ["I", "mean"] * 8]


def test_a_loop_is_replaced_by_a_reading_of_its_stretch():
    spans, _ = read(6, LOOP, "c d e f g h i j")
    assert text_of(spans).endswith("c d e f g h i j") and text_of(spans).count("mean") <= 1
    assert not any(each.is_suspect for each in spans)


def test_text_that_cannot_be_mended_has_low_confidence_and_is_no_context():
    invented = said("a b", 0) + [(f"mean{letter}", 1.0) for letter in "abcdefghijklmnop"]
    spans, model = read(6, *[invented] * 99)
    doubted = [each.confidence for each in spans if "mean" in each.span.text]
    assert len(doubted) > 5 and np.median(doubted) <= SUSPECT_CONFIDENCE
    assert sum(model.heard_seconds) <= 4 * 6.1
    assert EARLIER.after(spans, "en") == Context()


def test_a_long_run_is_counted_a_few_at_a_time():
    miscounted = said("four zero zero zero", 0) + said("zero " * 7, 2, 0.2) + [("two", 3.5)]
    spans, _ = read(4, miscounted, said("zero zero zero two", 0))
    assert text_of(spans) == "four " + "zero " * 6 + "two"


@pytest.mark.parametrize(("count", "readings"), [(5, 2), (6, 1), (7, 2)])
def test_a_count_on_which_another_model_agrees_is_not_read_again(count, readings):
    text, heard = "a" + " no" * 6 + " b", "a" + " no" * count + " b"
    spans, model = read(4, said(text, 0), said("no no no b", 0), heard=heard)
    assert (text_of(spans), len(model.heard_seconds)) == (text, readings)


@pytest.mark.parametrize("crowded", ["a b c d e f", "g h i j k l"])
def test_a_copy_that_has_no_time_of_its_own_is_left_out(crowded):
    first = said("a b c d e f", 0, 0.3) + said(crowded, 1.8, 0) + said("g h i j k l", 1.8, 0.3)
    spans, _ = read(3.6, first)
    assert text_of(spans) == "a b c d e f g h i j k l"


@pytest.mark.parametrize("pause", [4.7, 4.95], ids=["cut before it", "timed too early"])
def test_a_run_that_is_read_again_keeps_its_marks_and_the_word_after_it(pause):
    text = "No no no no no no that is wrong."
    first = said("No no no no no no", 0, 0.8) + said("that is wrong.", 4.8, 0.1)
    spans, model = read(5.6, first, said("No. No. No.", 0, 0.7), pause=pause)
    assert (text_of(spans), len(model.heard_seconds) > 1) == (text, True)


def test_text_with_no_punctuation_is_no_context():
    words = [f"w{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"]
    bare, marked = (read(13, said(" ".join(words) + x, 0))[0] for x in ("", "."))
    assert EARLIER.after(bare, "en") == Context()
    assert EARLIER.after(marked, "en").text == f"Earlier. {' '.join(words)}."


def test_text_in_another_language_is_no_context():
    spans, _ = read(1, "Ja, gut.")
    assert (EARLIER.text_in("de"), EARLIER.after(spans, "de")) == ("", Context("Ja, gut.", "de"))
