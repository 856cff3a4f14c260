"""The joint search, in which the CTC scores and the graph steer Whisper token by token.

Each written word is spoken out, spelled in the CTC model's tokens, and charged its CTC prefix cost
and its cost in the graph. Whisper's own costs have the weight 1. docs/benchmarks.md says on which
recordings the other weights were set.

The method is hybrid CTC/attention decoding, for two models that share no tokens.
"""

import math
import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from wordpath.attention.recognition import bare_words
from wordpath.audio.speech import Speech
from wordpath.base.arrays import Floats, Ints
from wordpath.decoder.label_sync.ctc_prefix import CtcPrefixScorer
from wordpath.decoder.label_sync.reader import SentenceReader, Span
from wordpath.decoder.label_sync.search import Ending, Sentence
from wordpath.decoder.setup import SearchSetup
from wordpath.decoder.viterbi.kernels.lm import lm_step
from wordpath.graphs.per_call.hotwords import spelling_bonus
from wordpath.graphs.runtime.graph import UNKNOWN, Graph
from wordpath.models.interfaces import AttentionScoring, Prefix
from wordpath.refine.fitting import COST_PER_RANK, Fitter, Slot
from wordpath.refine.passage import Passage
from wordpath.result import Word
from wordpath.settings import SearchOptions, Settings
from wordpath.text.languages import Language
from wordpath.text.scripts import capitalized, ends_sentence
from wordpath.text.tokens.table import TokenTable
from wordpath.text.verbalize.words import in_context

# The CTC weight holds where the search's words have the usual doubt, and falls with a power of it.
_CTC_WEIGHT, _USUAL_DOUBT, _DOUBT_EXPONENT, _MOST_CTC_WEIGHT = 0.5, 0.1, 1.6, 3.0
_NEARBY_SECONDS = 3.0  # A word's weight in the doubt falls by a factor of e over this time.
_KNEE_COST = 1.5  # above this, a frame's cost grows only as its logarithm
# This weighs an extra cost for frames that hold a letter where the text has none.
_MISSED_WEIGHT = 0.15
_AGREED_BONUS = 0.825  # Each of the search's own words earns this, times its confidence.
# This weighs the LM's costs, on top of the search's own `lm_weight`. It is low for any Whisper,
# which already prefers common words to rare ones that sound alike.
_LM_WEIGHT = 0.089
# The CTC weight and the bonus are those for whisper-base. A wider Whisper needs less help.
_BASE_WIDTH, _MOST_NEED = 512, 2.0
# These are graph costs. The bonus offsets the bias of LMs for short texts. Whisper spells rare
# words well, so a word that the LM lacks is cheap.
_WORD_BONUS, _UNKNOWN_WORD_COST, _RAREST_WORD_COST = 7.7, 10.0, 14.0
# A term is a word that the user's LM favours by more than some gain over the general LM.
_TERM_WEIGHT, _LEAST_TERM_GAIN = 0.6, 3.0
_LEAST_TERM_LETTERS = 3  # a transcript favours "um", which could then be heard anywhere
_MOST_BEGUN_HOTWORDS = 8  # At most this many hotwords that start with a prefix are tried.
# More digits can change how a numeral is said, so until it ends it has the benefit of the doubt.
_OPEN_NUMERAL = re.compile(r"[\d$\u00a3\u20ac]$")
_SHORT_NUMERAL, _COST_PER_OPEN_CHARACTER = 4, 0.5

_OPTIONS = SearchOptions(beam=6, max_active=5, token_beam=8)
_MOST_TRIED = 8  # This many of Whisper's likeliest tokens are tried at each step.
_MERGING_TOKENS = 3  # texts that end in the same tokens at the same frame go on alike
# Only Whisper judges capitals and punctuation, so rivals in those alone get this narrower beam.
_STYLE_BEAM, _MARKS = 1.5, (b".", b",", b"?", b"!", b"...", b";", b":")
# Whisper's next tokens are guessed from the search's words, up to one of which it is unsure. A
# longer pause than this is guessed to end a sentence.
_MOST_GUESSED_TOKENS, _LEAST_GUESSED_CONFIDENCE, _SENTENCE_PAUSE_SECONDS = 8, 0.5, 0.4


class Judges(NamedTuple):
    """All that judges a text, for one passage that the graph search has read."""

    whisper: AttentionScoring
    passage: Passage
    setup: SearchSetup
    fitter: Fitter
    general: Graph | None  # the default graph, if the setup has the user's own


