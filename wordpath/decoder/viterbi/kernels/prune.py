"""Pruning tokens by the beam and by max_active, and dropping dead traceback steps and links."""

import math
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.base.jit import inlined, kernel
from wordpath.decoder.viterbi.records import NO_STEP, KernelOptions, Workspace
from wordpath.graphs.runtime.arrays import Records

_BEAM_SLACK, _BEAM_GROWTH = 1.05, 1.1
_BEAM_DELTA = 0.5  # This is Kaldi's beam delta, in units of the graph's costs.

TOLERANCE = 1e-4


@inlined
def prune(
    settings: KernelOptions, work: Workspace, num_plain_states: int, adapts_beam: bool
) -> None:
    """Move those of `following` that survive the beam, max_active and min_active into `tokens`.

    The best token outside the hotwords always survives, and comes first, so that it sets a tight
    cutoff for the next frame at once. With `adapts_beam` the beam narrows as Kaldi's adaptive beam
    does, so that the next frame makes few tokens that max_active would only drop. Consecutive CTC
    frames differ too much for that to work.
    """
    status, following, order = work.status[0], work.following, work.stack
    cutoff = status["cutoff"]
    if settings.min_active:
        cutoff = _widened_cutoff(settings, work, num_plain_states)
    count, best = 0, 0
    best_index = status["best"] if status["best_cost"] < math.inf else -1
    for index in range(status["num_following"]):
        order[count], best = index, count if index == best_index else best
        count += following[index]["cost"] <= cutoff
    order[0], order[best] = order[best], order[0]
    status["beam"] = min(status["beam"] * _BEAM_GROWTH, settings.beam) if adapts_beam else math.inf
    if count > settings.max_active:
        _select(following, order, 1, count - 1, settings.max_active)
        if adapts_beam:
            width = following[order[settings.max_active]]["cost"] - following[order[0]]["cost"]
            status["beam"] = width * _BEAM_SLACK + 0.5
        count = settings.max_active
    for rank in range(count):
        work.tokens[rank] = following[order[rank]]
    status["num_tokens"] = count


@inlined
def _widened_cutoff(settings: KernelOptions, work: Workspace, num_plain_states: int) -> float:
    """Return a cutoff that keeps min_active tokens, and widen the next frame's beam to match."""
    status, order = work.status[0], work.stack
    count, within, best = 0, 0, status["best_cost"]
    for index in range(status["num_following"]):
        if work.following[index]["state"] < num_plain_states:
            order[count], count = index, count + 1
            within += work.following[index]["cost"] <= best + settings.beam
            if within > settings.min_active:
                break
    cutoff: float = min(status["cutoff"], best + settings.beam)
    if within > settings.min_active or status["beam"] < settings.beam:
        status["least_beam"] = 0
    elif count <= settings.min_active:
        status["least_beam"] = cutoff = math.inf
    else:
        _select(work.following, order, 0, count - 1, settings.min_active)
        cutoff = work.following[order[settings.min_active]]["cost"]
        status["least_beam"] = cutoff - best + _BEAM_DELTA * max(settings.lm_weight, 1.0)
    return cutoff


@inlined
def _select(tokens: Records, order: Ints, low: int, high: int, rank: int) -> None:
    """Partition order[low:high + 1] by quickselect, so that the cheapest tokens precede `rank`."""
    while low < high:
        pivot = tokens[order[(low + high) // 2]]["cost"]
        left, right = low, high
        while left <= right:
            while tokens[order[left]]["cost"] < pivot:
                left += 1
            while tokens[order[right]]["cost"] > pivot:
                right -= 1
            if left <= right:
                order[left], order[right] = order[right], order[left]
                left, right = left + 1, right - 1
        if rank <= right:
            high = right
        elif rank >= left:
            low = left
        else:
            return


@kernel
def count_descendants(tokens: Records, steps: Records, counts: Ints) -> None:
    """Add to the zeroed `counts` how many tokens descend from each step."""
    for token in tokens:
        if token["trace"] != NO_STEP:
            counts[token["trace"]] += 1
    for index in range(len(steps) - 1, -1, -1):
        if counts[index] and steps[index]["previous"] != NO_STEP:
            counts[steps[index]["previous"]] += counts[index]


@kernel
def compact_steps(tokens: Records, steps: Records, counts: Ints) -> int:
    """Move the steps that have descendants to the front, and return how many there are.

    `counts` comes from `count_descendants`, and is overwritten.
    """
    alive = 0
    for index in range(len(steps)):
        if counts[index]:
            steps[alive], counts[index] = steps[index], alive
            if steps[alive]["previous"] != NO_STEP:
                steps[alive]["previous"] = counts[steps[alive]["previous"]]
            alive += 1
    for token in tokens:
        if token["trace"] != NO_STEP:
            token["trace"] = counts[token["trace"]]
    return alive


class Nodes(NamedTuple):
    """What pruning finds out about each node."""

    alpha: Floats  # the cost of the best path from the start
    beta: Floats  # the cost of the best path to an end, minus that of the best whole path to it
    number: Ints  # It first marks the nodes that are kept, and then holds their new numbers.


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
