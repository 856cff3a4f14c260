"""The symbol tables that are written beside an FST. One that is there already is never replaced."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Ints
from wordpath.base.errors import InputError
from wordpath.graphs.transducers.files import symbol_name, write_symbols
from wordpath.text.scripts import folded, regularized
from wordpath.text.symbols import read_symbols

_ELSEWHERE = "It may belong to other graphs, so it is left as it is. Write to another folder."


class Table(NamedTuple):
    """A symbol table that is to be written, unless its file exists."""

    path: Path
    symbols: Sequence[str]

    def write(self) -> None:
        if not self.path.exists():
            write_symbols(self.symbols, self.path)

    def check_labels(self) -> None:
        """Raise InputError if the file exists, and gives any of the symbols another label."""
        theirs = read_symbols(self.path) if self.path.exists() else None
        for label, symbol in enumerate(self.symbols):
            name = regularized(symbol_name(symbol))
            if (
                theirs
                and label
                and not symbol.startswith("#")
                and regularized(theirs.get(label, "")) != name
            ):
                raise InputError(
                    f"{self.path} does not give {symbol!r} the id {label}. {_ELSEWHERE}"
                )

    def labels_of(self, words: Sequence[str], used: Iterable[int]) -> Ints:
        """Return the label that each of `words` has in the file or, without one, in this table.

        Letter case matters only where the table has both forms.
        """
        exists = self.path.exists()
        table = (
            read_symbols(self.path) if exists else dict(enumerate(map(symbol_name, self.symbols)))
        )
        known = {folded(x): label for label, x in table.items()} | {
            x: label for label, x in table.items()
        }
        labels = np.zeros(len(words), np.int32)
        for index in filter(None, used):
            name = symbol_name(words[index])
            labels[index] = known.get(name) or known.get(folded(name), 0)
            if not labels[index]:
                raise InputError(f"{self.path} lacks the word {words[index]!r}. {_ELSEWHERE}")
        return labels
