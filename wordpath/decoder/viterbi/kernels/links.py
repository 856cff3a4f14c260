"""Pruning the links that the search records between its tokens for a lattice."""

import math
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.graphs.runtime.arrays import Records
from wordpath.lattice.jit.decorators import inlined, kernel

TOLERANCE = 1e-4


class Nodes(NamedTuple):
    """What pruning finds out about each node."""

    alpha: Floats  # the cost of the best path from the start
    beta: Floats  # the cost of the best path to an end, minus that of the best whole path to it
    number: Ints  # at first whether the node is kept, and then its new number


def prune_links(
    links: Records, num_nodes: int, ends: Ints, beam: float
) -> tuple[int, Floats, Floats]:
    """Keep the links of paths that are within the beam of the best path to one of `ends`.

    The nodes are renumbered, in `links` and in `ends`. Return the number of links kept, and the
    `alpha` and `beta` of the nodes kept.
    """
    nodes = Nodes(np.empty(num_nodes), np.empty(num_nodes), np.zeros(num_nodes, np.int32))
    count, kept = _prune(links, nodes, ends, beam)
    return count, nodes.alpha[:kept], nodes.beta[:kept]


@kernel
def _prune(links: Records, nodes: Nodes, ends: Ints, beam: float) -> tuple[int, int]:
    _find_costs(links, nodes, ends)
    count = _keep_within(links, nodes, beam)
    return count, _renumber(links, count, nodes, ends)


@inlined
def _find_costs(links: Records, nodes: Nodes, ends: Ints) -> None:
    for node in range(len(nodes.alpha)):
        nodes.alpha[node] = nodes.beta[node] = math.inf
    nodes.alpha[0], nodes.number[0] = 0, True
    _relax(links, nodes.alpha, 1)
    for index in range(len(ends)):
        nodes.beta[ends[index]], nodes.number[ends[index]] = -nodes.alpha[ends[index]], True
    _relax(links, nodes.beta, -1)


@inlined
def _relax(links: Records, costs: Floats, step: int) -> None:
    """Lower each node's cost to that of its best path, forward or backward as `step` is 1 or -1.

    A frame's epsilon links are in no topological order, so such a frame is repeated until no cost
    changes.
    """
    index, stop = (0, len(links)) if step > 0 else (len(links) - 1, -1)
    first, changed, has_epsilons = index, False, False
    while index != stop:
        link, index = links[index], index + step
        near, far = link["source"], link["target"]
        if step < 0:
            near, far = far, near
        cost, known = costs[near] + link["cost"], costs[far]
        improves = cost < known - TOLERANCE
        costs[far] = cost if improves else known
        changed, has_epsilons = changed | improves, has_epsilons | (link["ilabel"] == 0)
        ends_frame = index == stop or links[index]["frame"] != link["frame"]
        if ends_frame & changed & has_epsilons:
            index = first
        if ends_frame:
            first, changed, has_epsilons = index, False, False


@inlined
def _keep_within(links: Records, nodes: Nodes, beam: float) -> int:
    """Move the links within the beam to the front, mark their nodes, and return their count."""
    count = 0
    for index in range(len(links)):
        link = links[index]
        source, target = link["source"], link["target"]
        is_kept = nodes.alpha[source] + link["cost"] + nodes.beta[target] <= beam + TOLERANCE
        nodes.number[source] |= is_kept
        nodes.number[target] |= is_kept
        links[count], count = link, count + is_kept
    return count


@inlined
def _renumber(links: Records, count: int, nodes: Nodes, ends: Ints) -> int:
    """Number the marked nodes from 0, and return how many there are."""
    (alpha, beta, number), kept = nodes, 0
    for node in range(len(number)):
        alpha[kept], beta[kept] = alpha[node], beta[node]
        number[node], kept = kept, kept + number[node]
    for index in range(count):
        link = links[index]
        link["source"], link["target"] = number[link["source"]], number[link["target"]]
    for index in range(len(ends)):
        ends[index] = number[ends[index]]
    return kept
