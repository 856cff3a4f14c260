"""Choosing the entries that become the arcs of a lattice, and putting them in order."""

import math
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.decoder.word_lattice.kernels.entries import Table
from wordpath.graphs.runtime.arrays import Records
from wordpath.lattice.jit.decorators import inlined, kernel

_BEAM_SLACK = 1e-3
_NO_STATE, _UNSORTED = -1, -2


class Nodes(NamedTuple):
    """Arrays that are indexed by node. Only the anchors and the end node take part."""

    alpha: Floats  # the cost of the best path of links from the start
    forward: Floats  # the same for paths of arcs, which reach an anchor only by ending a word
    backward: Floats  # the cost of the best path of arcs to the end
    state: Ints  # its state in the lattice; negative if it has none
    stack: Ints  # scratch

    @classmethod
    def of(cls, alpha: Floats) -> "Nodes":
        """Return arrays for `select_arcs` to fill."""
        costs, numbers = np.empty((2, len(alpha))), np.empty((2, len(alpha)), np.int32)
        return cls(alpha, costs[0], costs[1], numbers[0], numbers[1])


@kernel
def select_arcs(table: Table, nodes: Nodes, beam: float, rows: Ints) -> tuple[int, int, int]:
    """Fill `rows` with the entries that are arcs within the beam, and give their nodes states.

    States are in topological order, and arcs are sorted by target. Return the numbers of states, of
    arcs, and of the links that the arcs take. The first is 0 if the arcs form a cycle.
    """
    count = _sort(table, nodes, rows)
    if count < 0:
        return 0, 0, 0
    _find_costs(table.entries, nodes, rows, count)
    return _keep_within(table.entries, nodes, beam, rows, count)


@inlined
def _sort(table: Table, nodes: Nodes, rows: Ints) -> int:
    """List the arcs in topological order of target, and return their count, or -1 for a cycle.

    Nodes are in frame order, so the stack grows only for an arc that reads no frame.
    """
    count, stack = 0, nodes.stack
    for node in range(len(stack)):
        nodes.state[node] = _UNSORTED if table.arrivals[node] >= 0 else _NO_STATE
        nodes.forward[node] = nodes.backward[node] = math.inf
    for root in range(len(stack)):
        stack[0], depth = root, 1 if nodes.state[root] == _UNSORTED else 0
        while depth:
            row = table.arrivals[stack[depth - 1]]
            source = _unsorted_source(table.entries, nodes, row)
            if source < 0:
                depth -= 1
                nodes.state[stack[depth]] = _NO_STATE
                while row >= 0:
                    rows[count], count, row = row, count + 1, table.entries[row]["sibling"]
            elif depth < len(stack):
                stack[depth], depth = source, depth + 1
            else:
                return -1
    return count


@inlined
def _unsorted_source(entries: Records, nodes: Nodes, row: int) -> int:
    """Return an unsorted source of the arcs in the chain from `row`, or -1 if there is none."""
    while row >= 0:
        source: int = entries[row]["anchor"]
        if nodes.state[source] == _UNSORTED:
            return source
        row = entries[row]["sibling"]
    return -1


@inlined
def _find_costs(entries: Records, nodes: Nodes, rows: Ints, count: int) -> None:
    alpha, forward, backward, _, _ = nodes
    forward[0] = backward[len(backward) - 1] = 0
    for index in range(count):
        arc = entries[rows[index]]
        cost = forward[arc["anchor"]] + arc["cost"] - alpha[arc["anchor"]]
        forward[arc["node"]] = min(forward[arc["node"]], cost)
    for index in range(count - 1, -1, -1):
        arc = entries[rows[index]]
        cost = backward[arc["node"]] + arc["cost"] - alpha[arc["anchor"]]
        backward[arc["anchor"]] = min(backward[arc["anchor"]], cost)


@inlined
def _keep_within(
    entries: Records, nodes: Nodes, beam: float, rows: Ints, count: int
) -> tuple[int, int, int]:
    alpha, forward, backward, state, _ = nodes
    state[0], num_states, num_arcs, num_taken = 0, 1, 0, 0
    for index in range(count):
        arc = entries[rows[index]]
        source, target = arc["anchor"], arc["node"]
        through = forward[source] + arc["cost"] - alpha[source] + backward[target]
        is_within = through < math.inf and through <= backward[0] + beam + _BEAM_SLACK
        if is_within and state[source] >= 0:
            if state[target] < 0:
                state[target], num_states = num_states, num_states + 1
            rows[num_arcs], num_arcs = rows[index], num_arcs + 1
            arc["num_links"] = _count_links(entries, rows[index])
            num_taken += arc["num_links"]
    return num_states, num_arcs, num_taken


@inlined
def _count_links(entries: Records, row: int) -> int:
    count = 0
    while entries[row]["link"] >= 0:
        count, row = count + 1, entries[row]["previous"]
    return count
