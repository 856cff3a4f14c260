"""The public transducer type, which is an FST with symbol tables."""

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
    """An immutable weighted transducer whose costs are negative natural logs of probabilities.

    State 0 is the start state. Operations match symbols by name, so transducers need not share
    their symbol tables.
    """

    _fst: Fst
    input_symbols: tuple[str, ...]
    """The name of each input label. Label 0 is epsilon."""
    output_symbols: tuple[str, ...]
    """The name of each output label. Label 0 is epsilon."""

    @property
    def num_states(self) -> int:
        """The number of states."""
        return self._fst.num_states

    @property
    def num_arcs(self) -> int:
        """The number of arcs."""
        return len(self._fst.arcs)

    def arcs(self) -> list[tuple[int, int, str, str, float]]:
        """List the arcs of the transducer.

        Returns:
            A tuple (source state, target state, input symbol, output symbol, cost) for each arc.
                Arrays with a value for each arc, such as `arc_scores` in training, use this order.
        """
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
    """Return whether a symbol is a disambiguation symbol, such as #0, #1 or #-1."""
    return bool(_DISAMBIGUATION.fullmatch(symbol))


def labels_in(table: Sequence[str], symbols: Sequence[str]) -> Ints:
    """Map each label of `symbols` to the label of the same name in `table`.

    Label 0 stays epsilon, and a symbol that `table` lacks gets the label len(table).
    """
    index = {symbol: label for label, symbol in enumerate(table) if label}
    return np.array([0, *(index.get(symbol, len(table)) for symbol in symbols[1:])], np.int32)


def linear_fst(symbols: Iterable[str]) -> Transducer:
    """Build the acceptor of exactly one sequence of symbols.

    Args:
        symbols: The symbols, in order.

    Returns:
        A chain of arcs that read and write those symbols at no cost.
    """
    sequence = list(symbols)
    table = (EPSILON, *dict.fromkeys(sequence))
    labels, states = labels_in(table, [EPSILON, *sequence])[1:], np.arange(len(sequence))
    arcs = arc_list(states, labels, labels, 0.0, states + 1)
    return Transducer(assemble([arcs], [np.inf] * len(sequence) + [0]), table, table)


def loop_fst(symbols: Iterable[str]) -> Transducer:
    """Build the acceptor of every sequence of the given symbols.

    Args:
        symbols: The alphabet.

    Returns:
        A transducer of one state, with a self-loop of no cost for each symbol.
    """
    table = (EPSILON, *dict.fromkeys(symbols))
    labels = np.arange(1, len(table))
    return Transducer(assemble([arc_list(0, labels, labels, 0.0, 0)], [0]), table, table)
