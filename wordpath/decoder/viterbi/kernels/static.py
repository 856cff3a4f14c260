"""Token passing through an FST that has the topology in it: a TLG or an HCLG.

Most arcs fail the beam, and which ones cannot be predicted. So arcs are first sifted into a batch
of candidates by a loop that does not branch on them, and only those go to the hash table. In both
loops the cache misses of neighbouring arcs then overlap.
"""

import math

from wordpath.base.arrays import Floats
from wordpath.decoder.viterbi.kernels.frames import end_frame, pass_start_tokens, peak
from wordpath.decoder.viterbi.kernels.prefetch import prefetch, prefetch_arcs
from wordpath.decoder.viterbi.kernels.tokens import clear_following, home_slot
from wordpath.decoder.viterbi.kernels.transitions import enters_hotwords, locate, take_arc
from wordpath.decoder.viterbi.records import OK, KernelOptions, Network, Workspace
from wordpath.graphs.runtime.arrays import Records
from wordpath.lattice.jit.decorators import inlined, kernel

_BATCH = 64  # candidates are taken once there are this many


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
    best = peak(settings, frame)
    floor, hot_floor = best - settings.token_beam, best - settings.hot_token_beam
    while True:
        clear_following(work)
        _pass_tokens(net, settings, work, frame, floor, hot_floor)
        if work.status[0]["num_following"] > 0 or floor == -math.inf:
            return
        floor = -math.inf  # no path reads a likely token here, so try them all


@inlined
def _pass_tokens(
    net: Network,
    settings: KernelOptions,
    work: Workspace,
    frame: Floats,
    floor: float,
    hot_floor: float,
) -> None:
    """Pass the tokens along the arcs that score `floor` or more, or `hot_floor` in a hotword."""
    num_tokens, count = work.status[0]["num_tokens"], 0
    for index in range(num_tokens):
        prefetch_arcs(net, work.tokens, index, num_tokens)
        is_hot, state = locate(net, work.tokens[index])
        while True:  # its own state's arcs, and then any into the hotwords
            fst = net.hot if is_hot else net.fst
            first, end = fst.first_arc[state], fst.first_arc[state + 1]
            while True:
                stop = end if end < first + _BATCH else first + _BATCH
                count = _sift(net, settings, work, frame, index, fst.arcs, first, stop, is_hot, count)
                if count >= _BATCH or index == 0 or index == num_tokens - 1:
                    _take_candidates(net, settings, work, frame, floor, hot_floor, count)
                    count = 0
                first = stop
                if first == end:
                    break
            if is_hot or not enters_hotwords(net, state):
                break
            is_hot, state = True, 0


@inlined
def _sift(
    net: Network,
    settings: KernelOptions,
    work: Workspace,
    frame: Floats,
    index: int,
    arcs: Records,
    first: int,
    stop: int,
    is_hot: bool,
    count: int,
) -> int:
    """Append the emitting arcs that may be within the cutoff, and return the new count."""
    room = work.status[0]["cutoff"] - work.tokens[index]["cost"] - min(settings.word_cost, 0.0)
    owner = (index * 2 + is_hot) << 32
    for position in range(first, stop):
        arc = arcs[position]
        cost = settings.lm_weight * arc["cost"] - frame[net.columns[arc["ilabel"]]]
        work.candidates[count] = owner | position
        count += (cost <= room) & (arc["ilabel"] != 0)
    return count


@inlined
def _take_candidates(
    net: Network,
    settings: KernelOptions,
    work: Workspace,
    frame: Floats,
    floor: float,
    hot_floor: float,
    count: int,
) -> None:
    for rank in range(count):
        packed = work.candidates[rank]
        arcs = net.hot.arcs if packed >> 32 & 1 else net.fst.arcs
        state = arcs[packed & 0xFFFFFFFF]["next_state"]
        prefetch(work.slots, home_slot(work, state, work.tokens[packed >> 33]["lm_state"], 0))
        prefetch(net.fst.first_arc, state)
    for rank in range(count):
        packed = work.candidates[rank]
        is_hot = packed >> 32 & 1 == 1
        arcs = net.hot.arcs if is_hot else net.fst.arcs
        arc = arcs[packed & 0xFFFFFFFF]
        log_prob = frame[net.columns[arc["ilabel"]]]
        if log_prob >= (hot_floor if is_hot else floor):
            take_arc(net, settings, work, work.tokens[packed >> 33], arc, 0, 0.0 - log_prob, is_hot)
