"""The pass that makes an attention model's finals."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from wordpath.audio.levels import STEP, levelled
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.decoder.label_sync.search import Sentence
from wordpath.decoder.setup import Hypothesis, SearchSetup
from wordpath.decoder.word_lattice.nbest import joined_lists
from wordpath.decoder.words.slots import read_slots
from wordpath.lattice.alternatives import Alternative, ranked
from wordpath.models.interfaces import AttentionScoring
from wordpath.refine.choice.writing import WrittenWord, in_spoken_form, in_written_form
from wordpath.refine.passage import Utterance
from wordpath.result import Result
from wordpath.stream.attention.guards import unread_speech
from wordpath.stream.attention.language import LanguageChoice
from wordpath.stream.attention.recognition import Recognition
from wordpath.stream.passes.interfaces import LIVE_TURNS, Finals, Speech, fitted
from wordpath.text.punctuation import ends_sentence

_MOST_READINGS = 10  # of one utterance, each from where the one before it stopped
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
        recognition = Recognition(self._model, setup, speech, self._languages.choose)
        sentences = recognition.search()
        if sentences and not recognition.is_speech(sentences[0]):
            return Result("", []), []
        mismatch = recognition.mismatch(sentences[0]) if sentences else math.inf
        if not sentences or mismatch > setup.options.reject_threshold:
            return Result("", [], rejected=True, mismatch=mismatch), []
        words = recognition.words(sentences[0])
        slots = read_slots((output.label for output in sentences[0].outputs), setup.graph)
        result = self._result(setup, words, self._alternatives(recognition, sentences, setup))
        return replace(
            result, mismatch=mismatch, slots=slots, language=recognition.language.code
        ), words

    def _read_text(self, setup: SearchSetup, speech: Speech) -> tuple[Result, list[WrittenWord]]:
        """Read free speech. If the model stops before the voice does, it reads the rest anew."""
        words: list[WrittenWord] = []
        lists: list[list[Alternative]] = []
        code: str | None = None
        rest: Speech | None = speech
        while rest and len(lists) < _MOST_READINGS:
            recognition = Recognition(self._model, setup, rest, self._languages.choose)
            sentences = recognition.search()
            if not (sentences and recognition.is_speech(sentences[0])):
                break
            if not (own := recognition.words(sentences[0])):
                break
            words += own
            lists.append(self._alternatives(recognition, sentences, setup))
            code = code or recognition.language.code
            rest = unread_speech(rest, own[-1].spoken[-1].end)
        count = setup.options.nbest
        alternatives = (
            joined_lists(lists, count, 1.0, setup.graph.joined) if words and count else []
        )
        return replace(self._result(setup, words, alternatives), language=code), words

    def _result(
        self, setup: SearchSetup, words: list[WrittenWord], alternatives: list[Alternative]
    ) -> Result:
        shown = (in_written_form if self._written else in_spoken_form)(words, setup.hotwords)
        return Result(setup.graph.joined(x.word for x in shown), shown, alternatives=alternatives)

    def _alternatives(
        self, recognition: Recognition, sentences: Sequence[Sentence], setup: SearchSetup
    ) -> list[Alternative]:
        if not (count := setup.options.nbest):
            return []
        texts = (self._result(setup, recognition.words(x), []).text for x in sentences)
        pairs = zip(texts, sentences, strict=True)
        return ranked(
            (Alternative(text, x.cost, x.acoustic_cost, x.graph_cost) for text, x in pairs), count
        )
