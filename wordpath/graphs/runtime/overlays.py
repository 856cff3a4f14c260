"""What one call adds to a graph: hotwords, and a language model to rescore with."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from wordpath.graphs.runtime.arrays import Fst
from wordpath.graphs.runtime.backoff_lm import BackoffLm
from wordpath.graphs.runtime.graph import UNKNOWN


@dataclass(frozen=True)
class Hotwords:
    fst: Fst  # its states are numbered on from the graph's
    written: Mapping[tuple[str, ...], tuple[str, ...]]  # by case-folded spoken words
    most_words: int  # in one key of `written`

    @cached_property
    def spoken_words(self) -> frozenset[str]:
        return frozenset(word for words in self.written for word in words)


class RescoringLm(NamedTuple):
    lm: BackoffLm
    labels: Mapping[str, int]  # by word, as written and case-folded
    rarest_cost: float

    def label(self, word: str) -> int:
        return self.labels.get(word) or self.labels.get(word.casefold(), UNKNOWN)
