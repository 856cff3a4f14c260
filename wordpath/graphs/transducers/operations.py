"""Composition, determinization and minimization, by OpenFst and Kaldi's extensions to it."""

import tempfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import kaldifst
import numpy as np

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
    """Feed the output of `left` to `right`. <phi> is a plain symbol here; see `phi_compose`."""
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
    """Remove input epsilons and determinize, as Kaldi's determinize-star does.

    Paths with the same input merge into the cheapest or, with `log`, into their summed probability.
    Each input must have one output, which disambiguation symbols see to.
    """
    if not isinstance(max_states, int) or not 0 < max_states < 2**31:
        raise InputError(f"max_states must be from 1 to 2 billion, not {max_states!r}.")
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
    """Merge states with the same future, moving no label or cost: Kaldi's minimize-encoded."""
    kaldifst.minimize_encoded(machine := to_openfst(arrays_of(fst)), _QUANTUM)
    return replace(fst, _fst=from_openfst(machine))


def remove_disambiguation(fst: Transducer) -> Transducer:
    """Turn the input symbols #0, #1 and so on into epsilon."""
    kept = np.array([not is_disambiguation(symbol) for symbol in fst.input_symbols])
    symbols = tuple(x for x, keep in zip(fst.input_symbols, kept, strict=True) if keep)
    ilabels = np.where(kept, np.cumsum(kept) - 1, 0)
    return Transducer(relabeled(arrays_of(fst), ilabels), symbols, fst.output_symbols)


def transduce(fst: Transducer, symbols: Iterable[str]) -> tuple[list[str], float] | None:
    """The output and cost of the cheapest path that reads `symbols`, or None if no path does."""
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
    """As one of kaldifst's own. Files are its only quick way in and out."""
    with tempfile.TemporaryDirectory() as folder:
        with open(path := Path(folder, "fst"), "wb") as file:
            file.writelines(binary_blocks(fst))
        return kaldifst.StdVectorFst.read(str(path))


def from_openfst(machine: Any) -> Fst:
    if machine.start < 0:
        return NO_FST
    with tempfile.TemporaryDirectory() as folder:
        if not machine.write(str(path := Path(folder, "fst"))):
            raise WordpathError(f"Cannot write to {folder}. Free some space, or set TMPDIR.")
        file, _ = parse_binary(path.read_bytes())
    return starting_at(assemble([file.arcs], file.final_cost), file.start)