class Text(NamedTuple):
    """Some written words, as the CTC scores and the graph have scored them."""

    before: "Text | None"  # This is the text without its last word.
    word: str
    reach: Floats  # This is `CtcPrefixScorer`'s cost of ending at each frame.
    lm_states: tuple[int, int]  # These are the states of the graph's LM and of the general LM.
    spoken: tuple[str, ...] = ()  # the last few words as they are said
    graph_cost: float = 0.0  # The weights are already applied.
    cost: float = 0.0  # This is the CTC and graph cost, less the advance on any begun hotword.
    frame: int = 0  # where the text most likely ends
    agreed: int = 0  # The search's words before this index can earn no more bonus.


class TextScorer:
    """Scores texts word by word, for the part of a passage between two times."""

    def __init__(self, judges: Judges, start_seconds: float, end_seconds: float) -> None:
        whisper, passage, self._setup, self._fitter, self._general = judges
        graph, need = self._setup.graph, min((_BASE_WIDTH / whisper.width) ** 2, _MOST_NEED)
        costs = _frame_costs(passage, graph.tokens, need)
        own_frames = passage.frames(start_seconds, end_seconds)
        self._ctc = CtcPrefixScorer(costs[:, own_frames], graph.tokens.blank_label)
        self._agreed_bonus, self._tokenize = _AGREED_BONUS * math.sqrt(need), whisper.tokenize
        self.searched = [x for x in passage.words if start_seconds <= _middle(x) < end_seconds]
        self._frames = [(_middle(x) - start_seconds) / passage.frame_seconds for x in self.searched]
        starts = graph.lm.start, (self._general or graph).lm.start
        self.empty = Text(None, "", self._ctc.start, starts)
        self._known: dict[tuple[int, str, bool], Text] = {}
        self._bonuses: dict[str, float] = {}

    def words_reached(self, frame: int) -> int:
        """Return how many of the `searched` words are half over by a frame."""
        return bisect_right(self._frames, frame)

    def after(self, text: Text, word: str, is_whole: bool) -> Text:
        """Return the text with one more written word. Unless it `is_whole`, it may still go on."""
        if (key := (id(text), word, is_whole)) not in self._known:
            earlier = text.before
            last, placed = _in_context(earlier.word if earlier else "", text.word, word)
            if earlier and self._fitter.slots(last) != self._fitter.slots(text.word):
                text = self._scored(earlier, last, True)  # "million" changes how "$5" is said
            self._known[key] = self._scored(text, placed, is_whole)
        return self._known[key]

    def _scored(self, text: Text, word: str, is_whole: bool) -> Text:
        slots, longer = self._fitter.slots(word), text._replace(before=text, word=word)
        is_whole = is_whole or word[-1:] in ".,?!"
        for index, slot in enumerate(slots):
            longer = self._after_slot(longer, slot, is_whole or index < len(slots) - 1)
        frame = int(longer.reach.argmin())
        said = {word for slot in slots for reading in slot for word in reading}
        # A word that the search missed can overlap the next one, which must still earn its bonus.
        first = max(self.words_reached(text.frame) - 1, text.agreed)
        for index in range(first, self.words_reached(frame)):
            if (same := self.searched[index]).word.lower() in said:
                graph_cost = longer.graph_cost - self._agreed_bonus * same.confidence
                longer = longer._replace(graph_cost=graph_cost, agreed=index + 1)
        cost = float(longer.reach[frame]) + longer.graph_cost - self._advance(longer, is_whole)
        if not is_whole and _OPEN_NUMERAL.search(word):
            cost = min(cost, text.cost + _COST_PER_OPEN_CHARACTER * (len(word) - _SHORT_NUMERAL))
        return longer._replace(cost=cost, frame=frame)

    def _after_slot(self, text: Text, slot: Slot, is_whole: bool) -> Text:
        """Add one part of a word. The frames may take any reading, and the graph gets the best."""
        reaches = []
        for rank, reading in enumerate(slot):
            reach = text.reach + np.float32(COST_PER_RANK) if rank else text.reach
            for place, word in enumerate(reading, 1):
                reach = self._ctc.after(
                    reach, self._fitter.edges(word, is_whole or place < len(reading))
                )
            reaches.append(reach)
        best = slot[int(np.argmin([x.min() for x in reaches]))] if len(slot) > 1 else slot[0]
        text = text._replace(reach=np.minimum.reduce(reaches) if len(slot) > 1 else reaches[0])
        for place, word in enumerate(best, 1):
            text = self._in_graph(text, word, is_whole or place < len(best))
        return text

    def _in_graph(self, text: Text, word: str, is_whole: bool) -> Text:
        graph, options, hotwords = self._setup.graph, self._setup.options, self._setup.hotwords
        (state, general_state), spoken = text.lm_states, text.spoken
        cost = _LM_WEIGHT * options.word_cost
        if graph.has_lm:
            own, state = _lm_cost(graph, state, word)
            plain = _UNKNOWN_WORD_COST if own is None else own
            plain = plain if is_whole else min(plain, _UNKNOWN_WORD_COST)
            cost += _LM_WEIGHT * options.lm_weight * (plain - _WORD_BONUS)
            if self._general:  # Whisper knows general English, but not the user's terms
                usual, general_state = _lm_cost(self._general, general_state, word)
                gain = min(usual or math.inf, _RAREST_WORD_COST) - (own or math.inf)
                is_term = is_whole and len(word) >= _LEAST_TERM_LETTERS
                cost -= _TERM_WEIGHT * max(gain - _LEAST_TERM_GAIN, 0) * is_term
        spoken = (*spoken, word)[-(hotwords.most_words if hotwords else 1) :]
        if hotwords:
            phrases = (x for x in range(len(spoken)) if is_whole and spoken[x:] in hotwords.boosts)
            cost -= max((self._bonus(" ".join(spoken[x:])) for x in phrases), default=0.0)
        if text.spoken[-1:] == (word,):
            # A repeated word earns no bonus, or a loop would earn more as it grew.
            cost = max(cost, 0.0)
        return text._replace(
            lm_states=(state, general_state), spoken=spoken, graph_cost=text.graph_cost + cost
        )

    def _advance(self, text: Text, is_whole: bool) -> float:
        """Return the share of a hotword's bonus that its first letters get, to stay in the beam."""
        if not (hotwords := self._setup.hotwords):
            return 0.0
        most = 0.0
        for first in range(len(text.spoken)):
            begun = " ".join(text.spoken[first:]) + " " * is_whole
            place = bisect_left(hotwords.in_order, begun)
            for phrase in hotwords.in_order[place : place + _MOST_BEGUN_HOTWORDS]:
                if phrase.startswith(begun):
                    most = max(most, self._bonus(phrase) * len(begun) / len(phrase))
        return most

    def _bonus(self, phrase: str) -> float:
        assert self._setup.hotwords is not None
        if phrase not in self._bonuses:
            words = tuple(phrase.split(" "))
            pieces = min(len(self._tokenize(f" {x}")) for x in (phrase, phrase.title()))
            bonus = self._setup.hotwords.boosts[words] + spelling_bonus(words, pieces)
            self._bonuses[phrase] = max(bonus, 0.0)
        return self._bonuses[phrase]


