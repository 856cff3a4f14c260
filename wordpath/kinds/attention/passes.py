"""The passes for an attention model such as Whisper, which scores no frames."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import cast

import numpy as np

from wordpath.attention.discourse import Discourse
from wordpath.attention.driver import Driver
from wordpath.attention.forms import (
    WrittenWord,
    in_form,
    in_partial_form,
    in_spoken_form,
    in_written_form,
)
from wordpath.attention.recognition import Context, Draft, GraphSteering, Reading, Recognition
from wordpath.attention.words import TimedSpan, written_words
from wordpath.audio.speech import STEP, Speech, levelled
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import InputError
from wordpath.decoder.results import Hypothesis
from wordpath.decoder.setup import SearchSetup
from wordpath.decoder.words.reader import read_slots
from wordpath.lattice.alternatives import Alternative, ranked
from wordpath.models.interfaces import Adaptation, AttentionScoring, Prefix
from wordpath.models.runtime import Runtime
from wordpath.result import Result, Word, within
from wordpath.stream.finishing import Loaded
from wordpath.stream.passes import CurrentUtterance, Finals, Partials, Passes, fitted
from wordpath.text.languages import ENGLISH, Language, find_language
from wordpath.text.scripts import ends_sentence

# The languages that Whisper knows under the code of a near relative.
_WRITTEN_AS = {"fil": "tl"}
# These are in natural-log units. Earlier utterances lend their language a head start that grows
# with each second of their voice, up to a limit that a clear change of language overcomes.
_HEAD_START_PER_SECOND, _MOST_HEAD_START = 1.0, 4.0

_NO_FRAMES = np.empty((0, 0), np.float32)
# This is the cost of ending an utterance with no final punctuation. It makes the default endpoint
# rules wait for a longer pause.
_OPEN_SENTENCE_COST = 7.5

# Each partial encodes its whole window again. So that a stream keeps pace, the wait for the next
# grows with the window, and a long window loses the audio of its first stable words.
_LEAST_WAIT_SECONDS, _WAIT_SHARE = 0.6, 0.15
_LONG_WINDOW_SECONDS = 5.0
_ANCHOR_WORDS = 2  # stable words that stay in the window, so that none is doubled at the cut


class AttentionPasses(Passes):
    """The passes of an attention model. They give the words their form, and need no finisher."""

    def __init__(self, loaded: Loaded) -> None:
        self._loaded, language = loaded, loaded.language
        known = language and model_language(language, self._model(live=True).languages)
        self._choice = partial(LanguageChoice, known, loaded.detects_language)

    def load(self, setup: SearchSetup, live: bool) -> None:
        self._model(live)

    def for_file(self, adaptation: Adaptation | None) -> Finals:
        return AttentionFinals(self._model(False), self._choice(), self._loaded.runtime, False)

    def for_live(self) -> tuple[Finals, Partials]:
        model, languages = self._model(True), self._choice()
        finals = AttentionFinals(model, languages, self._loaded.runtime, True)
        return finals, AttentionPartials(model, languages)

    def _model(self, live: bool) -> AttentionScoring:
        """Return the user's model, or else the default Whisper. All have the same tokens."""
        if self._loaded.settings.model is None:
            return self._loaded.whispers.default(live)
        return cast(AttentionScoring, self._loaded.model)


def model_language(language: Language, codes: Sequence[str]) -> Language:
    """Return the language under the code by which a model knows it, or raise InputError."""
    names = (language.code, language.macrolanguage, _WRITTEN_AS.get(language.code))
    if code := next((name for name in names if name and name in codes), None):
        return language._replace(code=code)
    raise InputError(
        f"This model does not know {language.name}. Its languages are {', '.join(sorted(codes))}."
    )


class LanguageChoice:
    """Picks the language of each utterance of one recording or stream.

    Unless one is `fixed`, it is detected. English has a head start unless the user asked for that
    by `detects`.
    """

    def __init__(self, fixed: Language | None, detects: bool) -> None:
        self._fixed, self._leader = fixed, ENGLISH.code
        self._head_start = 0.0 if detects else _MOST_HEAD_START

    def choose(self, log_probs: Mapping[str, float]) -> Language:
        """Return the language of an utterance, given the model's log-probability of each."""
        if self._fixed:
            return self._fixed
        code = max(log_probs, key=lambda x: log_probs[x] + self._head_start * (x == self._leader))
        return find_language(code)._replace(code=code)

    def heard(self, code: str, seconds: float) -> None:
        """Note that an utterance has ended which had this much speech in a language."""
        kept = self._head_start * (code == self._leader)
        self._leader = code
        self._head_start = min(kept + _HEAD_START_PER_SECOND * seconds, _MOST_HEAD_START)


