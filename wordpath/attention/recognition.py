"""One search for an attention model's reading of one stretch of audio."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple, Protocol

import numpy as np

from wordpath.attention.guards import ProgressGuard, free_reading, is_speech, measure_mismatch
from wordpath.attention.languages import Stretch
from wordpath.attention.words import TimedSpan, timed
from wordpath.audio.speech import Speech
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.decoder.label_sync.reader import SentenceReader, Span
from wordpath.decoder.label_sync.search import LabelSyncSearch, Ranking, Sentence, Walk
from wordpath.decoder.label_sync.walk import GraphWalk, is_punctuation, punctuation_of
from wordpath.decoder.setup import SearchSetup
from wordpath.graphs.runtime.arrays import NO_FST
from wordpath.models.interfaces import AttentionScoring, Prefix, Request
from wordpath.settings import SearchOptions, Settings
from wordpath.text.languages import ENGLISH, Language
from wordpath.text.verbalize.plain import plain_words

# A script that the tokenizer spells byte by byte can need this many tokens for fast speech.
_MOST_TOKENS_PER_SECOND, _SPARE_TOKENS = 40, 10
_CONTEXT_CHARACTERS = 400  # This is more text than a model reads as context.
_MOST_WORDS_PER_MARK = 25


class Steering(Protocol):
    """What the search listens to besides the model itself."""

    @property
    def options(self) -> SearchOptions:
        """The search's beam and its limit on hypotheses."""

    @property
    def settings(self) -> Settings:
        """The call's settings, which may give a prompt or ask for a translation."""

    def wants_numbers_in_words(self, language: Language) -> bool:
        """Return whether the model should be asked to avoid numerals."""

    def walk(self, speech: Speech) -> Walk[Any]:
        """Return the walk for one search of this audio."""

    def wording(self, sentence: Sentence, text: str) -> Hashable:
        """Return what is left of a sentence without its case, punctuation and choice of pieces."""

    def spans(self, sentence: Sentence, reader: SentenceReader) -> list[Span]:
        """Cut a sentence into its words."""


class GraphSteering(NamedTuple):
    """The `Steering` by a graph over the model's own tokens."""

    setup: SearchSetup

    @property
    def options(self) -> SearchOptions:
        return self.setup.options

    @property
    def settings(self) -> Settings:
        return self.setup.settings

    def wants_numbers_in_words(self, language: Language) -> bool:
        # A graph's numerals can be read out only in English. Elsewhere they stay as they are.
        graph = self.setup.graph
        return graph.num_words > 0 and (language.is_english or not graph.has_numerals)

    def walk(self, speech: Speech) -> GraphWalk:
        graph, hotwords = self.setup.graph, self.setup.hotwords
        fst = hotwords.fst if hotwords else NO_FST
        return GraphWalk(graph, self.options, fst, punctuation_of(graph.tokens))

    def wording(self, sentence: Sentence, text: str) -> Hashable:
        if self.setup.graph.is_word_loop:
            return bare_words(text)
        return tuple(output.label for output in sentence.outputs)

    def spans(self, sentence: Sentence, reader: SentenceReader) -> list[Span]:
        hotwords = self.setup.hotwords.spoken_words if self.setup.hotwords else ()
        return reader.spans(self.setup.graph, sentence.outputs, hotwords)


def bare_words(text: str) -> tuple[str, ...]:
    """Return the words of a text without their case and punctuation."""
    return tuple(filter(None, map(_bare, text.split())))


@lru_cache(1 << 12)
def _bare(word: str) -> str:
    return "".join(x for x in word.casefold() if not is_punctuation(x))


class Context(NamedTuple):
    """The text before some speech. The model goes on in its style, and spells names as it does."""

    text: str = ""
    # This is the text's language code. Other speech gets no context, or it would be translated.
    language: str | None = None

    def text_in(self, language: str | None) -> str:
        return self.text if language == self.language else ""

    def without(self, words: Sequence[str]) -> "Context":
        """Return the context as it was before its last words."""
        kept, count = self.text.split(), len(bare_words(" ".join(words)))
        while kept and count > 0:
            count -= len(bare_words(kept.pop()))  # A mark that stands alone is no word.
        return self._replace(text=" ".join(kept))

    def after(self, spans: Sequence[TimedSpan], language: str | None) -> "Context":
        """Return the context for what follows. A fault, or a style with no marks, would spread."""
        marks = [each.span.marks < each.span.end for each in spans[-_MOST_WORDS_PER_MARK:]]
        is_bare = len(marks) == _MOST_WORDS_PER_MARK and not any(marks)
        if is_bare or any(each.is_suspect for each in spans):
            return Context()
        text = self.text_in(language) + "".join(each.span.text for each in spans)
        return Context(text[-_CONTEXT_CHARACTERS:].strip(), language) if spans else self


