"""The joint search, in which the CTC scores and the graph steer Whisper token by token.

This is hybrid CTC/attention decoding, for two models that share no tokens.
"""

import math
from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from wordpath.attention.recognition import bare_words
from wordpath.audio.speech import Speech
from wordpath.base.arrays import Floats, Ints
from wordpath.decoder.label_sync.reader import SentenceReader, Span
from wordpath.decoder.label_sync.search import Ending, Sentence
from wordpath.decoder.options import SearchOptions
from wordpath.models.interfaces import AttentionScoring, Prefix
from wordpath.refine.text_costs import Judges, Text, TextScorer
from wordpath.text.languages import Language
from wordpath.text.punctuation import capitalized

_OPTIONS = SearchOptions(beam=6, max_active=5, token_beam=8)
_MOST_TRIED = 8  # of Whisper's own favourite tokens, at each step
_MERGING_TOKENS = 3  # texts that end in the same tokens at the same frame go on alike


class JointSteering(NamedTuple):
    """The `Steering` of Whisper through a passage that the graph search has read first."""

    judges: Judges

    @property
    def options(self) -> SearchOptions:
        return _OPTIONS

    def wants_numbers_in_words(self, language: Language) -> bool:
        return False

    def walk(self, speech: Speech) -> "JointWalk":
        scorer = TextScorer(self.judges, speech.start_seconds, speech.end_seconds)
        return JointWalk(self.judges.whisper, scorer)

    def wording(self, sentence: Sentence, text: str) -> Hashable:
        return bare_words(text)

    def spans(self, sentence: Sentence, reader: SentenceReader) -> list[Span]:
        return reader.free_spans()


class _State(NamedTuple):
    closed: Text  # the words that a later one has followed
    tokens: Prefix  # of the last word
    written: bytes  # the same as text
    text: Text  # all the words


class JointWalk:
    """The `Walk` that lets any text through, at its cost in the CTC scores and in the graph.

    Besides Whisper's favourites it offers the tokens that write the graph search's words, which
    Whisper alone might never try.
    """

    def __init__(self, whisper: AttentionScoring, scorer: TextScorer) -> None:
        self._whisper, self._scorer = whisper, scorer
        self._openers: dict[int, list[int]] = {}  # by the index of the search's word
        self._inside: dict[Prefix, set[int]] = defaultdict(set)  # by a word's tokens so far
        for index, word in enumerate(each.word for each in scorer.searched):
            forms = {word, word.lower(), capitalized(word)}
            ways = [*filter(None, (tuple(whisper.tokenize(f" {form}")) for form in forms))]
            self._openers[index] = [way[0] for way in ways]
            for way in ways:
                for end in range(1, len(way)):
                    self._inside[way[:end]].add(way[end])

    def start(self) -> _State:
        return _State(self._scorer.empty, (), b"", self._scorer.empty)

    def cost(self, state: _State) -> float:
        return state.text.cost

    def offers(self, state: _State, prefix: Prefix, row: Floats) -> tuple[Ints, Floats]:
        own = np.flatnonzero(row[: len(self._whisper.tokens)] > row.max() - _OPTIONS.token_beam)
        tokens = {
            *own[np.argsort(-row[own])[:_MOST_TRIED]].tolist(),
            *self._openers.get(self._scorer.words_reached(self._closed(state).frame), ()),
            *self._inside.get(state.tokens, ()),
        }
        labels = np.array(sorted(tokens), np.int64) + 1
        return labels, np.array([self.advance(state, x, 0).text.cost for x in labels.tolist()])

    def advance(self, state: _State, label: int, position: int) -> _State:
        closed, tokens, written, _ = state
        if (piece := self._whisper.token_bytes(label - 1))[:1].isspace():
            closed, tokens, written = self._closed(state), (), b""
        written += piece
        text = self._scorer.after(closed, written.decode(errors="ignore").strip(), False)
        return _State(closed, (*tokens, label - 1), written, text)

    def endings(self, state: _State, open_ended: bool) -> list[Ending]:
        text = self._closed(state)
        cost = float(text.reach[-1]) + text.graph_cost
        return [Ending(cost, text.graph_cost)] if cost < math.inf else []

    def future(self, state: _State, prefix: Prefix) -> Hashable:
        return prefix[-_MERGING_TOKENS:], state.written, state.closed.frame, state.text.frame

    def _closed(self, state: _State) -> Text:
        word = state.written.decode(errors="ignore").strip()
        return self._scorer.after(state.closed, word, True) if word else state.closed