class AttentionFinals(Finals):
    """Reads each utterance once it has paused."""

    def __init__(
        self, model: AttentionScoring, languages: LanguageChoice, runtime: Runtime, live: bool
    ) -> None:
        super().__init__()
        self._model, self._languages, self._turn = model, languages, runtime.turn(live)
        self._discourse = Discourse(live)
        # These come from the utterance's latest decoding.
        self._latest = Context(), list[TimedSpan](), list[WrittenWord]()
        self.longest_seconds = model.window_seconds - STEP / SAMPLE_RATE

    def heard(self, samples: Floats, voice: Floats) -> Floats:
        return levelled(samples, voice)

    def decode(self, setup: SearchSetup, speech: Speech) -> Hypothesis:
        with self._turn:
            read = self._read_command if setup.graph.is_closed_grammar else self._read_text
            result, words = read(setup, speech)
        is_open = (
            bool(words) and not setup.graph.is_closed_grammar and not ends_sentence(words[-1].text)
        )
        final_cost = math.inf if result.rejected else _OPEN_SENTENCE_COST * is_open
        spoken = in_spoken_form(words, setup.hotwords)
        written = in_written_form(words, setup.hotwords)
        found = Hypothesis(
            result, final_cost, spoken, _NO_FRAMES, speech.start_seconds, written=written
        )
        return fitted(found, speech.start, speech.start + len(speech.samples))

    def commit(self, samples: Floats, result: Result) -> None:
        # What was read past a cut is read again, so it must not be its own context.
        end = result.words[-1].end if result.words else 0.0
        (context, spans, words), self._latest = self._latest, (Context(), [], [])
        spans = [each for each in spans if each.start < end]
        self._discourse.add(context.after(spans, result.language), words, end)
        if result.language:
            self._languages.heard(result.language, sum(x.end - x.start for x in result.words))

    def _read_command(self, setup: SearchSetup, speech: Speech) -> tuple[Result, list[WrittenWord]]:
        """Read the speech as one sentence of a grammar, or reject it."""
        recognition = Recognition(self._model, GraphSteering(setup), speech, self._languages.choose)
        sentences = recognition.search()
        if sentences and not recognition.is_speech(sentences[0]):
            return Result("", []), []
        mismatch = recognition.mismatch(sentences[0]) if sentences else math.inf
        if not sentences or mismatch > setup.options.reject_threshold:
            return Result("", [], rejected=True, mismatch=mismatch), []
        reading = recognition.reading(sentences)
        words = written_words(reading.spans, reading.language, setup.graph)
        slots = read_slots((output.label for output in sentences[0].outputs), setup.graph)
        result = self._result(setup, words, self._alternatives(reading, setup))
        return replace(
            result, mismatch=mismatch, slots=slots, language=recognition.language.code
        ), words

    def _read_text(self, setup: SearchSetup, speech: Speech) -> tuple[Result, list[WrittenWord]]:
        driver = Driver(self._model, GraphSteering(setup), self._languages.choose)
        reading = driver.read(speech, context := self._discourse.context(speech.start_seconds))
        words = written_words(reading.spans, reading.language, setup.graph)
        self._latest = context, reading.spans, (words := self._discourse.joined_on(words))
        if not words:
            return Result("", []), []
        result = self._result(setup, words, self._alternatives(reading, setup))
        return replace(result, language=reading.language.code), words

    def _result(
        self, setup: SearchSetup, words: list[WrittenWord], alternatives: list[Alternative]
    ) -> Result:
        shown = in_form(words, setup)
        return Result(setup.graph.joined(x.word for x in shown), shown, alternatives=alternatives)

    def _alternatives(self, reading: Reading, setup: SearchSetup) -> list[Alternative]:
        found = []
        for sentence, spans in reading.rivals:
            text = self._result(setup, written_words(spans, reading.language, setup.graph), []).text
            found.append(
                Alternative(text, sentence.cost, sentence.acoustic_cost, sentence.graph_cost)
            )
        return ranked(found, setup.options.nbest) if found else []


class AttentionPartials:
    """Reads the utterance so far. A word is stable once two readings in a row agree up to it."""

    are_free = False

    def __init__(self, model: AttentionScoring, languages: LanguageChoice) -> None:
        self._model, self._languages = model, languages
        self._window: _Window | None = None

    def update(self, current: CurrentUtterance, start: int, is_rested: bool) -> Hypothesis | None:
        window, end, setup = self._window, current.end, current.setup
        if window is None or window.utterance_start != start or window.setup is not setup:
            window = self._window = _Window(self._model, setup, self._languages, start)
        wait = max(_LEAST_WAIT_SECONDS * SAMPLE_RATE, _WAIT_SHARE * (end - window.start))
        if end - window.end < (1 if (found := current.decoded) else wait):
            return None
        if found:
            words = window.adopt(
                found.written if setup.settings.written_partials else found.spoken, end
            )
        else:
            words = window.read(current.speech(window.start))
        result = Result(setup.graph.joined(x.word for x in words), words, is_final=False)
        return Hypothesis(result, math.inf, words, _NO_FRAMES, start / SAMPLE_RATE)