def _lm_cost(graph: Graph, state: int, word: str) -> tuple[float | None, int]:
    """Return a word's cost, or None if the LM lacks the word, and the LM's next state."""
    cost, state = lm_step(graph.lm, state, label := graph.word_labels.get(word, UNKNOWN))
    return None if label == UNKNOWN else cost, state


@lru_cache(1 << 12)
def _in_context(*words: str) -> tuple[str, str]:
    """Return the last two of three written words, each with the neighbours that change it."""
    *_, last, word = in_context([str(each) for each in words])
    return last, word


def _frame_costs(passage: Passage, tokens: TokenTable, need: float) -> Floats:
    """Return the weighted CTC costs of a passage, as `CtcPrefixScorer` takes them.

    The model is confidently wrong on speech unlike its own, so its large costs are compressed, and
    it counts for less where the search was in doubt.
    """
    log_probs = passage.log_probs.T
    costs = _KNEE_COST * np.log1p((log_probs.max(axis=0) - log_probs).clip(max=1e3) / _KNEE_COST)
    silent = [x for x in (tokens.blank, tokens.word_end) if x is not None]
    gaps = costs[silent].min(axis=0) * passage.voice  # letters with no voice may be skipped
    times = (np.arange(len(gaps)) + 0.5) * passage.frame_seconds
    trust = (_USUAL_DOUBT / _doubt(passage.words, times)) ** _DOUBT_EXPONENT
    weights = np.minimum(_CTC_WEIGHT * trust, _MOST_CTC_WEIGHT) * need
    weighted = np.vstack([gaps, costs]) * weights
    weighted[0] += _MISSED_WEIGHT * gaps
    weighted[np.add(silent, 1)] += _MISSED_WEIGHT * gaps
    return np.asarray(weighted, np.float32)


