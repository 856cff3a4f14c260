"""The pass that makes an attention model's finals."""

import math
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from wordpath.attention.driver import Driver
from wordpath.attention.forms import WrittenWord, in_spoken_form, in_written_form
from wordpath.attention.recognition import Context, GraphSteering, Reading, Recognition
from wordpath.attention.words import TimedSpan, written_words
from wordpath.audio.levels import STEP, levelled
from wordpath.audio.speech import Speech
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.decoder.setup import Hypothesis, SearchSetup
from wordpath.decoder.words.slots import read_slots
from wordpath.lattice.alternatives import Alternative, ranked
from wordpath.models.interfaces import AttentionScoring
from wordpath.refine.passage import Utterance
from wordpath.result import Result
from wordpath.stream.attention.language import LanguageChoice
from wordpath.stream.passes.interfaces import LIVE_TURNS, Finals, fitted
from wordpath.text.punctuation import ends_sentence

_NO_FRAMES = np.empty((0, 0), np.float32)
_OPEN_SENTENCE_COST = 7.5  # of ending where no full stop was written, which the default rules delay


class AttentionFinals(Finals):
    """Reads each utterance once it has paused. It is also the `Finisher`, with nothing to add."""

    def __init__(
        self, model: AttentionScoring, languages: LanguageChoice, written: bool, live: bool
    ) -> None:
        super().__init__()
        self._model, self._languages, self._written = model, languages, written
        self._turn = LIVE_TURNS if live else nullcontext()
        self._live, self._context = live, Context()  # a live final stands alone
        self._spans: list[TimedSpan] = []  # of the utterance as it was last decoded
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
        found = Hypothesis(result, final_cost, spoken, _NO_FRAMES, speech.start / SAMPLE_RATE)
        return fitted(found, speech.start, speech.start + len(speech.samples))

    def commit(self, samples: Floats, result: Result) -> None:
        # What was read past a cut is read again, so it must not be its own context.
        end = result.words[-1].end if result.words else 0.0
        spans = [each for each in self._spans if each.start < end]
        self._context, self._spans = self._context.after(spans, result.language), []
        if result.language:
            self._languages.heard(result.language, sum(x.end - x.start for x in result.words))

    def accept(self, result: Result, utterance: Utterance, setup: SearchSetup) -> list[Result]:
        return [result] if result.words or result.rejected else []

    def refine_ahead(self, utterance: Utterance, setup: SearchSetup) -> None:
        pass

    def flush(self, setup: SearchSetup) -> list[Result]:
        return []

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
        reading = driver.read(speech, self._context)
        self._spans = [] if self._live else reading.spans
        if not (words := written_words(reading.spans, reading.language, setup.graph)):
            return Result("", []), []
        result = self._result(setup, words, self._alternatives(reading, setup))
        return replace(result, language=reading.language.code), words

    def _result(
        self, setup: SearchSetup, words: list[WrittenWord], alternatives: list[Alternative]
    ) -> Result:
        shown = (in_written_form if self._written else in_spoken_form)(words, setup.hotwords)
        return Result(setup.graph.joined(x.word for x in shown), shown, alternatives=alternatives)

    def _alternatives(self, reading: Reading, setup: SearchSetup) -> list[Alternative]:
        found = []
        for sentence, spans in reading.rivals:
            text = self._result(setup, written_words(spans, reading.language, setup.graph), []).text
            found.append(
                Alternative(text, sentence.cost, sentence.acoustic_cost, sentence.graph_cost)
            )
        return ranked(found, setup.options.nbest) if found else []
