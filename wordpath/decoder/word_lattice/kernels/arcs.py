"""Turning the entries that end in words into the arcs of a lattice, and reading those arcs."""

import math
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.decoder.word_lattice.kernels.entries import Table
from wordpath.graphs.runtime.arrays import Records
from wordpath.lattice.jit.decorators import inlined, kernel

SPELLED = 1 << 62  # the bit that tells a hash of a spelling from an output label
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


class ArcColumns(NamedTuple):
    """The arcs of a word lattice. Each matrix has a column for each arc."""

    states: Ints  # the source and the target
    costs: Floats  # the total, acoustic and graph costs
    frames: Ints  # the frame after its last link, that of its first letter, and that after its last
    keys: Ints  # the output label, which is 0 for none, or a hash with the bit SPELLED
    offsets: Ints
    taken: Ints  # arc i took the links taken[offsets[i]:offsets[i + 1]]
    letters: Ints  # beside `taken`: the label of the letter that the link began, or 0

    @classmethod
    def empty(cls, num_arcs: int, num_taken: int) -> "ArcColumns":
        """Return arrays for `trace_arcs` to fill."""
        return cls(
            np.empty((2, num_arcs), np.int32),
            np.empty((3, num_arcs)),
            np.empty((3, num_arcs), np.int32),
            np.empty(num_arcs, np.int64),
            np.zeros(num_arcs + 1, np.int64),
            np.empty(num_taken, np.int32),
            np.empty(num_taken, np.int32),
        )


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
            num_taken += _num_links(entries, rows[index])
    return num_states, num_arcs, num_taken


@inlined
def _num_links(entries: Records, row: int) -> int:
    count = 0
    while entries[row]["link"] >= 0:
        count, row = count + 1, entries[row]["previous"]
    return count


@kernel
def trace_arcs(
    links: Records, entries: Records, rows: Ints, state: Ints, num_frames: int, arcs: ArcColumns
) -> None:
    """Fill `arcs` by tracing the entries `rows` back to their anchors."""
    for arc in range(len(rows)):
        entry = entries[rows[arc]]
        arcs.states[0, arc], arcs.states[1, arc] = state[entry["anchor"]], state[entry["node"]]
        arcs.keys[arc] = entry["spelling"] | SPELLED if entry["spelling"] else max(entry["word"], 0)
        _trace_links(links, entries, rows[arc], arcs, arc)
        _sum_links(links, num_frames, arcs, arc)


@inlined
def _trace_links(links: Records, entries: Records, row: int, arcs: ArcColumns, arc: int) -> None:
    """Fill in an arc's part of `taken` and `letters`."""
    place = arcs.offsets[arc + 1] = arcs.offsets[arc] + _num_links(entries, row)
    while place > arcs.offsets[arc]:
        place, link = place - 1, links[entries[row]["link"]]
        arcs.letters[place] = link["ilabel"] if link["is_step"] and link["is_letter"] else 0
        arcs.taken[place], row = entries[row]["link"], entries[row]["previous"]


@inlined
def _sum_links(links: Records, num_frames: int, arcs: ArcColumns, arc: int) -> None:
    """Fill in an arc's costs and frames. One with no letters has its word at its very end."""
    total = acoustic = graph = 0.0
    start = end = stop = 0
    for place in range(arcs.offsets[arc], arcs.offsets[arc + 1]):
        link = links[arcs.taken[place]]
        total, acoustic = total + link["cost"], acoustic + link["acoustic_cost"]
        graph, stop = graph + link["graph_cost"], link["frame"] + 1
        if link["is_letter"]:
            start, end = start if end else link["frame"], stop
    if not end:
        start = end = stop
    arcs.costs[0, arc], arcs.costs[1, arc], arcs.costs[2, arc] = total, acoustic, graph
    arcs.frames[0, arc] = min(stop, num_frames)
    arcs.frames[1, arc], arcs.frames[2, arc] = min(start, num_frames), min(end, num_frames)


@kernel
def copy_steps(links: Records, offsets: Ints, taken: Ints, arcs: Ints, steps: Records) -> int:
    """Fill `steps` with those of a sequence of arcs, and return how many there are."""
    count = 0
    for index in range(len(arcs)):
        for place in range(offsets[arcs[index]], offsets[arcs[index] + 1]):
            link, step = links[taken[place]], steps[count]
            step["previous"], step["frame"] = 0, max(link["frame"], 0)
            step["ilabel"], step["olabel"] = link["ilabel"], link["olabel"]
            count += link["is_step"]
    return count


@kernel
def pool_posteriors(
    word: Ints,
    start: Floats,
    end: Floats,
    posterior: Floats,
    rows: Ints,
    chains: Ints,
    pooled: Floats,
) -> None:
    """Add up, for each arc in `rows`, the posteriors of the arcs with its word at its midpoint.

    `chains` is scratch. It holds the next arc with the same word for each arc, and then the first
    arc for each word.
    """
    heads = len(word)
    for index in range(heads, len(chains)):
        chains[index] = -1
    for arc in range(len(word)):
        chains[arc], chains[heads + word[arc]] = chains[heads + word[arc]], arc
    for index in range(len(rows)):
        row = rows[index]
        arc, middle = chains[heads + word[row]], (start[row] + end[row]) / 2
        while arc >= 0:
            pooled[index] += posterior[arc] * (start[arc] <= middle <= end[arc])
            arc = chains[arc]
