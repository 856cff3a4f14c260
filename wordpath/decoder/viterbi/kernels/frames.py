"""The parts of a frame that do not depend on the topology, such as the epsilon closure."""

import math

from wordpath.base.arrays import Floats
from wordpath.base.jit import inlined, prefetch
from wordpath.decoder.viterbi.kernels.prune import prune
from wordpath.decoder.viterbi.kernels.tokens import (
    REJECTED,
    clear_following,
    in_hotword,
    stay,
    take_arc,
)
from wordpath.decoder.viterbi.records import (
    NEGATIVE_CYCLE,
    NO_PATH,
    OK,
    KernelOptions,
    Network,
    Record,
    Workspace,
)

_MOST_HOPS = 30_000


@inlined
def pass_start_tokens(net: Network, settings: KernelOptions, work: Workspace) -> None:
    """Pass the start tokens to `following`, in frame -1, which reads no scores."""
    clear_following(work)
    for index in range(work.status[0]["num_tokens"]):
        stay(net, settings, work, work.tokens[index], 0, 0, 0.0)


@inlined
def floors(settings: KernelOptions, frame: Floats) -> tuple[float, float]:
    """Return the lowest score within the token beam, outside the hotwords and inside them."""
    if settings.token_beam == math.inf:
        return -math.inf, -math.inf
    best = frame[0]
    for column in range(len(frame)):
        best = max(best, frame[column])
    return best - settings.token_beam, best - settings.hot_token_beam


@inlined
def end_frame(net: Network, settings: KernelOptions, work: Workspace) -> None:
    """Take the epsilon closure of `following`, and prune it to become `tokens`."""
    status = work.status[0]
    _process_nonemitting(net, settings, work)
    if status["fault"] == OK and status["num_following"] == 0:
        status["fault"] = NO_PATH
    if status["fault"] == OK:
        prune(settings, work, len(net.fst.final_cost), not net.blank)
        status["frame"] += 1
        status["first_node"] += status["num_following"]
        status["settled_links"] = status["num_links"]
        status["linked_skips"] = status["skipped_cost"]


@inlined
def _process_nonemitting(net: Network, settings: KernelOptions, work: Workspace) -> None:
    """Follow epsilon arcs from the new tokens until no token improves."""
    status = work.status[0]
    _find_new_arcs(net, work)
    pending = 0
    for index in range(status["num_following"] - 1, -1, -1):  # the best token is popped first
        pending = _enqueue(work, index, pending)
    while pending > 0 and status["fault"] == OK:
        pending -= 1
        token = work.following[work.stack[pending]]
        token["queued"] = False
        if token["hops"] > status["num_following"] or token["hops"] > _MOST_HOPS:
            status["fault"] = NEGATIVE_CYCLE  # a token was revisited
        is_hot = in_hotword(net, token)
        arcs = net.hot.arcs if is_hot else net.fst.arcs
        for position in range(token["first_arc"], token["end_arc"]):
            arc, hops = arcs[position], token["hops"]
            if arc["ilabel"]:
                break
            index = take_arc(net, settings, work, token, arc, token["label"], 0.0, is_hot)
            if index != REJECTED:
                successor = work.following[index]
                successor["hops"] = hops + 1
                if not successor["queued"]:
                    _find_arcs(net, successor)
                    pending = _enqueue(work, index, pending)


@inlined
def _find_new_arcs(net: Network, work: Workspace) -> None:
    """Look up the arcs of the new tokens that did not inherit them.

    These are cache misses. Nothing branches on them, so those of many tokens overlap.
    """
    count = 0
    for index in range(work.status[0]["num_following"]):
        work.stack[count] = index
        count += work.following[index]["first_arc"] < 0
    for rank in range(count):
        _find_arcs(net, work.following[work.stack[rank]])


@inlined
def _find_arcs(net: Network, token: Record) -> None:
    is_hot = in_hotword(net, token)
    fst, state = net.hot if is_hot else net.fst, token["state"] - is_hot * len(net.fst.final_cost)
    first, end = fst.first_arc[state], fst.first_arc[state + 1]
    prefetch(fst.arcs, end - 1)
    token["first_arc"], token["end_arc"] = first, end
    token["has_epsilons"] = first < end and fst.arcs[first]["ilabel"] == 0


@inlined
def _enqueue(work: Workspace, index: int, pending: int) -> int:
    """Push an unqueued token if it has epsilon arcs, and return the stack's height."""
    has_epsilons: bool = work.following[index]["has_epsilons"]
    work.stack[pending], work.following[index]["queued"] = index, has_epsilons
    return pending + has_epsilons
