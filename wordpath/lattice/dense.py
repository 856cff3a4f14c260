"""Dense intersection, which finds every path of a graph through a matrix of scores."""

import math
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.base.errors import InputError
from wordpath.base.jit import inlined, kernel
from wordpath.graphs.runtime.arrays import Fst, sources

MAX_DENSE_ARCS = 50_000_000

_FIRST_ARCS = 1 << 22


class Incoming(NamedTuple):
    """A graph's arcs, grouped by target. States are renumbered so that epsilon arcs lead upward."""

    first: Ints  # the arcs from first[s] up to first[s + 1] enter state s
    source: Ints
    column: Ints  # -1 for epsilon
    origin: Ints  # the arc's index in the FST
    state: Ints  # each state's number in the FST
    start: int


class DenseArcs(NamedTuple):
    """The arcs of a dense intersection, sorted by target.

    The arcs into the last state carry the graph's final costs, if any path reaches a final state.
    """

    source: Ints
    target: Ints
    origin: Ints  # the index of an FST arc or, for a final cost, the number of arcs plus the state
    cell: Ints  # frame * width + column, or -1 - frame for an arc that reads nothing
    cost: Floats


def reaches_end(arcs: DenseArcs, num_graph_arcs: int) -> bool:
    """Return whether any path of the intersection ends in a final state of the graph."""
    return bool(len(arcs.origin)) and bool(arcs.origin[-1] >= num_graph_arcs)


def incoming(fst: Fst) -> Incoming:
    """Group an FST's arcs by target, as `intersect_dense` needs them."""
    source, target, column = sources(fst), fst.arcs["next_state"], fst.arcs["ilabel"] - 1
    state: Ints = np.arange(fst.num_states)
    start = 0
    if (is_epsilon := column < 0).any():
        state = _upward(source[is_epsilon], target[is_epsilon], fst.num_states)
        number = state.argsort()
        source, target, start = number[source], number[target], int(number[0])
    origin = target.argsort(kind="stable")
    first = target[origin].searchsorted(np.arange(fst.num_states + 1, dtype=target.dtype))
    return Incoming(first, source[origin], column[origin], origin, state, start)


def _upward(source: Ints, target: Ints, num_states: int) -> Ints:
    """Return the states in a topological order of these epsilon arcs."""
    depth = np.zeros(num_states, np.int64)
    while (is_downward := depth[source] >= depth[target]).any():
        np.maximum.at(depth, target[is_downward], depth[source[is_downward]] + 1)
        if depth.max() > num_states:
            raise InputError(
                "The graph has a cycle of epsilons, so its paths have no end. Remove it."
            )
    return depth.argsort(kind="stable")


def intersect_dense(graph: Incoming, costs: Floats, log_probs: Floats, beam: float) -> DenseArcs:
    """Return the arcs of the graph's paths through (frames, columns) scores, pruned by `beam`.

    `costs` is indexed by origin: it has the costs of the FST's arcs, and then its final costs.
    """
    most = (len(log_probs) + 1) * len(graph.source) + len(graph.state)
    capacity = min(most, _FIRST_ARCS)
    while True:
        arcs = DenseArcs._make([*np.empty((4, capacity), np.int32), np.empty(capacity)])
        numbers, best = (
            np.full((2, len(graph.state)), -1, np.int32),
            np.empty((2, len(graph.state))),
        )
        if (count := _fill(graph, costs, log_probs, float(beam), numbers, best, arcs)) >= 0:
            return DenseArcs._make([column[:count] for column in arcs])
        if capacity >= MAX_DENSE_ARCS:
            raise InputError(
                f"The lattice is over the limit of {MAX_DENSE_ARCS:,} arcs. Give a beam, or use "
                "shorter utterances or a smaller graph."
            )
        capacity = min(4 * capacity, most, MAX_DENSE_ARCS)


@kernel
def _fill(
    graph: Incoming,
    costs: Floats,
    log_probs: Floats,
    beam: float,
    numbers: Ints,
    best: Floats,
    arcs: DenseArcs,
) -> int:
    """Fill `arcs` frame by frame, and return how many there are, or -1 if they do not fit.

    `numbers` and `best` are scratch arrays with one row for even times and one for odd. For each
    graph state they hold its lattice state, or -1, and the cost of the best path to it.
    """
    count, num_states, num_frames = 0, 1, len(log_probs)
    for time in range(num_frames + 1):
        now, least = time % 2, math.inf
        for state in range(len(graph.state)):
            numbers[now, state], best[now, state] = -1, math.inf
            if time == 0 and state == graph.start:
                numbers[now, state], best[now, state], least = 0, 0.0, min(least, 0.0)
                continue
            if count + graph.first[state + 1] - graph.first[state] > len(arcs.cost):
                return -1
            for arc in range(graph.first[state], graph.first[state + 1]):
                source, column = graph.source[arc], graph.column[arc]
                row = now if column < 0 else 1 - now
                if numbers[row, source] < 0:
                    continue
                cost = costs[graph.origin[arc]] - (
                    log_probs[time - 1, column] if column >= 0 else 0
                )
                if cost < math.inf:
                    cell = (time - 1) * log_probs.shape[1] + column if column >= 0 else -1 - time
                    _put(
                        arcs, count, numbers[row, source], num_states, graph.origin[arc], cell, cost
                    )
                    best[now, state] = min(best[now, state], best[row, source] + cost)
                    count += 1
            if best[now, state] < math.inf:
                numbers[now, state], least = num_states, min(least, best[now, state])
                num_states += 1
        for state in range(len(graph.state) if time < num_frames and beam < math.inf else 0):
            if best[now, state] > least + beam:
                numbers[now, state] = -1
    for state, number in enumerate(numbers[num_frames % 2]):
        origin = len(graph.source) + graph.state[state]
        if number >= 0 and costs[origin] < math.inf:
            if count == len(arcs.cost):
                return -1
            _put(arcs, count, number, num_states, origin, -1 - num_frames, costs[origin])
            count += 1
    return count


@inlined
def _put(
    arcs: DenseArcs, row: int, source: int, target: int, origin: int, cell: int, cost: float
) -> None:
    arcs.source[row], arcs.target[row], arcs.origin[row] = source, target, origin
    arcs.cell[row], arcs.cost[row] = cell, cost


@kernel
def gather(
    arcs: DenseArcs, posterior: Floats, scale: float, by_cell: Floats, by_origin: Floats
) -> None:
    """Add each arc's posterior to `by_origin`, and the posterior times `scale` to `by_cell`."""
    for row, value in enumerate(posterior):
        by_origin[arcs.origin[row]] += value
        if arcs.cell[row] >= 0:
            by_cell[arcs.cell[row]] += scale * value