class Draft(NamedTuple):
    """An earlier reading of the start of the same audio."""

    tokens: Prefix = ()
    kept: int = 0  # The new reading must start with this many of the tokens.


class Reading(NamedTuple):
    """What the model made of some speech."""

    language: Language
    spans: list[TimedSpan]
    rivals: list[tuple[Sentence, list[TimedSpan]]]  # the n-best list, if the options ask for one


class Recognition:
    """One stretch of audio in one language, which is searched and then read as words.

    With a `draft` the reading is for a partial, so the audio may end in mid-sentence.
    """

    def __init__(
        self,
        model: AttentionScoring,
        steering: Steering,
        stretch: Stretch,
        spoken: Language,
        context: Context = Context(),  # noqa: B008 (a tuple)
        draft: Draft | None = None,
    ) -> None:
        speech, encoded = stretch
        self._model, self._steering, self._speech, self._draft = model, steering, speech, draft
        translates = steering.settings.translate and not spoken.is_english
        self.language = language = ENGLISH if translates else spoken  # that of the text
        self._no_speech_prob = encoded.no_speech_prob
        in_words = steering.wants_numbers_in_words(language)
        # A translation would copy the names of its context into sentences that lack them.
        earlier = "" if translates else context.text_in(language.code)
        request = Request(spoken, in_words, earlier, translates, steering.settings.prompt)
        self._scorer = encoded.scorer(request)
        most = round(_MOST_TOKENS_PER_SECOND * len(speech.samples) / SAMPLE_RATE) + _SPARE_TOKENS
        self._most_tokens = min(most, self._scorer.most_tokens)

    def search(self) -> list[Sentence]:
        """Return the sentences, best first."""
        model, steering, draft = self._model, self._steering, self._draft
        guard = ProgressGuard(self._scorer, self._speech.voice, model.frame_seconds)
        walk, end_token = steering.walk(self._speech), len(model.tokens)
        search = LabelSyncSearch(walk, steering.options, end_token, open_ended=draft is not None)
        draft = draft or Draft()
        self._scorer.expect(draft.tokens)
        scores = _starting_with(draft.tokens[: draft.kept], guard.log_probs)
        ranking = Ranking(lambda x: steering.wording(x, self._text(x.tokens)), guard.ending_cost)
        return search.run(scores, self._most_tokens, ranking, self._scorer.expect)

    def _text(self, tokens: Prefix) -> str:
        return b"".join(map(self._model.token_bytes, tokens)).decode(errors="ignore")

    def mismatch(self, sentence: Sentence) -> float:
        """Return how badly a sentence fits. It is 0 if the model would write the same, as "8"."""
        free = free_reading(self._scorer.log_probs, self._most_tokens)
        own, other = (
            "".join(chain(*plain_words(self._text(x.tokens).split(), self.language)))
            for x in (sentence, free)
        )
        return 0.0 if own == other else measure_mismatch(sentence, free)

    def is_speech(self, sentence: Sentence) -> bool:
        """Return whether the sentence was spoken, and not invented for some other sound."""
        return is_speech(self._speech.voice, self._no_speech_prob, sentence.best_log_probs)

    def reading(self, sentences: Sequence[Sentence]) -> Reading:
        """Return the words of the first sentence, and of all if there is to be an n-best list."""
        rivals = [(x, self.spans(x)) for x in sentences if self._steering.options.nbest]
        return Reading(self.language, rivals[0][1] if rivals else self.spans(sentences[0]), rivals)

    def spans(self, sentence: Sentence) -> list[TimedSpan]:
        """Return a sentence's words with their times in the stream."""
        model, tokens = self._model, sentence.tokens
        spans = self._steering.spans(sentence, SentenceReader([*map(model.token_bytes, tokens)]))
        attention = np.stack([self._scorer.attention(tokens[:x]) for x in range(len(tokens) + 1)])
        return timed(spans, attention, model.frame_seconds, sentence.log_probs, self._speech)


def _starting_with(
    kept: Prefix, scores: Callable[[Sequence[Prefix]], Floats]
) -> Callable[[Sequence[Prefix]], Floats]:
    """Return scores that rule out every text which does not start with the `kept` tokens."""

    def forced(prefixes: Sequence[Prefix]) -> Floats:
        rows = scores(prefixes)
        if (length := len(prefixes[0])) < len(kept):
            own = rows[:, kept[length]].copy()
            rows.fill(-math.inf)
            rows[:, kept[length]] = own
        return rows

    return forced
