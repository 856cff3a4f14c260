"""Passing one token along one transition."""

import math

from wordpath.decoder.viterbi.kernels.lm import look_up
from wordpath.decoder.viterbi.kernels.tokens import REJECTED, add_link, add_step, claim
from wordpath.decoder.viterbi.records import KernelOptions, Network, Record, Workspace
from wordpath.lattice.jit.decorators import inlined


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
    net: Network, settings: KernelOptions, work: Workspace, token: Record, label: int, cost: float
) -> None:
    """Keep a token in its state: for a blank, for a repeat of `label`, or at the start."""
    total = token["cost"] + cost
    index, improved = claim(net, settings, work, token["state"], token["lm_state"], label, total)
    if improved:
        work.following[index]["trace"] = token["trace"]
        _inherit_arcs(work.following[index], token)
    if len(work.links) and index != REJECTED:
        ilabel = 0 if work.status[0]["frame"] < 0 else label or net.blank
        add_link(net, settings, work, token, index, total, ilabel, 0, (cost, 0.0, 0.0), False)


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