def _doubt(words: Sequence[Word], times: Floats) -> Floats:
    """Return the share of the search's words near each time that it expects to be wrong.

    One imagined poor word is added, because a few confident words prove little.
    """
    middles = np.array(list(map(_middle, words)))
    nearness = np.exp(-np.abs(times[:, None] - middles) / _NEARBY_SECONDS)
    errors = (nearness * [1 - word.confidence for word in words]).sum(axis=1)
    return np.asarray((errors + 0.3) / (nearness.sum(axis=1) + 1))


def _middle(word: Word) -> float:
    return (word.start + word.end) / 2


class JointSteering(NamedTuple):
    """The `Steering` of Whisper through a passage that the graph search has read first."""

    judges: Judges

    @property
    def options(self) -> SearchOptions:
        return _OPTIONS

    @property
    def settings(self) -> Settings:
        return self.judges.setup.settings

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
    closed: Text  # This holds all the words but the last, which may still grow.
    tokens: Prefix  # These are the tokens of the last word.
    written: bytes  # These are the bytes that those tokens spell.
    text: Text  # This holds all the words, including the last.


class JointWalk:
    """The `Walk` that lets any text through, at its cost in the CTC scores and in the graph.

    Besides Whisper's favourites it offers the tokens that write the graph search's words, which
    Whisper alone might never try.
    """

    def __init__(self, whisper: AttentionScoring, scorer: TextScorer) -> None:
        self._whisper, self._scorer = whisper, scorer
        # This maps the index of each of the search's words to the tokens that can start it.
        self._openers: dict[int, list[int]] = {}
        # This maps a word's tokens so far to the tokens that may follow them.
        self._inside: dict[Prefix, set[int]] = defaultdict(set)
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
        labels = np.array(self._in_likely_style(sorted(tokens), row), np.int64) + 1
        return labels, np.array([self.advance(state, x, 0).text.cost for x in labels.tolist()])

    def _in_likely_style(self, tokens: list[int], row: Floats) -> list[int]:
        """Leave out the tokens that lead to the same words as far likelier ones.

        Those differ only in case, or they add an unlikely mark, or skip a likely one.
        """
        pieces = [self._whisper.token_bytes(x).lower() for x in tokens]
        best = defaultdict[bytes, float](lambda: -math.inf)
        for piece, log_prob in zip(pieces, row[tokens].tolist(), strict=True):
            best[piece] = max(best[piece], log_prob)
        word = max((best[x] for x in pieces if x.startswith(b" ")), default=-math.inf)
        least = max(word, *(best[mark] for mark in _MARKS)) - _STYLE_BEAM

        def is_likely(token: int, piece: bytes) -> bool:
            if piece in _MARKS:
                return bool(row[token] >= least)
            skips_mark = piece.startswith(b" ") and word < least
            return not skips_mark and row[token] >= best[piece] - _STYLE_BEAM

        return list(compress(tokens, map(is_likely, tokens, pieces)))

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

    def guess(self, state: _State) -> Prefix:
        searched, written = self._scorer.searched, state.written.decode(errors="ignore").strip()
        first, text = self._scorer.words_reached(self._closed(state).frame), written
        for index in range(first, min(first + _MOST_GUESSED_TOKENS, len(searched))):
            word, before = searched[index], searched[max(index - 1, 0)]
            if text[-1:].isalnum() and word.start - before.end > _SENTENCE_PAUSE_SECONDS:
                text += "."
            if word.confidence < _LEAST_GUESSED_CONFIDENCE:
                break
            has_capital = not text or ends_sentence(text) or word.word.partition("'")[0] == "i"
            text += f" {capitalized(word.word) if has_capital else word.word}"
        return tuple(self._whisper.tokenize(text[len(written) :])[:_MOST_GUESSED_TOKENS])

    def _closed(self, state: _State) -> Text:
        word = state.written.decode(errors="ignore").strip()
        return self._scorer.after(state.closed, word, True) if word else state.closed
