"""Passing tokens along transitions into the next frame, with their traceback steps and links."""

import math

from wordpath.base.jit import inlined
from wordpath.decoder.viterbi.kernels.lm import look_up
from wordpath.decoder.viterbi.records import (
    LINKS_FULL,
    STEPS_FULL,
    TOKENS_FULL,
    KernelOptions,
    Network,
    Record,
    Workspace,
)

REJECTED = -1
_MOST_STAMP = 1 << 30  # This leaves room for a frame's tokens in the 31 bits of a slot.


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


@inlined
def in_hotword(net: Network, token: Record) -> bool:
    """Return whether the token's state is in the hotwords' FST."""
    is_hot: bool = token["state"] >= len(net.fst.final_cost)
    return is_hot


@inlined
def enters_hotwords(net: Network, token: Record) -> bool:
    """Return whether the token's state also has the first arcs of the hotwords' FST."""
    enters: bool = token["state"] < len(net.hot_entries) and net.hot_entries[token["state"]]
    return enters


@inlined
def headroom(settings: KernelOptions, work: Workspace, token: Record) -> float:
    """Return the most that an arc's weighted and acoustic costs can add up to within the cutoff."""
    room: float = work.status[0]["cutoff"] - token["cost"] - min(settings.word_cost, 0.0)
    return room


@inlined
def stay(
    net: Network,
    settings: KernelOptions,
    work: Workspace,
    token: Record,
    ilabel: int,
    label: int,
    cost: float,
) -> int:
    """Keep a token in its state while it reads a blank, a repeat or nothing, and give it `label`.

    Return the index of the token that it improved, or REJECTED.
    """
    total = token["cost"] + cost
    index, improved = claim(net, settings, work, token["state"], token["lm_state"], label, total)
    if improved:
        work.following[index]["trace"] = token["trace"]
        _inherit_arcs(work.following[index], token)
    if len(work.links) and index != REJECTED:
        add_link(net, settings, work, token, index, total, ilabel, 0, (cost, 0.0, 0.0), False)
    return index if improved else REJECTED


@inlined
def _inherit_arcs(heir: Record, token: Record) -> None:
    """Copy where a state's arcs are, which saves looking them up for another token in it."""
    heir["first_arc"], heir["end_arc"] = token["first_arc"], token["end_arc"]
    heir["has_epsilons"] = token["has_epsilons"]


@inlined
def take_arc(
    net: Network,
    settings: KernelOptions,
    work: Workspace,
    token: Record,
    arc: Record,
    label: int,
    acoustic_cost: float,
    is_hot: bool,
) -> int:
    """Pass a token along an arc, and return the index of the token it improved, or REJECTED."""
    cost = token["cost"] + acoustic_cost + settings.lm_weight * arc["cost"]
    lm_state, ilabel, word, lm_cost = token["lm_state"], arc["ilabel"], arc["olabel"], 0.0
    is_word = (word > 0) & (word < settings.num_words)
    cost += settings.word_cost * is_word
    if len(net.lm.arcs) and is_word:
        if cost > work.status[0]["cutoff"]:  # avoid the LM look-up, which is a cache miss
            return REJECTED
        lm_cost, lm_state = look_up(net.lm, lm_state, word)
        lm_cost = 0.0 if is_hot else lm_cost
        cost += settings.lm_weight * lm_cost
    # Without the CTC topology a self-loop only prolongs the step before it.
    prolongs = (net.blank == 0) & (arc["next_state"] == token["state"])
    is_step, trace = (word != 0) | ((ilabel != 0) & (not prolongs)), token["trace"]
    index, improved = claim(net, settings, work, arc["next_state"], lm_state, label, cost)
    if improved:
        work.following[index]["trace"] = add_step(work, trace, arc) if is_step else trace
    if prolongs and index != REJECTED:
        _inherit_arcs(work.following[index], token)
    if len(work.links) and index != REJECTED:
        costs = acoustic_cost, arc["cost"] + lm_cost, math.nan if is_hot else lm_cost
        add_link(net, settings, work, token, index, cost, ilabel, word, costs, is_step)
    return index if improved else REJECTED
