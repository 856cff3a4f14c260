"""An FST that knows the names of its labels."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from wordpath.base.arrays import Ints
from wordpath.graphs.runtime.arrays import EPSILON, Fst, arc_list, assemble, sources

PHI, BACKOFF = "<phi>", "#0"

_DISAMBIGUATION = re.compile(r"#-?\d+")


@dataclass(frozen=True, eq=False, repr=False)
class Transducer:
    """A weighted transducer over natural-log costs, starting at state 0. It never changes.

    Operations match symbols by name, so transducers need not share their tables.
    """

    _fst: Fst
    input_symbols: tuple[str, ...]
    """By label. The first is epsilon."""
    output_symbols: tuple[str, ...]

    @property
    def num_states(self) -> int:
        return self._fst.num_states

    @property
    def num_arcs(self) -> int:
        return len(self._fst.arcs)

    def arcs(self) -> list[tuple[int, int, str, str, float]]:
        """(source, target, input, output, cost), in the order that arrays over arcs have."""
        rows = zip(sources(self._fst).tolist(), self._fst.arcs.tolist(), strict=True)
        inputs, outputs = self.input_symbols, self.output_symbols
        return [
            (source, target, inputs[i], outputs[o], cost) for source, (i, o, cost, target) in rows
        ]

    def __repr__(self) -> str:
        return f"<Transducer with {self.num_states:,} states and {self.num_arcs:,} arcs>"


def arrays_of(transducer: Transducer) -> Fst:
    """Return the flat arrays that a transducer wraps. They are not part of the public interface."""
    return transducer._fst  # noqa: SLF001


def is_disambiguation(symbol: str) -> bool:
    return bool(_DISAMBIGUATION.fullmatch(symbol))


def labels_in(table: Sequence[str], symbols: Sequence[str]) -> Ints:
    """For each label of `symbols`, that of the same name in `table`, or else one past its end."""
    index = {symbol: label for label, symbol in enumerate(table) if label}
    return np.array([0, *(index.get(symbol, len(table)) for symbol in symbols[1:])], np.int32)


def linear_fst(symbols: Iterable[str]) -> Transducer:
    """The acceptor of one sequence."""
    sequence = list(symbols)
    table = (EPSILON, *dict.fromkeys(sequence))
    labels, states = labels_in(table, [EPSILON, *sequence])[1:], np.arange(len(sequence))
    arcs = arc_list(states, labels, labels, 0.0, states + 1)
    return Transducer(assemble([arcs], [np.inf] * len(sequence) + [0]), table, table)


def loop_fst(symbols: Iterable[str]) -> Transducer:
    """The acceptor of any sequence of these symbols."""
    table = (EPSILON, *dict.fromkeys(symbols))
    labels = np.arange(1, len(table))
    return Transducer(assemble([arc_list(0, labels, labels, 0.0, 0)], [0]), table, table)
