"""The passes for an attention model such as Whisper, which scores no frames."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import Any, NamedTuple, cast

import numpy as np

from wordpath.attention.discourse import Discourse, as_sentence
from wordpath.attention.driver import Driver
from wordpath.attention.forms import (
    WrittenWord,
    in_partial_form,
    in_spoken_form,
    in_written_form,
)
from wordpath.attention.languages import LanguageChoice, LanguageWatch, Stretch, Verdict, verdicts
from wordpath.attention.recognition import Context, Draft, GraphSteering, Reading, Recognition
from wordpath.attention.words import TimedSpan, written_words
from wordpath.attention.writing import finished
from wordpath.audio.speech import STEP, Speech, levelled
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import InputError
from wordpath.decoder.results import Hypothesis, joined
from wordpath.decoder.setup import SearchSetup
from wordpath.decoder.words.reader import read_slots
from wordpath.lattice.alternatives import Alternative, ranked
from wordpath.models.interfaces import Adaptation, AttentionScoring, Prefix
from wordpath.models.runtime import Runtime
from wordpath.result import Result, Word, within
from wordpath.stream.finishing import Loaded
from wordpath.stream.passes import CurrentUtterance, Finals, Partials, Passes, fitted
from wordpath.text.languages import ENGLISH, Language, find_language, model_code
from wordpath.text.scripts import ends_sentence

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
        self._loaded, own = loaded, loaded.model.facts.own_languages
        asked = [loaded.language] if loaded.language else loaded.candidates
        if not (asked or (loaded.detects_language and len(own) == 1)):
            asked = list(map(find_language, own))
        known = [model_language(x, self._model(live=True).languages) for x in asked]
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
    if code := model_code(language, codes):
        return language._replace(code=code)
    raise InputError(
        f"This model does not know {language.name}. Its languages are {', '.join(sorted(codes))}."
    )


class _Passage(NamedTuple):
    """The reading of one stretch of an utterance, in one language."""

    spoken: Language
    context: Context  # This is the text before it.
    reading: Reading
    words: list[WrittenWord]


class AttentionFinals(Finals):
    """Reads each utterance once it has paused."""

    def __init__(
        self, model: AttentionScoring, languages: LanguageChoice, runtime: Runtime, live: bool
    ) -> None:
        super().__init__()
        self._model, self._languages, self._turn = model, languages, runtime.turn(live)
        self._discourse = Discourse(live)
        self._watch = LanguageWatch(languages.fixed or ENGLISH)
        self._latest = list[_Passage](), list[Verdict]()  # from the utterance's latest decoding
        self.longest_seconds = model.window_seconds - STEP / SAMPLE_RATE

    def heard(self, samples: Floats, voice: Floats) -> Floats:
        return levelled(samples, voice)

    def decode(self, setup: SearchSetup, speech: Speech) -> Hypothesis:
        with self._turn:
            read = self._read_command if setup.graph.is_closed_grammar else self._read_text
            self._latest = [], []
            result, words = read(setup, Stretch.of(self._model, speech))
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
        (passages, heard), self._latest = self._latest, ([], [])
        for spoken, context, reading, words in passages:
            if spans := [each for each in reading.spans if each.start < end]:
                self._discourse.add(context.after(spans, reading.language.code), words, end)
                self._languages.heard(spoken.code, sum(x.end - x.start for x in spans))
        for verdict in (x for x in heard if x.start_seconds < end):
            self._watch.hear(verdict)

    def memory(self) -> Any:
        return [part.memory() for part in (self._discourse, self._languages, self._watch)]

    def recall(self, memory: Any) -> None:
        self._discourse.recall(memory[0])
        self._languages.recall(memory[1])
        self._watch.recall(memory[2])

    def _read_command(self, setup: SearchSetup, whole: Stretch) -> tuple[Result, list[WrittenWord]]:
        """Read the speech as one sentence of a grammar, or reject it."""
        spoken = self._languages.choose(whole.costs)
        recognition = Recognition(self._model, GraphSteering(setup), whole, spoken)
        sentences = recognition.search()
        if sentences and not recognition.is_speech(sentences[0]):
            return Result("", []), []
        mismatch = recognition.mismatch(sentences[0]) if sentences else math.inf
        if not sentences or mismatch > setup.options.reject_threshold:
            return Result("", [], rejected=True, mismatch=mismatch), []
        reading = recognition.reading(sentences)
        words = written_words(reading.spans, reading.language, setup.graph)
        self._latest = [_Passage(spoken, Context(), reading, words)], []
        slots = read_slots((output.label for output in sentences[0].outputs), setup.graph)
        return replace(self._result(setup, words, reading), mismatch=mismatch, slots=slots), words

    def _read_text(self, setup: SearchSetup, whole: Stretch) -> tuple[Result, list[WrittenWord]]:
        context, passages = self._discourse.context(whole.speech.start_seconds), list[_Passage]()
        for stretch, spoken in self._stretches(whole, setup.settings.translate):
            reading = Driver(self._model, GraphSteering(setup), spoken).read(stretch, context)
            if words := written_words(reading.spans, reading.language, setup.graph):
                if not passages:
                    words = self._discourse.joined_on(words)
                elif spoken != passages[-1].spoken or ends_sentence(passages[-1].words[-1].text):
                    words = as_sentence(words)
                passages.append(_Passage(spoken, context, reading, words))
                context = context.after(reading.spans, reading.language.code)
        fixed = self._languages.fixed
        self._latest = passages, list(verdicts(self._model, whole, fixed.code) if fixed else ())
        results = [self._result(setup, each.words, each.reading) for each in passages]
        words = [word for each in passages for word in each.words]
        return results[0] if len(results) == 1 else joined(results, setup), words

    def _stretches(self, whole: Stretch, translates: bool) -> Iterator[tuple[Stretch, Language]]:
        for stretch, spoken in self._languages.stretches(self._model, whole):
            is_translated = translates and not spoken.is_english
            for part in stretch.sentences(self._model) if is_translated else [stretch]:
                yield part, spoken

    def _result(self, setup: SearchSetup, words: list[WrittenWord], reading: Reading) -> Result:
        code, alternatives = reading.language.code, self._alternatives(reading, setup)
        shown = [replace(x, language=code) for x in finished(words, reading.language, setup)]
        text = setup.graph.joined(word.word for word in shown)
        return Result(text, shown, alternatives=alternatives, language=code)

    def _alternatives(self, reading: Reading, setup: SearchSetup) -> list[Alternative]:
        found = []
        for sentence, spans in reading.rivals:
            words = written_words(spans, reading.language, setup.graph)
            text = setup.graph.joined(x.word for x in finished(words, reading.language, setup))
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
        self._spoken: Language | None = None  # it is fixed by the first stable word
        self._tokens: Prefix = ()  # the latest reading of the window
        self._spans: list[TimedSpan] = []
        self._settled = 0  # This many spans of that reading are among the stable words.

    def read(self, speech: Speech) -> list[Word]:
        """Read the window, which has grown, and return all the words of the utterance so far."""
        self.end = speech.start + len(speech.samples)
        kept = self._spans[self._settled - 1].span.marks if self._settled else 0
        steering, draft = GraphSteering(self._narrow), Draft(self._tokens, kept)
        window = Stretch.of(self._model, speech, roughly=True)
        spoken = self._spoken or self._languages.choose(window.costs)
        recognition = Recognition(self._model, steering, window, spoken, draft=draft)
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
        self._spoken = spoken if self._stable else None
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
