"""C, the transducer from context windows to phones."""

from dataclasses import replace
from typing import NamedTuple

import kaldifst
import numpy as np

from wordpath.graphs.runtime.arrays import EPSILON, frozen
from wordpath.graphs.transducers.operations import from_openfst, to_openfst
from wordpath.graphs.transducers.transducer import (
    Transducer,
    arrays_of,
    is_disambiguation,
    loop_fst,
)
from wordpath.hmm_system.tree import Tree

START_MARK, FLUSH = "#-1", "$"


class InContext(NamedTuple):
    """A transducer that has been composed with C, and the meaning of its input labels."""

    fst: Transducer  # reads windows, named like k/ey/sil, and disambiguation symbols
    # Kaldi's ilabel_info. For each input label it holds a window's phones (0 is the utterance's
    # edge), [] for epsilon, [0] for #-1, or the negated label of a disambiguation symbol.
    ilabel_info: list[list[int]]


def compose_context(fst: Transducer, tree: Tree) -> InContext:
    """Return C o `fst`, expanding only the part of C that `fst` needs.

    The input labels of `fst` must be phone ids or disambiguation symbols.
    """
    symbols = fst.input_symbols
    marks = [label for label, symbol in enumerate(symbols) if is_disambiguation(symbol)]
    machine, info = kaldifst.compose_context(
        marks, tree.width, tree.centre, to_openfst(arrays_of(fst))
    )
    names = [
        START_MARK if window == [0] else "/".join([symbols[abs(x)] for x in window]) or EPSILON
        for window in info
    ]
    return InContext(Transducer(from_openfst(machine), tuple(names), fst.output_symbols), info)


def context_fst(symbols: tuple[str, ...], used: list[int], tree: Tree) -> Transducer:
    """Return C itself over the labels in `used`, with an arc for every window of them."""
    loop = loop_fst(symbols[1:])
    arcs = frozen(arrays_of(loop).arcs[np.array(used) - 1])
    narrowed = arrays_of(loop)._replace(first_arc=np.array([0, len(arcs)], np.int32), arcs=arcs)
    fst = compose_context(replace(loop, _fst=narrowed), tree).fst
    flushing = arrays_of(fst).arcs.copy()
    flushing["olabel"][flushing["olabel"] == 0] = len(symbols)
    return Transducer(arrays_of(fst)._replace(arcs=flushing), fst.input_symbols, (*symbols, FLUSH))


def ilabel_info_text(info: list[list[int]]) -> str:
    """Return ilabel_info in Kaldi's text format."""
    return f"{len(info)} " + "".join(f"[ {''.join(f'{x} ' for x in each)}]\n" for each in info)
