"""Laying words over CTC scores: which of their readings fits, and when each is said."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.decoder.label_sync.ctc_prefix import Edge
from wordpath.decoder.viterbi.forced import forced_path
from wordpath.decoder.words.reader import PathReader
from wordpath.graphs.runtime.arrays import assemble
from wordpath.graphs.runtime.graph import RESERVED_WORDS, Graph
from wordpath.graphs.spelling.orthography import orthography
from wordpath.graphs.spelling.prefix_tree import WordArcs
from wordpath.result import Word
from wordpath.settings import SearchOptions
from wordpath.text.tokens.table import TokenTable
from wordpath.text.verbalize.words import spoken_parts

Slot = Sequence[Sequence[str]]  # the readings of one place in a text, likeliest first

COST_PER_RANK = 0.5  # This makes the likelier reading win when the scores cannot tell two apart.
_LEAST_LOG_PROB = -30.0  # no token is impossible, so that only a lack of frames leaves no path
_REMEMBERED_WORDS = 1 << 13
_EXACT = SearchOptions(1, beam=math.inf, max_active=4000, token_beam=math.inf, blank_skip=1)


class Fit(NamedTuple):
    words: list[Word]
    slots: list[int]  # the slot of each word


class Fitter:
    """Aligns text with the scores of a CTC model whose tokens spell words."""

    def __init__(self, tokens: TokenTable, frame_seconds: float) -> None:
        self._tokens, self._frame_seconds = tokens, frame_seconds
        self._writing = orthography(tokens)
        remembering = lru_cache(_REMEMBERED_WORDS)
        self.slots, self.edges = remembering(self._slots), remembering(self._edges)

    def _slots(self, written: str) -> list[Slot]:
        """Return the readings of each part of a written word that the tokens can spell."""
        slots: list[Slot] = []
        for part in spoken_parts(written):
            readings: dict[str, tuple[str, ...]] = {}  # "per cent" sounds just like "percent"
            for reading in (tuple(map(self._spelled, each)) for each in part):
                if reading and all(reading):
                    has_letter_names = min(map(len, reading)) == 1  # "u s" is not "us"
                    readings.setdefault((" " * has_letter_names).join(reading), reading)
            slots += [list(readings.values())] if readings else []
        return slots

    def _spelled(self, word: str) -> str:
        """Return a word as the tokens write it, in lower case. It is empty if they cannot."""
        units = self._writing.spell(word)
        return self._writing.text(units).lower() if units else ""

    def _edges(self, word: str, is_whole: bool) -> tuple[Edge, ...]:
        """Return the spellings of a spoken word, or of the start of one."""
        units = self._writing.spell("o" if word == "oh" else word)  # models write either
        return self._writing.edges(units, is_whole) if units else ()

    def fit(self, slots: Sequence[Slot], log_probs: Floats) -> Fit | None:
        """Choose a reading for each slot, and align it. Every reading has a word at least."""
        if not slots:
            return Fit([], [])
        floored = np.maximum(log_probs, np.float32(_LEAST_LOG_PROB))
        graph, owners = self._graph(slots)
        if (path := forced_path(graph, lambda: [floored], [_EXACT])) is None:
            return None
        read = PathReader(graph, floored, 0.0).read(path)
        places = read.spans["olabel"] - len(RESERVED_WORDS)
        return Fit(read.words, [owners[place] for place in places])

    def _graph(self, slots: Sequence[Slot]) -> tuple[Graph, list[int]]:
        """Return a chain with a branch for each reading, and the slot of each of its words."""
        arcs: list[tuple[int, int, float]] = []
        words: list[str] = []
        owners: list[int] = []
        num_states = len(slots) + 1
        for slot, readings in enumerate(slots):
            for rank, reading in enumerate(readings):
                inner = range(num_states, num_states := num_states + len(reading) - 1)
                costs = [rank * COST_PER_RANK] + [0.0] * len(inner)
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
