"""An attention model's partials, each of which starts from the one before as a draft."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import takewhile

from wordpath.attention.forms import in_spoken_form
from wordpath.attention.recognition import Draft, GraphSteering, Recognition
from wordpath.attention.words import TimedSpan, written_words
from wordpath.audio.speech import Speech
from wordpath.base.arrays import SAMPLE_RATE
from wordpath.decoder.setup import SearchSetup
from wordpath.models.interfaces import AttentionScoring, Prefix
from wordpath.result import Result, Word, within
from wordpath.stream.attention.language import LanguageChoice
from wordpath.stream.passes.interfaces import CurrentUtterance
from wordpath.text.languages import Language

# Each partial encodes its whole window again. So that a stream keeps pace, the wait for the next
# grows with the window, and a long window loses the audio of its first stable words.
_LEAST_WAIT_SECONDS, _WAIT_SHARE = 0.6, 0.15
_LONG_WINDOW_SECONDS = 5.0
_ANCHOR_WORDS = 2  # stable words that stay in the window, so that none is doubled at the cut


class AttentionPartials:
    """Reads the utterance so far. A word is stable once two readings in a row agree up to it."""

    def __init__(self, model: AttentionScoring, languages: LanguageChoice) -> None:
        self._model, self._languages = model, languages
        self._window: _Window | None = None

    def update(self, current: CurrentUtterance, start: int, is_rested: bool) -> Result | None:
        window, end = self._window, current.end
        if window is None or window.utterance_start != start or window.setup is not current.setup:
            window = self._window = _Window(self._model, current.setup, self._languages, start)
        wait = max(_LEAST_WAIT_SECONDS * SAMPLE_RATE, _WAIT_SHARE * (end - window.start))
        if end - window.end < (1 if (found := current.decoded) else wait):
            return None
        if found:
            words = window.adopt(found.spoken, end)
        else:
            words = window.read(current.speech(window.start))
        return Result(window.setup.graph.joined(x.word for x in words), words, is_final=False)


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
        self._settled = 0  # how many of those spans are among the stable words

    def read(self, speech: Speech) -> list[Word]:
        """Read the window, which has grown, and return all the words of the utterance so far."""
        self.end = speech.start + len(speech.samples)
        recognition = Recognition(
            self._model,
            GraphSteering(self._narrow),
            speech,
            self._choose_language,
            for_partial=True,
        )
        kept = self._spans[self._settled - 1].span.marks if self._settled else 0
        sentence = next(iter(recognition.search(Draft(self._tokens, kept))), None)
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

    def adopt(self, words: list[Word], end: int) -> list[Word]:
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
        words = in_spoken_form(
            written_words(spans, language, self.setup.graph), self.setup.hotwords
        )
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
