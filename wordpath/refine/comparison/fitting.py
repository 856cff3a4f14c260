"""Laying words over CTC scores: which of their readings fits, how well, and when each is said."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.decoder.options import SearchOptions
from wordpath.decoder.viterbi.forced import forced_path
from wordpath.decoder.words.reader import PathReader
from wordpath.graphs.runtime.arrays import assemble
from wordpath.graphs.runtime.graph import RESERVED_WORDS, Graph
from wordpath.graphs.spelling.orthography import orthography
from wordpath.graphs.spelling.prefix_tree import WordArcs
from wordpath.result import Word
from wordpath.text.tokens.table import TokenTable

Slot = Sequence[Sequence[str]]  # the readings of one place in a text, likeliest first

_COST_PER_RANK = 0.5  # so that scores which cannot tell two readings apart choose the likelier
_LEAST_LOG_PROB = -30.0  # no token is impossible, so that only a lack of frames leaves no path
_EXACT = SearchOptions(1, beam=math.inf, max_active=4000, token_beam=math.inf, blank_skip=1)


class Fit(NamedTuple):
    words: list[Word]
    slots: list[int]  # the slot of each word
    cost: float  # of the best path through the frames


class Fitter:
    """Aligns text with the scores of a CTC model whose tokens spell words."""

    def __init__(self, tokens: TokenTable, frame_seconds: float) -> None:
        self._tokens, self._frame_seconds = tokens, frame_seconds
        self._writing = orthography(tokens)

    def spelled(self, word: str) -> str | None:
        """Return a word as the tokens write it, in lower case, or None if they cannot."""
        units = self._writing.spell(word)
        return self._writing.text(units).lower() or None if units else None

    def fit_words(self, words: Iterable[str], log_probs: Floats) -> Fit | None:
        """Align these very words. Returns None if there are too few frames for them."""
        return self.fit([[[word]] for word in words], log_probs)

    def fit(self, slots: Sequence[Slot], log_probs: Floats) -> Fit | None:
        """Choose a reading for each slot, and align it. Every reading has a word at least."""
        floored = np.maximum(log_probs, np.float32(_LEAST_LOG_PROB))
        if not slots:
            return Fit([], [], -float(floored[:, self._tokens.blank].sum()))
        graph, owners = self._graph(slots)
        if (path := forced_path(graph, lambda: [floored], [_EXACT])) is None:
            return None
        read = PathReader(graph, floored, 0.0).read(path)
        places = read.spans["olabel"] - len(RESERVED_WORDS)
        return Fit(read.words, [owners[place] for place in places], path.cost)

    def _graph(self, slots: Sequence[Slot]) -> tuple[Graph, list[int]]:
        """Return a chain with a branch for each reading, and the slot of each of its words."""
        arcs: list[tuple[int, int, float]] = []
        words: list[str] = []
        owners: list[int] = []
        num_states = len(slots) + 1
        for slot, readings in enumerate(slots):
            for rank, reading in enumerate(readings):
                inner = range(num_states, num_states := num_states + len(reading) - 1)
                costs = [rank * _COST_PER_RANK] + [0.0] * len(inner)
                arcs += zip([slot, *inner], [*inner, slot + 1], costs, strict=True)
                words += reading
                owners += [slot] * len(reading)
        sources, targets, arc_costs = zip(*arcs, strict=True)
        places = np.arange(len(words))
        word_arcs = WordArcs(sources, targets, places, places + len(RESERVED_WORDS), arc_costs)
        # A word that only the graph's lexicon can pronounce takes no frames.
        spellings = [self._writing.spell(word) or () for word in words]
        parts, all_states = self._writing.arcs(word_arcs, spellings, num_states)
        parts += self._writing.gaps(np.arange(num_states))
        fst = assemble(parts, np.where(np.arange(all_states) == len(slots), 0, np.inf))
        table = (*RESERVED_WORDS, *words)
        return Graph("grammar", self._tokens, self._frame_seconds, table, fst), owners
