"""Composition, determinization and minimization.

OpenFst and Kaldi's extensions to it do all but composition with failure arcs, which they lack.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from wordpath.base.arguments import POSITIVE, whole_number
from wordpath.base.arrays import Bools, Floats, Ints
from wordpath.base.errors import InputError
from wordpath.graphs.runtime.arrays import (
    NO_FST,
    ArcList,
    Fst,
    Records,
    arcs_leaving,
    assemble,
    expand,
    relabeled,
    sources,
)
from wordpath.graphs.transducers.openfst import from_openfst, kaldifst, to_openfst
from wordpath.graphs.transducers.transducer import (
    PHI,
    Transducer,
    arrays_of,
    is_disambiguation,
    labels_in,
    linear_fst,
    loop_fst,
)

MAX_DETERMINIZED_STATES = 5_000_000  # about 2.5 GB and a minute or two

_QUANTUM = 2.0**-14  # costs this close are taken as equal

MAX_PHI_ARCS = 20_000_000

_BATCH_ARCS = 1 << 20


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
    kaldifst().arcsort(first, sort_type="olabel")
    kaldifst().arcsort(second, sort_type="ilabel")
    composed = kaldifst().compose(first, second)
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
        kaldifst().determinize_star(machine, _QUANTUM, max_states, log)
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
    kaldifst().minimize_encoded(machine := to_openfst(arrays_of(fst)), _QUANTUM)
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
        kaldifst().shortest_path(to_openfst(arrays_of(compose(linear_fst(symbols), fst))))
    )
    if not path.num_states:
        return None
    output, total, state = [], 0.0, 0
    while path.first_arc[state] < path.first_arc[state + 1]:
        _, olabel, cost, state = path.arcs[path.first_arc[state]].item()
        output += [fst.output_symbols[olabel]] if olabel else []
        total += cost
    return output, total + float(path.final_cost[state])


def phi_compose(left: Transducer, right: Transducer, *, max_arcs: int = MAX_PHI_ARCS) -> Transducer:
    """Compose two transducers, treating the <phi> arcs of `right` as failure arcs.

    A <phi> arc is taken only where its state has no arc for the symbol, or to reach a final state
    from one that is not final. If `left` is a lexicon and `right` is G, every history gets every
    word, so the result is exact but large.

    Args:
        left: The transducer that is applied first.
        right: The transducer that reads the output of `left`. It must have no input epsilons. Each
            state may have one <phi> arc, which writes nothing, and those arcs must form no cycle.
        max_arcs: The most arcs that the composition may create.

    Returns:
        A transducer with the input symbols of `left` and the output symbols of `right`.

    Raises:
        InputError: `right` breaks one of those conditions, or `max_arcs` is exceeded.
    """
    POSITIVE.check("max_arcs", max_arcs)
    if not (left.num_states and right.num_states):
        return Transducer(NO_FST, left.input_symbols, right.output_symbols)
    fst = relabeled(arrays_of(left), olabels=labels_in(right.input_symbols, left.output_symbols))
    matcher, width = _PhiMatcher(right), right.num_states
    batch = max(_BATCH_ARCS // int(np.diff(fst.first_arc).max(initial=1)), 1)
    pairs, numbers = [0], {0: 0}  # a pair of states is left * width + right
    parts, done, num_arcs = [], 0, 0
    while done < len(pairs):
        left_states, right_states = np.divmod(pairs[done : done + batch], width)
        owner, arcs = arcs_leaving(fst, left_states)
        rows, arcs, following = _advance(arcs, right_states[owner], matcher)
        targets, index = np.unique(
            arcs["next_state"].astype(np.int64) * width + following, return_inverse=True
        )
        for pair in targets.tolist():
            if numbers.setdefault(pair, len(pairs)) == len(pairs):
                pairs.append(pair)
        arcs["next_state"] = np.array([numbers[pair] for pair in targets.tolist()], np.int32)[index]
        parts.append(ArcList(done + owner[rows], arcs))
        done += len(left_states)
        if (num_arcs := num_arcs + len(arcs)) > max_arcs:
            raise InputError(
                f"Phi-composition passed its budget of {max_arcs:,} arcs. Use fewer words, #0 "
                "back-off, or a graph that is not static: that applies the LM exactly at any size."
            )
    left_states, right_states = np.divmod(pairs, width)
    final_cost = fst.final_cost[left_states] + matcher.final_cost[right_states]
    composed = Transducer(assemble(parts, final_cost), left.input_symbols, right.output_symbols)
    return compose(composed, loop_fst(right.output_symbols[1:]))  # this trims the dead ends


def _advance(arcs: Records, states: Ints, matcher: "_PhiMatcher") -> tuple[Ints, Records, Ints]:
    """Join arcs of the left transducer with their matches at the right transducer's `states`.

    Return each joined arc's row in `arcs`, the joined arcs, and their next states on the right.
    """
    silent, writing = np.flatnonzero(arcs["olabel"] == 0), np.flatnonzero(arcs["olabel"])
    owner, matches = matcher.find(states[writing], arcs["olabel"][writing])
    joined = arcs[writing[owner]]
    joined["olabel"] = matches["olabel"]
    joined["cost"] += matches["cost"]
    return (
        np.concatenate([silent, writing[owner]]),
        np.concatenate([arcs[silent], joined]),
        np.concatenate([states[silent], matches["next_state"]]),
    )


class _PhiMatcher:
    """Finds the arcs of a transducer that match a label, following failure arcs where needed."""

    def __init__(self, transducer: Transducer) -> None:
        self._fst = fst = arrays_of(transducer)
        source, ilabel = sources(fst), fst.arcs["ilabel"]
        is_phi: Bools = np.array([symbol == PHI for symbol in transducer.input_symbols])[ilabel]
        if (
            not ilabel.all()
            or fst.arcs["olabel"][is_phi].any()
            or not np.diff(source[is_phi]).all()
        ):
            raise InputError(
                "For phi_compose, the right transducer must have no input epsilons, and a state "
                "may have one <phi> arc, which writes nothing. Use compose for this one."
            )
        self._keys = source << 32 | ilabel
        self._failure = np.full(fst.num_states, -1)
        self._failure_cost = np.zeros(fst.num_states, np.float32)
        self._failure[source[is_phi]] = fst.arcs["next_state"][is_phi]
        self._failure_cost[source[is_phi]] = fst.arcs["cost"][is_phi]
        self.final_cost = self._final_costs(fst)

    def find(self, states: Ints, labels: Ints) -> tuple[Ints, Records]:
        """Return each match's query index and its arc, whose cost includes the failure arcs."""
        queries, paid = np.arange(len(states)), np.zeros(len(states), np.float32)
        owners, matches = [queries[:0]], [self._fst.arcs[:0]]
        while len(queries):
            wanted = states.astype(np.int64) << 32 | labels[queries]
            first = np.searchsorted(self._keys, wanted)
            count = np.searchsorted(self._keys, wanted, side="right") - first
            owner, positions = expand(first, count)
            owners.append(queries[owner])
            matches.append(self._fst.arcs[positions])
            matches[-1]["cost"] += paid[owner]
            failed = (count == 0) & (self._failure[states] >= 0)
            queries, paid = queries[failed], (paid + self._failure_cost[states])[failed]
            states = self._failure[states[failed]]
        return np.concatenate(owners), np.concatenate(matches)

    def _final_costs(self, fst: Fst) -> Floats:
        final_cost, settled = fst.final_cost.copy(), self._failure < 0
        while (ready := ~settled & settled[self._failure]).any():
            backed_off = self._failure_cost + final_cost[self._failure]
            np.copyto(final_cost, backed_off, where=ready & (final_cost == np.inf))
            settled |= ready
        if not settled.all():
            raise InputError("The <phi> arcs form a cycle. Every chain of them must end.")
        return final_cost
