"""Collapsing a search's links into one best path for each word, and choosing a lattice's arcs."""

import math
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.base.jit import inlined, kernel
from wordpath.decoder.viterbi.kernels.prune import TOLERANCE
from wordpath.graphs.runtime.arrays import Records

# An entry is the best path from an anchor to some other node. An anchor is the start node, or a
# node at which a word was just output.
ENTRY = np.dtype(
    [
        ("cost", "f8"),  # The cost counts from the start, along the best path to the anchor.
        ("spelling", "i8"),  # a hash of the tokens read, which tells spelled words apart
        ("anchor", "i4"),
        ("word", "i4"),  # If this is not 0, the entry ends in this word and is a lattice arc.
        ("link", "i4"),  # the last link of the path, or -1
        ("previous", "i4"),  # the entry at that link's source
        ("node", "i4"),
        ("sibling", "i4"),  # the next entry in the same chain of its node, or -1
        ("collision", "i4"),  # the next entry with the same hash, or -1
        ("num_links", "i4"),  # the length of the path; set only once it is chosen as an arc
    ]
)

_BEAM_SLACK = 1e-3
_NO_STATE, _UNSORTED = -1, -2


class Table(NamedTuple):
    """A hash table of entries, which also lists the entries at each node."""

    entries: Records
    heads: Ints  # For each node, this starts the `sibling` chain of entries that can go on from it.
    # For each node, this starts the `sibling` chain of entries that end a word there.
    arrivals: Ints
    buckets: Ints  # For each hash, this is the first entry of its `collision` chain.
    size: Ints  # the number of entries, in an array so that kernels can change it

    @classmethod
    def empty(cls, capacity: int, num_nodes: int, num_buckets: int) -> "Table":
        """Return a table with room for `capacity` entries."""
        chains = np.full(2 * num_nodes + num_buckets, -1, np.int32)
        heads, arrivals = chains[:num_nodes], chains[num_nodes : 2 * num_nodes]
        buckets = chains[2 * num_nodes :]
        return cls(np.empty(capacity, ENTRY), heads, arrivals, buckets, np.zeros(1, np.int64))


@kernel
def find_words(
    links: Records,
    alpha: Floats,
    beta: Floats,
    beam: float,
    num_words: int,
    spelled: int,
    table: Table,
) -> bool:
    """Fill an empty table with the best paths from each anchor, and return whether they fit.

    Output labels below `num_words` are words, and negative ones end the utterance. The label
    `spelled`, unless it is 0, counts as a different word for each sequence of tokens.
    """
    _add_anchors(table, links, alpha, num_words)
    first = 0
    while first < len(links):
        last, has_epsilons = _frame_end(links, first)
        changed = True
        while changed:
            changed = False
            for index in range(first, last):
                limit = beam + TOLERANCE - beta[links[index]["target"]]
                changed |= _follow(table, links, index, limit, num_words, spelled) and has_epsilons
                if table.size[0] == len(table.entries):
                    return False
        first = last
    _chain_arrivals(table)
    return True


@inlined
def _frame_end(links: Records, first: int) -> tuple[int, bool]:
    """Return the index just past one frame's links, and whether any of them is an epsilon."""
    last, has_epsilons = first, False
    while last < len(links) and links[last]["frame"] == links[first]["frame"]:
        has_epsilons |= links[last]["ilabel"] == 0
        last += 1
    return last, has_epsilons


@inlined
def _chain_arrivals(table: Table) -> None:
    for index in range(table.size[0] - 1, -1, -1):
        entry = table.entries[index]
        if entry["word"]:
            entry["sibling"], table.arrivals[entry["node"]] = table.arrivals[entry["node"]], index


@inlined
def _add_anchors(table: Table, links: Records, alpha: Floats, num_words: int) -> None:
    _add(table, 0, 0, 0, 0, 0.0)
    for index in range(len(links)):
        node = links[index]["target"]
        if 0 < links[index]["olabel"] < num_words and table.heads[node] < 0:
            _add(table, node, node, 0, 0, alpha[node])


@inlined
def _follow(
    table: Table, links: Records, index: int, limit: float, num_words: int, spelled: int
) -> bool:
    """Extend each entry at the link's source along the link, and return whether any improved."""
    link, improved = links[index], False
    word = link["olabel"] if link["olabel"] < num_words else 0
    own = table.heads[link["source"]]
    while own >= 0 and table.size[0] < len(table.entries):
        entry = table.entries[own]
        cost, spelling = entry["cost"] + link["cost"], entry["spelling"]
        if cost <= limit:
            if word != 0 and word != spelled:
                spelling = 0
            elif spelled and link["is_step"] and link["is_letter"]:
                spelling = spelling * 1_000_003 + link["ilabel"]
            better = table.entries[_found(table, link["target"], entry["anchor"], word, spelling)]
            if cost < better["cost"] - TOLERANCE:
                better["cost"], better["link"], better["previous"] = cost, index, own
                improved = True
        own = entry["sibling"]
    return improved


@inlined
def _bucket(table: Table, node: int, anchor: int, word: int, spelling: int) -> int:
    mixed = (node * 0x9E3779B1 + anchor * 0x85EBCA6B + word * 0x27D4EB2F + spelling) * 0x2545F491
    return ((mixed >> 16) & 0xFFFFFFFF) * len(table.buckets) >> 32


@inlined
def _found(table: Table, node: int, anchor: int, word: int, spelling: int) -> int:
    """Return the index of the entry with this key. A new one is added at an infinite cost."""
    index: int = table.buckets[_bucket(table, node, anchor, word, spelling)]
    while index >= 0:
        entry = table.entries[index]
        is_at_node = entry["node"] == node and entry["anchor"] == anchor
        if is_at_node and entry["word"] == word and entry["spelling"] == spelling:
            return index
        index = entry["collision"]
    return _add(table, node, anchor, word, spelling, math.inf)


@inlined
def _add(table: Table, node: int, anchor: int, word: int, spelling: int, cost: float) -> int:
    index: int = table.size[0]
    entry, bucket = table.entries[index], _bucket(table, node, anchor, word, spelling)
    entry["node"], entry["anchor"], entry["word"], entry["spelling"] = node, anchor, word, spelling
    entry["cost"], entry["link"] = cost, -1
    entry["collision"], table.buckets[bucket] = table.buckets[bucket], index
    if word == 0:
        entry["sibling"], table.heads[node] = table.heads[node], index
    table.size[0] += 1
    return index


class Nodes(NamedTuple):
    """Arrays that are indexed by node. Only the anchors and the end node take part."""

    alpha: Floats  # the cost of the best path of links from the start
    # This is `alpha` for paths of arcs, which reach an anchor only by ending a word.
    forward: Floats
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
