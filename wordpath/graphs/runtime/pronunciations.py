"""The lexicon that a graph stores."""

from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Ints
from wordpath.graphs.runtime.arrays import check_index, check_vector


class Pronunciations(NamedTuple):
    """The pronunciations of a graph's words, as flat arrays."""

    word: Ints  # the output label of each pronunciation, sorted
    first_label: Ints  # pronunciation i is labels[first_label[i]:first_label[i + 1]]
    labels: Ints

    @classmethod
    def of(cls, pairs: Iterable[tuple[int, tuple[int, ...]]]) -> "Pronunciations":
        """Build the arrays from pairs of an output label and a pronunciation."""
        words, spellings = zip(*sorted(pairs), strict=True)
        first_label = np.cumsum([0, *map(len, spellings)], dtype=np.int32)
        return cls(np.array(words, np.int32), first_label, np.fromiter(chain(*spellings), np.int32))

    def find(self, word: int) -> list[list[int]]:
        """Return the pronunciations of the word that has this output label."""
        rows = range(*self.word.searchsorted(np.array([word, word + 1], np.int32)))
        return [self.labels[self.first_label[i] : self.first_label[i + 1]].tolist() for i in rows]

    def check(self) -> None:
        """Raise ValueError unless the arrays are consistent with each other."""
        check_index("lexicon", self.first_label, self.labels, np.dtype("<i4"))
        check_vector("lexicon's words", self.word, np.dtype("<i4"), len(self.first_label) - 1)
