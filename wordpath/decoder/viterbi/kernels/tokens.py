"""Building the next frame's tokens, with their traceback steps and lattice links."""

import math

from wordpath.decoder.viterbi.records import (
    LINKS_FULL,
    STEPS_FULL,
    TOKENS_FULL,
    KernelOptions,
    Network,
    Record,
    Workspace,
)
from wordpath.lattice.jit.decorators import inlined

REJECTED = -1
_MOST_STAMP = 1 << 30  # leaves room for a frame's tokens in the 31 bits of a slot


@inlined
def clear_following(work: Workspace) -> None:
    """Begin an attempt at a frame, with no tokens and no links."""
    status = work.status[0]
    status["stamp"] += status["num_following"] + 1  # frees every slot
    if status["stamp"] > _MOST_STAMP:
        for slot in range(len(work.slots)):
            work.slots[slot] = 0
        status["stamp"] = 1
    status["num_following"], status["num_links"] = 0, status["settled_links"]
    status["cutoff"] = status["best_cost"] = math.inf


@inlined
def home_slot(work: Workspace, state: int, lm_state: int, label: int) -> int:
    """Return the hash slot at which the search for a token's key begins."""
    mixed = state * 0x9E3779B1 + lm_state * 0x85EBCA6B + label * 0x27D4EB2F
    return (mixed >> 14) & (len(work.slots) - 1)


@inlined
def claim(
    net: Network,
    settings: KernelOptions,
    work: Workspace,
    state: int,
    lm_state: int,
    label: int,
    cost: float,
) -> tuple[int, bool]:
    """Offer `cost` to the token with this key, adding one if needed.

    Return the token's index in `following`, and whether it took the cost. The index is REJECTED if
    the cost is over the cutoff, or if `following` is full.
    """
    status = work.status[0]
    if cost > status["cutoff"] or cost == math.inf:
        return REJECTED, False
    slot, stamp = home_slot(work, state, lm_state, label), status["stamp"]
    while work.slots[slot] >= stamp:
        index = work.slots[slot] - stamp
        token = work.following[index]
        if token["state"] == state and token["lm_state"] == lm_state and token["label"] == label:
            if cost >= token["cost"]:
                return index, False
            break
        slot = (slot + 1) & (len(work.slots) - 1)
    else:
        index = status["num_following"]
        if index == len(work.following):
            status["fault"] = TOKENS_FULL
            return REJECTED, False
        status["num_following"], work.slots[slot] = index + 1, stamp + index
        token = work.following[index]
        token["state"], token["lm_state"], token["label"] = state, lm_state, label
        token["queued"], token["node"] = False, status["first_node"] + index
        token["first_arc"] = -1
    token["cost"], token["hops"] = cost, 0
    # A half-matched hotword may come to nothing, so it must not push other paths off the beam.
    if cost < status["best_cost"] and state < len(net.fst.final_cost):
        beam = max(min(settings.beam, status["beam"]), status["least_beam"])
        status["best_cost"], status["best"], status["cutoff"] = cost, index, cost + beam
    return index, True


@inlined
def add_step(work: Workspace, previous: int, arc: Record) -> int:
    """Append a step to the traceback, and return its index."""
    status = work.status[0]
    index: int = status["num_steps"]
    if index == len(work.steps):
        status["fault"] = STEPS_FULL
        return previous
    step = work.steps[index]
    step["previous"], step["frame"] = previous, status["frame"] if status["frame"] > 0 else 0
    step["ilabel"], step["olabel"] = arc["ilabel"], arc["olabel"]
    status["num_steps"] = index + 1
    return index


@inlined
def add_link(
    net: Network,
    settings: KernelOptions,
    work: Workspace,
    token: Record,
    index: int,
    cost: float,
    ilabel: int,
    olabel: int,
    costs: tuple[float, float, float],
    is_step: bool,
) -> None:
    """Record that `token` reaches following[index] at a total of `cost`, if the lattice needs it.

    `costs` are the link's acoustic, graph and LM costs.
    """
    status, target = work.status[0], work.following[index]
    if cost > target["cost"] + settings.lattice_beam:
        return
    if status["num_links"] == len(work.links):
        status["fault"] = LINKS_FULL
        return
    link = work.links[status["num_links"]]
    status["num_links"] += 1
    skipped = status["skipped_cost"] - status["linked_skips"] if ilabel else 0.0
    link["source"], link["target"] = token["node"], target["node"]
    link["frame"], link["ilabel"], link["olabel"] = status["frame"], ilabel, olabel
    link["cost"], link["acoustic_cost"] = cost - token["cost"] + skipped, costs[0] + skipped
    link["graph_cost"], link["lm_cost"], link["is_step"] = costs[1], costs[2], is_step
    link["is_letter"] = (ilabel != 0) & (ilabel != net.blank) & (ilabel != settings.word_end)
