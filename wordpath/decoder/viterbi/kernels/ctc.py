"""Token passing through an FST that reads each token once, with the CTC topology applied here."""

import math

from wordpath.base.arrays import Floats
from wordpath.base.jit import inlined, kernel, prefetch
from wordpath.decoder.viterbi.kernels.frames import end_frame, floors, pass_start_tokens
from wordpath.decoder.viterbi.kernels.tokens import (
    clear_following,
    enters_hotwords,
    headroom,
    in_hotword,
    stay,
    take_arc,
)
from wordpath.decoder.viterbi.records import OK, KernelOptions, Network, Record, Workspace
from wordpath.graphs.runtime.arrays import Records

_ARCS_PER_LOOK_UP = 2  # scanning this many arcs takes about as long as looking up one label


@kernel
def advance(net: Network, settings: KernelOptions, work: Workspace, log_probs: Floats) -> int:
    """Consume frames until they run out or a fault occurs, and return how many were consumed."""
    status, done = work.status[0], 0
    status["fault"] = OK
    while status["fault"] == OK and (status["frame"] < 0 or done < len(log_probs)):
        is_start = status["frame"] < 0
        if is_start:
            pass_start_tokens(net, settings, work)
        elif not _process_emitting(net, settings, work, log_probs[done]):
            done += 1
            continue
        end_frame(net, settings, work)
        if status["fault"] == OK and not is_start:
            status["all_blank"], done = status["num_likely"] == 0, done + 1
    return done


@inlined
def _process_emitting(
    net: Network, settings: KernelOptions, work: Workspace, frame: Floats
) -> bool:
    """Pass all tokens through a frame, or skip it. Return whether they were passed."""
    status, blank_log_prob = work.status[0], frame[net.blank - 1]
    floor = hot_floor = math.inf
    status["num_likely"] = 0
    if blank_log_prob <= settings.blank_skip_log_prob:
        floor, hot_floor = floors(settings, frame)
        _list_likely(net, work, frame, hot_floor)
    if status["num_likely"] == 0 and status["all_blank"]:
        status["skipped_cost"] += settings.blank_penalty - blank_log_prob
        status["frame"] += 1
        return False
    while True:
        clear_following(work)
        for index in range(status["num_tokens"]):
            _pass_token(net, settings, work, work.tokens[index], frame, floor, hot_floor)
        if status["num_following"] > 0 or floor == -math.inf:
            return True
        floor = -math.inf  # no path reads a likely token here, so try them all
        _list_likely(net, work, frame, floor)


@inlined
def _list_likely(net: Network, work: Workspace, frame: Floats, floor: float) -> None:
    count = 0
    for column in range(len(frame)):
        work.likely[count] = column + 1
        count += (frame[column] >= floor) & (column != net.blank - 1)
    work.status[0]["num_likely"] = count


@inlined
def _pass_token(
    net: Network,
    settings: KernelOptions,
    work: Workspace,
    token: Record,
    frame: Floats,
    floor: float,
    hot_floor: float,
) -> None:
    """Pass a token along each transition that reads this frame with a score of `floor` or more.

    Inside a hotword the limit is `hot_floor` instead. The blank is always tried.
    """
    is_hot, label = in_hotword(net, token), token["label"]
    stay(net, settings, work, token, net.blank, 0, settings.blank_penalty - frame[net.blank - 1])
    if label and frame[label - 1] >= (hot_floor if is_hot else floor):
        stay(net, settings, work, token, label, label, 0.0 - frame[label - 1])
    first, end = token["first_arc"], token["end_arc"]
    # The token takes its own state's arcs, and then any that enter the hotwords.
    while work.status[0]["num_likely"]:
        limit = hot_floor if is_hot else floor
        _read_arcs(net, settings, work, token, frame, limit, is_hot, first, end)
        if is_hot or not enters_hotwords(net, token):
            return
        is_hot, first, end = True, 0, net.hot.first_arc[1]


@inlined
def _read_arcs(
    net: Network,
    settings: KernelOptions,
    work: Workspace,
    token: Record,
    frame: Floats,
    floor: float,
    is_hot: bool,
    position: int,
    end: int,
) -> None:
    """Take those arcs in [position, end) that score `floor` or more."""
    arcs = net.hot.arcs if is_hot else net.fst.arcs
    num_likely = work.status[0]["num_likely"]
    is_sparse = end - position > _ARCS_PER_LOOK_UP * num_likely
    room, label = headroom(settings, work, token), token["label"]
    wanted = 0  # an index into work.likely
    while position < end:
        arc = arcs[position]
        ilabel = arc["ilabel"]
        if is_sparse:
            while wanted < num_likely and work.likely[wanted] < ilabel:
                wanted += 1
            if wanted == num_likely:
                return
            if work.likely[wanted] > ilabel:
                position = _first_arc_from(arcs, position, end, work.likely[wanted])
                continue
        position += 1
        log_prob = frame[net.columns[ilabel]]
        is_within = (log_prob >= floor) & (settings.lm_weight * arc["cost"] - log_prob <= room)
        # A label that was just read needs a blank before it can be read again.
        if is_within & (ilabel != 0) & (ilabel != label):  # one branch, which is seldom taken
            prefetch(net.fst.first_arc, arc["next_state"])
            take_arc(net, settings, work, token, arc, ilabel, 0.0 - log_prob, is_hot)


@inlined
def _first_arc_from(arcs: Records, low: int, high: int, ilabel: int) -> int:
    """Return the first index in [low, high) whose input label is `ilabel` or more, else `high`.

    The label at `low` is less. The first guess is right for a state with one arc for each label.
    """
    guess: int = low + ilabel - arcs[low]["ilabel"]
    if guess < high and arcs[guess - 1]["ilabel"] < ilabel <= arcs[guess]["ilabel"]:
        return guess
    while low < high:
        middle = (low + high) >> 1
        if arcs[middle]["ilabel"] < ilabel:
            low = middle + 1
        else:
            high = middle
    return low
