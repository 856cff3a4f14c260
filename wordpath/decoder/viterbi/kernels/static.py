"""Token passing through an FST that has the topology in it: a TLG or an HCLG.

Most arcs fail the beam, and which ones cannot be predicted. So arcs are first sifted into a batch
of candidates by a loop that does not branch on them, and only those go to the hash table. In both
loops the cache misses of neighbouring arcs then overlap.
"""

import math

from wordpath.base.arrays import Floats
from wordpath.base.jit import inlined, kernel, prefetch
from wordpath.decoder.viterbi.kernels.frames import end_frame, floors, pass_start_tokens
from wordpath.decoder.viterbi.kernels.tokens import (
    clear_following,
    enters_hotwords,
    headroom,
    home_slot,
    in_hotword,
    take_arc,
)
from wordpath.decoder.viterbi.records import OK, KernelOptions, Network, Workspace

_AHEAD = 8  # how many tokens ahead arcs are prefetched


@kernel
def advance(net: Network, settings: KernelOptions, work: Workspace, log_probs: Floats) -> int:
    """Consume frames until they run out or a fault occurs, and return how many were consumed."""
    status, done = work.status[0], 0
    status["fault"] = OK
    while status["fault"] == OK and (status["frame"] < 0 or done < len(log_probs)):
        is_start = status["frame"] < 0
        if is_start:
            pass_start_tokens(net, settings, work)
        else:
            _process_emitting(net, settings, work, log_probs[done])
        end_frame(net, settings, work)
        done += status["fault"] == OK and not is_start
    return done


@inlined
def _process_emitting(
    net: Network, settings: KernelOptions, work: Workspace, frame: Floats
) -> None:
    """Pass all tokens through a frame."""
    floor, hot_floor = floors(settings, frame)
    while True:
        clear_following(work)
        _read_graph(net, settings, work, frame, floor)
        if len(net.hot.final_cost):
            _read_hotwords(net, settings, work, frame, hot_floor)
        if work.status[0]["num_following"] > 0 or floor == -math.inf:
            return
        floor = -math.inf  # no path reads a likely token here, so try them all


@inlined
def _read_graph(
    net: Network, settings: KernelOptions, work: Workspace, frame: Floats, floor: float
) -> None:
    """Pass the tokens along those of the graph's arcs that score `floor` or more."""
    num_tokens, batch, count = work.status[0]["num_tokens"], len(work.candidates) // 2, 0
    for index in range(num_tokens):
        if index + _AHEAD < num_tokens:
            prefetch(net.fst.arcs, work.tokens[index + _AHEAD]["first_arc"])
            prefetch(net.fst.arcs, work.tokens[index + _AHEAD]["end_arc"] - 1)
        token = work.tokens[index]
        first = token["first_arc"]
        end = first if in_hotword(net, token) else token["end_arc"]
        while True:
            stop = end if end < first + batch else first + batch
            count = _sift(net, settings, work, frame, index, first, stop, count)
            # The first token is the best, and its arcs set a tight cutoff for the others.
            if count >= batch or index == 0 or index == num_tokens - 1:
                _take_candidates(net, settings, work, floor, count)
                count = 0
            if stop == end:
                break
            first = stop


@inlined
def _sift(
    net: Network,
    settings: KernelOptions,
    work: Workspace,
    frame: Floats,
    index: int,
    first: int,
    stop: int,
    count: int,
) -> int:
    """Append the candidates among the arcs [first, stop) of a token, and return the new count."""
    room = headroom(settings, work, work.tokens[index])
    for position in range(first, stop):
        arc, candidate = net.fst.arcs[position], work.candidates[count]
        ilabel, cost = arc["ilabel"], settings.lm_weight * arc["cost"]
        log_prob = frame[net.columns[ilabel]]
        candidate["token"], candidate["arc"], candidate["log_prob"] = index, position, log_prob
        count += (cost - log_prob <= room) & (ilabel != 0)
    return count


@inlined
def _take_candidates(
    net: Network, settings: KernelOptions, work: Workspace, floor: float, count: int
) -> None:
    for rank in range(count):
        candidate = work.candidates[rank]
        token, state = work.tokens[candidate["token"]], net.fst.arcs[candidate["arc"]]["next_state"]
        prefetch(work.slots, home_slot(work, state, token["lm_state"], 0))
        prefetch(net.fst.first_arc, state)
    for rank in range(count):
        candidate = work.candidates[rank]
        if candidate["log_prob"] >= floor:
            token, arc = work.tokens[candidate["token"]], net.fst.arcs[candidate["arc"]]
            take_arc(net, settings, work, token, arc, 0, 0.0 - candidate["log_prob"], False)


@inlined
def _read_hotwords(
    net: Network, settings: KernelOptions, work: Workspace, frame: Floats, floor: float
) -> None:
    """Pass the tokens along those of the hotwords' arcs that score `floor` or more."""
    for index in range(work.status[0]["num_tokens"]):
        token = work.tokens[index]
        first, end = token["first_arc"], token["end_arc"]
        if not in_hotword(net, token):
            first, end = 0, net.hot.first_arc[1] if enters_hotwords(net, token) else 0
        for position in range(first, end):
            arc = net.hot.arcs[position]
            log_prob = frame[net.columns[arc["ilabel"]]]
            if arc["ilabel"] and log_prob >= floor:
                take_arc(net, settings, work, token, arc, 0, 0.0 - log_prob, True)