class _Window:
    """The part of one utterance that is still being read, and the stable words so far."""

    def __init__(
        self, model: AttentionScoring, setup: SearchSetup, languages: LanguageChoice, start: int
    ) -> None:
        self._model, self.setup, self._languages = model, setup, languages
        self.utterance_start = self.start = self.end = start
        # With no rivals, the search follows its draft, which the model scores in one call.
        self._narrow = setup.with_options({"max_active": 1}) if setup.graph.is_word_loop else setup
        self._stable: list[Word] = []
        self._language: Language | None = None  # it is fixed by the first stable word
        self._tokens: Prefix = ()  # the latest reading of the window
        self._spans: list[TimedSpan] = []
        self._settled = 0  # This many spans of that reading are among the stable words.

    def read(self, speech: Speech) -> list[Word]:
        """Read the window, which has grown, and return all the words of the utterance so far."""
        self.end = speech.start + len(speech.samples)
        kept = self._spans[self._settled - 1].span.marks if self._settled else 0
        steering, draft = GraphSteering(self._narrow), Draft(self._tokens, kept)
        recognition = Recognition(self._model, steering, speech, self._choose_language, draft=draft)
        sentence = next(iter(recognition.search()), None)
        if not (sentence and recognition.is_speech(sentence)) or (
            self.setup.graph.is_closed_grammar
            and recognition.mismatch(sentence) > self.setup.options.reject_threshold
        ):
            return list(self._stable)
        spans = recognition.spans(sentence)
        if len(spans) < self._settled:  # the graph now cuts the same tokens into fewer words
            return list(self._stable)
        settled = self._settled + _agreement(
            self._spans[self._settled :], spans[self._settled : -1]
        )
        self._stable += self._words(spans[self._settled : settled], recognition.language)
        unstable = self._words(spans[settled:], recognition.language)
        self._tokens, self._spans, self._settled = sentence.tokens, spans, settled
        self._language = recognition.language if self._stable else None
        self._trim()
        return [*self._stable, *(replace(word, stable=False) for word in unstable)]

    def adopt(self, words: Sequence[Word], end: int) -> list[Word]:
        """Return the stable words, and then the later ones of another reading of the utterance."""
        self.end, earliest = end, self._stable_until
        later = [replace(x, stable=False) for x in words if x.start + x.end > 2 * earliest]
        return self._stable + within(later, earliest, max(end / SAMPLE_RATE, earliest))

    @property
    def _stable_until(self) -> float:
        return self._stable[-1].end if self._stable else self.start / SAMPLE_RATE

    def _choose_language(self, log_probs: Mapping[str, float]) -> Language:
        return self._language or self._languages.choose(log_probs)

    def _words(self, spans: Sequence[TimedSpan], language: Language) -> list[Word]:
        """Return the words of spans that follow the stable ones."""
        words = in_partial_form(written_words(spans, language, self.setup.graph), self.setup)
        earliest = self._stable_until
        return within(words, earliest, max(self.end / SAMPLE_RATE, earliest))

    def _trim(self) -> None:
        """Drop the first stable words of a long window. A closed graph needs its whole sentence."""
        dropped = self._settled - _ANCHOR_WORDS
        is_long = self.end - self.start > _LONG_WINDOW_SECONDS * SAMPLE_RATE
        if not (is_long and dropped > 0 and self.setup.graph.is_word_loop):
            return
        first = self._spans[dropped]
        self.start = max(round(self._spans[dropped - 1].end * SAMPLE_RATE), self.start)
        self._tokens, self._settled = self._tokens[first.span.first :], _ANCHOR_WORDS
        self._spans = [
            x._replace(span=x.span.moved(-first.span.first)) for x in self._spans[dropped:]
        ]


def _agreement(earlier: Sequence[TimedSpan], later: Sequence[TimedSpan]) -> int:
    """Return how many first words two readings share, apart from case and punctuation."""
    letters = (
        [[*filter(str.isalnum, x.span.text.casefold())] for x in each] for each in (earlier, later)
    )
    return len(list(takewhile(lambda pair: pair[0] == pair[1], zip(*letters, strict=False))))
