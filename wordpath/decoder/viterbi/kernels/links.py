"""Pruning the links that the search records between its tokens for a lattice."""

import math

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.graphs.runtime.arrays import Records
from wordpath.lattice.jit import allocating_kernel, kernel

TOLERANCE = 1e-4


@kernel
def frame_end(links: Records, first: int, step: int) -> tuple[int, bool]:
    """Return the index just past one frame's links, and whether any of them is an epsilon.

    The scan starts at `first`, and runs forward if `step` is 1 and backward if it is -1.
    """
    last, has_epsilons = first, False
    while 0 <= last < len(links) and links[last]["frame"] == links[first]["frame"]:
        has_epsilons |= links[last]["ilabel"] == 0
        last += step
    return last, has_epsilons


@kernel
def _relax(links: Records, costs: Floats, step: int) -> None:
    """Lower each node's cost to that of its best path, forward or backward as `step` is 1 or -1.

    A frame's epsilon links are in no topological order, so such a frame is repeated until no cost
    changes.
    """
    first = 0 if step > 0 else len(links) - 1
    while 0 <= first < len(links):
        last, has_epsilons = frame_end(links, first, step)
        changed = True
        while changed:
            changed = False
            for index in range(first, last, step):
                link = links[index]
                near, far = link["source"], link["target"]
                if step < 0:
                    near, far = far, near
                if costs[near] + link["cost"] < costs[far] - TOLERANCE:
                    costs[far], changed = costs[near] + link["cost"], has_epsilons
        first = last


@allocating_kernel
def prune_links(
    links: Records, num_nodes: int, ends: Ints, end_costs: Floats, beam: float
) -> tuple[int, Floats, Floats]:
    """Keep the links of paths to `ends` that are within the beam, and renumber nodes in place.

    `end_costs` is empty while the search is still running, when any end may yet turn out best.
    Return the number of links kept, each node's cost from the start, and each node's cost to the
    end minus the best total cost.
    """
    alpha, beta = np.full(num_nodes, np.inf), np.full(num_nodes, np.inf)
    alpha[0] = 0
    _relax(links, alpha, 1)
    best = math.inf
    for index in range(len(end_costs)):
        best = min(best, alpha[ends[index]] + end_costs[index])
    number = np.zeros(num_nodes, np.int32)
    for index, node in enumerate(ends):
        beta[node] = end_costs[index] - best if len(end_costs) else -alpha[node]
        number[node] = 1
    _relax(links, beta, -1)
    count, number[0] = 0, 1
    for link in links:
        if alpha[link["source"]] + link["cost"] + beta[link["target"]] <= beam + TOLERANCE:
            number[link["source"]] = number[link["target"]] = 1
            links[count] = link
            count += 1
    kept = 0
    for node in range(num_nodes):
        if number[node]:
            number[node], alpha[kept], beta[kept] = kept, alpha[node], beta[node]
            kept += 1
    for link in links[:count]:
        link["source"], link["target"] = number[link["source"]], number[link["target"]]
    for index in range(len(ends)):
        ends[index] = number[ends[index]]
    return count, alpha[:kept], beta[:kept]
