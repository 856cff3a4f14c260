"""What one call adds to a graph: hotwords, and a language model to rescore with."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Bools
from wordpath.graphs.runtime.arrays import Fst, frozen
from wordpath.graphs.runtime.backoff_lm import BackoffLm
from wordpath.graphs.runtime.graph import UNKNOWN

ONLY_AT_START: Bools = frozen(np.ones(1, bool))


@dataclass(frozen=True)
class Hotwords:
    """Compiled hotwords: extra branches for a graph, and the forms to write for them."""

    fst: Fst  # its arcs number its states after the graph's own
    written: Mapping[tuple[str, ...], tuple[str, ...]]  # keyed by case-folded spoken words
    most_words: int  # the length of the longest key of `written`
    # For an HCLG: the states at which a hotword may start, and the words that the graph lacks.
    entries: Bools = field(default_factory=lambda: ONLY_AT_START)
    new_words: tuple[str, ...] = ()
    # For any other graph: the graph cost that each key of `written` saves by its weight.
    boosts: Mapping[tuple[str, ...], float] = field(default_factory=dict)

    @cached_property
    def spoken_words(self) -> frozenset[str]:
        return frozenset(word for words in self.written for word in words)

    @cached_property
    def in_order(self) -> list[str]:
        """The spoken text of each phrase, sorted so that a prefix can be looked up."""
        return sorted(map(" ".join, self.boosts))


class RescoringLm(NamedTuple):
    """A language model for lattice rescoring, with its own word labels."""

    lm: BackoffLm
    labels: Mapping[str, int]  # keyed by word, both as written and case-folded
    rarest_cost: float  # the highest unigram cost, paid by words that only the first LM has

    def label(self, word: str) -> int:
        """Return the label of a word, or of its case-folded form, or else UNKNOWN."""
        return self.labels.get(word) or self.labels.get(word.casefold(), UNKNOWN)
