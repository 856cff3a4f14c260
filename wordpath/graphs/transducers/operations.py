"""Composition, determinization and minimization, by OpenFst and Kaldi's extensions to it."""

import tempfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import kaldifst
import numpy as np

from wordpath.base.arguments import whole_number
from wordpath.base.errors import InputError, WordpathError
from wordpath.graphs.runtime.arrays import NO_FST, Fst, assemble, relabeled, starting_at
from wordpath.graphs.transducers.binary import binary_blocks, parse_binary
from wordpath.graphs.transducers.transducer import (
    Transducer,
    arrays_of,
    is_disambiguation,
    labels_in,
    linear_fst,
)

MAX_DETERMINIZED_STATES = 5_000_000  # about 2.5 GB and a minute or two

_QUANTUM = 2.0**-14  # costs this close are taken as equal


def compose(left: Transducer, right: Transducer) -> Transducer:
    """Compose two transducers, so that the output of `left` is the input of `right`.

    Symbols are matched by name. <phi> is an ordinary symbol here; see `phi_compose` for failure
    arcs.

    Args:
        left: The transducer that is applied first.
        right: The transducer that reads the output of `left`.

    Returns:
        A transducer with the input symbols of `left` and the output symbols of `right`. It has no
            states if no paths match.
    """
    matched = relabeled(
        arrays_of(left), olabels=labels_in(right.input_symbols, left.output_symbols)
    )
    first, second = to_openfst(matched), to_openfst(arrays_of(right))
    kaldifst.arcsort(first, sort_type="olabel")
    kaldifst.arcsort(second, sort_type="ilabel")
    composed = kaldifst.compose(first, second)
    del first, second
    return Transducer(from_openfst(composed), left.input_symbols, right.output_symbols)


def determinize(
    fst: Transducer, *, log: bool = False, max_states: int = MAX_DETERMINIZED_STATES
) -> Transducer:
    """Remove input epsilons and determinize a transducer, as Kaldi's fstdeterminizestar does.

    Args:
        fst: The transducer. It must be functional, with one output for each input, which
            disambiguation symbols ensure.
        log: Whether to use the log semiring, which sums the probabilities of paths with the same
            input. By default the cheapest of them is kept.
        max_states: The most states that determinization may create.

    Returns:
        The determinized transducer.

    Raises:
        InputError: The transducer is not functional, or `max_states` is out of range or exceeded.
    """
    max_states = whole_number(1, 2**31 - 1).check("max_states", max_states)
    machine = to_openfst(arrays_of(fst))
    try:
        kaldifst.determinize_star(machine, _QUANTUM, max_states, log)
    except RuntimeError as error:
        if "functional" in str(error):
            raise InputError(
                "The transducer gives one input two outputs, so it cannot be determinized. "
                "Keep the disambiguation symbols until afterwards."
            ) from None
        raise InputError(
            f"Determinization passed its budget of {max_states:,} states. Prune the LM with "
            "`wordpath lm prune`, take the direct route, which needs no determinization, or "
            "raise the budget (--max-states). Some transducers cannot be determinized at all."
        ) from None
    return replace(fst, _fst=from_openfst(machine))


def minimize(fst: Transducer) -> Transducer:
    """Merge equivalent states, as Kaldi's fstminimizeencoded does, moving no label or cost.

    Args:
        fst: The transducer, normally a determinized one.

    Returns:
        The minimized transducer.
    """
    kaldifst.minimize_encoded(machine := to_openfst(arrays_of(fst)), _QUANTUM)
    return replace(fst, _fst=from_openfst(machine))


def remove_disambiguation(fst: Transducer) -> Transducer:
    """Replace the disambiguation symbols #0, #1 and so on with epsilon on the input side.

    Args:
        fst: The transducer.

    Returns:
        A transducer that has those symbols neither on its arcs' inputs nor in its input table.
    """
    kept = np.array([not is_disambiguation(symbol) for symbol in fst.input_symbols])
    symbols = tuple(x for x, keep in zip(fst.input_symbols, kept, strict=True) if keep)
    ilabels = np.where(kept, np.cumsum(kept) - 1, 0)
    return Transducer(relabeled(arrays_of(fst), ilabels), symbols, fst.output_symbols)


def transduce(fst: Transducer, symbols: Iterable[str]) -> tuple[list[str], float] | None:
    """Find the cheapest path through a transducer that reads a sequence of symbols.

    Args:
        fst: The transducer.
        symbols: The input symbols, in order.

    Returns:
        The path's output symbols and its total cost, or None if no path reads the sequence.
    """
    path = from_openfst(
        kaldifst.shortest_path(to_openfst(arrays_of(compose(linear_fst(symbols), fst))))
    )
    if not path.num_states:
        return None
    output, total, state = [], 0.0, 0
    while path.first_arc[state] < path.first_arc[state + 1]:
        _, olabel, cost, state = path.arcs[path.first_arc[state]].item()
        output += [fst.output_symbols[olabel]] if olabel else []
        total += cost
    return output, total + float(path.final_cost[state])


def to_openfst(fst: Fst) -> Any:
    """Convert an FST to kaldifst's type, through a file, which is the only fast way in or out."""
    with tempfile.TemporaryDirectory() as folder:
        with open(path := Path(folder, "fst"), "wb") as file:
            file.writelines(binary_blocks(fst))
        return kaldifst.StdVectorFst.read(str(path))


def from_openfst(machine: Any) -> Fst:
    """Convert a kaldifst FST to flat arrays, through a temporary file."""
    if machine.start < 0:
        return NO_FST
    with tempfile.TemporaryDirectory() as folder:
        if not machine.write(str(path := Path(folder, "fst"))):
            raise WordpathError(f"Cannot write to {folder}. Free some space, or set TMPDIR.")
        file, _ = parse_binary(path.read_bytes())
    return starting_at(assemble([file.arcs], file.final_cost), file.start)
