"""Token passing, frame by frame. `Search` owns the arrays and grows them on demand."""

import math

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.decoder.viterbi.kernels.lm import look_up
from wordpath.decoder.viterbi.kernels.prefetch import prefetch_arcs
from wordpath.decoder.viterbi.kernels.prune import prune
from wordpath.decoder.viterbi.records import (
    LINKS_FULL,
    NEGATIVE_CYCLE,
    NO_PATH,
    OK,
    STEPS_FULL,
    TOKENS_FULL,
    KernelOptions,
    Network,
    Record,
    Workspace,
)
from wordpath.graphs.runtime.arrays import Records
from wordpath.lattice.jit.decorators import inlined, kernel

_REJECTED = -1
_MOST_HOPS = 30_000
_ARCS_PER_LOOK_UP = 6  # scanning this many arcs takes about as long as one binary search


@kernel
def advance(net: Network, settings: KernelOptions, work: Workspace, log_probs: Floats) -> int:
    """Consume frames until they run out or a fault occurs, and return how many were consumed.

    Before the first frame, `tokens` holds the start tokens and the frame count is -1.
    """
    status = work.status[0]
    status["fault"] = OK
    if status["frame"] < 0:
        _begin_frame(work)
        for index in range(status["num_tokens"]):
            _stay(net, settings, work, work.tokens[index], 0, 0.0)
        _end_frame(net, settings, work)
    done = 0
    while done < len(log_probs) and status["fault"] == OK:
        _consume_frame(net, settings, work, log_probs[done])
        done += status["fault"] == OK
    return done


@inlined
def _consume_frame(net: Network, settings: KernelOptions, work: Workspace, frame: Floats) -> None:
    status = work.status[0]
    floor = hot_floor = math.inf
    status["num_likely"] = 0
    if not (net.blank and frame[net.blank - 1] > settings.blank_skip_log_prob):
        best = _peak(frame) if settings.token_beam < math.inf else 0.0
        floor, hot_floor = best - settings.token_beam, best - settings.hot_token_beam
        _list_likely(net, work, frame, hot_floor)
    only_blank = net.blank != 0 and status["num_likely"] == 0
    if only_blank and status["all_blank"]:
        status["skipped_cost"] += settings.blank_penalty - frame[net.blank - 1]
        status["frame"] += 1
        return
    while True:
        _begin_frame(work)
        for index in range(status["num_tokens"]):
            prefetch_arcs(net, work.tokens, index, status["num_tokens"])
            _process_emitting(net, settings, work, work.tokens[index], frame, floor, hot_floor)
        if status["num_following"] > 0 or floor == -math.inf:
            break
        floor = -math.inf  # no path reads a likely token here, so try them all
        _list_likely(net, work, frame, floor)
    _end_frame(net, settings, work)
    if status["fault"] == OK:
        status["all_blank"] = only_blank


@inlined
def _peak(frame: Floats) -> float:
    best = frame[0]
    for column in range(len(frame)):
        if frame[column] > best:
            best = frame[column]
    return float(best)


@inlined
def _list_likely(net: Network, work: Workspace, frame: Floats, floor: float) -> None:
    count = 0
    if net.blank:
        for column in range(len(frame)):
            if frame[column] >= floor and column != net.blank - 1:
                work.likely[count] = column + 1
                count += 1
    work.status[0]["num_likely"] = count


@inlined
def _begin_frame(work: Workspace) -> None:
    status = work.status[0]
    status["stamp"] += len(work.following)  # frees every slot
    status["num_following"], status["num_links"] = 0, status["settled_links"]
    status["cutoff"] = math.inf


@inlined
def _end_frame(net: Network, settings: KernelOptions, work: Workspace) -> None:
    status = work.status[0]
    _process_nonemitting(net, settings, work)
    if status["fault"] == OK and status["num_following"] == 0:
        status["fault"] = NO_PATH
    if status["fault"] == OK:
        prune(settings, work, len(net.fst.final_cost), not net.blank)
        status["frame"] += 1
        status["first_node"] += status["num_following"]
        status["settled_links"], status["linked_skips"] = (
            status["num_links"],
            status["skipped_cost"],
        )


@inlined
def _process_emitting(
    net: Network,
    settings: KernelOptions,
    work: Workspace,
    token: Record,
    frame: Floats,
    floor: float,
    hot_floor: float,
) -> None:
    """Pass a token along each transition that reads this frame with a score of `floor` or more.

    Inside a hotword the limit is `hot_floor` instead. The CTC blank is always tried.
    """
    (is_hot, state), label = _locate(net, token), token["label"]
    if net.blank:
        _stay(net, settings, work, token, 0, settings.blank_penalty - frame[net.blank - 1])
        if label and frame[label - 1] >= (hot_floor if is_hot else floor):
            _stay(net, settings, work, token, label, -frame[label - 1])
    if not is_hot:
        _read_arcs(net, settings, work, token, frame, floor, False, state)
    if is_hot or (state < len(net.hot_entries) and net.hot_entries[state]):
        _read_arcs(net, settings, work, token, frame, hot_floor, True, state if is_hot else 0)


@inlined
def _stay(
    net: Network, settings: KernelOptions, work: Workspace, token: Record, label: int, cost: float
) -> None:
    """Keep a token in its state: for a blank, for a repeat of `label`, or at the start."""
    index = _claim(
        net, settings, work, token["state"], token["lm_state"], label, token["cost"] + cost
    )
    if index != _REJECTED:
        work.following[index]["trace"] = token["trace"]
    if len(work.links):
        key = token["state"], token["lm_state"], label
        ilabel = 0 if work.status[0]["frame"] < 0 else label or net.blank
        _link(
            net,
            settings,
            work,
            token,
            key,
            token["cost"] + cost,
            (ilabel, 0),
            (cost, 0.0, 0.0),
            False,
        )


@inlined
def _read_arcs(
    net: Network,
    settings: KernelOptions,
    work: Workspace,
    token: Record,
    frame: Floats,
    floor: float,
    is_hot: bool,
    state: int,
) -> None:
    fst = net.hot if is_hot else net.fst
    position, end = fst.first_arc[state], fst.first_arc[state + 1]
    num_likely = work.status[0]["num_likely"]
    is_sparse = net.blank != 0 and end - position > _ARCS_PER_LOOK_UP * num_likely
    wanted = 0  # an index into work.likely
    while position < end:
        arc = fst.arcs[position]
        if is_sparse:
            while wanted < num_likely and work.likely[wanted] < arc["ilabel"]:
                wanted += 1
            if wanted == num_likely:
                return
            if work.likely[wanted] > arc["ilabel"]:
                position = _first_arc_from(fst.arcs, position + 1, end, work.likely[wanted])
                continue
        position += 1
        ilabel = arc["ilabel"]
        log_prob = frame[ilabel - 1 if net.blank else net.columns[ilabel]]
        # Under CTC a label that was just read needs a blank before it can be read again.
        if ilabel and log_prob >= floor and ilabel != token["label"]:
            label = ilabel if net.blank else 0
            _take_arc(net, settings, work, token, arc, label, -log_prob, is_hot)


@inlined
def _first_arc_from(arcs: Records, low: int, high: int, ilabel: int) -> int:
    """Return the first index in [low, high) whose input label is `ilabel` or more, else `high`."""
    while low < high:
        middle = (low + high) >> 1
        if arcs[middle]["ilabel"] < ilabel:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def _process_nonemitting(net: Network, settings: KernelOptions, work: Workspace) -> None:
    """Follow epsilon arcs from the new tokens until no token improves."""
    status = work.status[0]
    pending = 0
    for index in range(status["num_following"]):
        prefetch_arcs(net, work.following, index, status["num_following"])
        pending = _enqueue(net, work, index, pending)
    for low in range(pending // 2):  # reverse the stack, so that the best token is popped first
        high = pending - 1 - low
        work.stack[low], work.stack[high] = work.stack[high], work.stack[low]
    while pending > 0 and status["fault"] == OK:
        pending -= 1
        token = work.following[work.stack[pending]]
        token["queued"] = False
        if token["hops"] > min(status["num_following"], _MOST_HOPS):  # a token was revisited
            status["fault"] = NEGATIVE_CYCLE
        is_hot, state = _locate(net, token)
        fst = net.hot if is_hot else net.fst
        for position in range(fst.first_arc[state], fst.first_arc[state + 1]):
            arc, hops = fst.arcs[position], token["hops"]
            if arc["ilabel"]:
                break
            index = _take_arc(net, settings, work, token, arc, token["label"], 0.0, is_hot)
            if index != _REJECTED:
                work.following[index]["hops"] = hops + 1
                pending = _enqueue(net, work, index, pending)


@inlined
def _locate(net: Network, token: Record) -> tuple[bool, int]:
    """Return whether the token is in the hotwords' FST, and its state's number in its own FST."""
    is_hot = token["state"] >= len(net.fst.final_cost)
    return is_hot, token["state"] - is_hot * len(net.fst.final_cost)


@inlined
def _enqueue(net: Network, work: Workspace, index: int, pending: int) -> int:
    """Push the token if it has epsilon arcs and is not queued, and return the stack's height."""
    token = work.following[index]
    if token["queued"]:
        return pending
    is_hot, state = _locate(net, token)
    fst = net.hot if is_hot else net.fst
    first = fst.first_arc[state]
    if first == fst.first_arc[state + 1] or fst.arcs[first]["ilabel"]:
        return pending
    token["queued"] = True
    work.stack[pending] = index
    return pending + 1


@inlined
def _take_arc(
    net: Network,
    settings: KernelOptions,
    work: Workspace,
    token: Record,
    arc: Record,
    label: int,
    acoustic_cost: float,
    is_hot: bool,
) -> int:
    """Pass a token along an arc, and return its new index in `following`, or _REJECTED."""
    status = work.status[0]
    cost = token["cost"] + acoustic_cost + settings.lm_weight * arc["cost"]
    lm_state, word, lm_cost = token["lm_state"], arc["olabel"], 0.0
    if 0 < word < settings.num_words:
        cost += settings.word_cost
        if len(net.lm.arcs) > 0:
            if cost > status["cutoff"]:  # avoid the LM look-up, which is a cache miss
                return _REJECTED
            lm_cost, lm_state = look_up(net.lm, lm_state, word)
            cost += 0.0 if is_hot else settings.lm_weight * lm_cost
    trace = token["trace"]
    # Without the CTC topology a self-loop only prolongs the step before it.
    prolongs = not net.blank and arc["next_state"] == token["state"]
    index = _claim(net, settings, work, arc["next_state"], lm_state, label, cost)
    is_step = word != 0 or (arc["ilabel"] != 0 and not prolongs)
    if index != _REJECTED:
        work.following[index]["trace"] = _add_step(work, trace, arc) if is_step else trace
    if len(work.links):
        key, labels = (arc["next_state"], lm_state, label), (arc["ilabel"], word)
        costs = (
            acoustic_cost,
            arc["cost"] + (0.0 if is_hot else lm_cost),
            math.nan if is_hot else lm_cost,
        )
        _link(net, settings, work, token, key, cost, labels, costs, is_step)
    return index


@inlined
def _link(
    net: Network,
    settings: KernelOptions,
    work: Workspace,
    token: Record,
    key: tuple[int, int, int],
    cost: float,
    labels: tuple[int, int],
    costs: tuple[float, float, float],
    is_step: bool,
) -> None:
    """Record a link by which `token` reaches the token `key` at a total of `cost`.

    `key` is (state, lm_state, label), `labels` are (input, output), and `costs` are (acoustic,
    graph, LM).
    """
    status = work.status[0]
    if cost > status["cutoff"] or cost == math.inf:
        return
    index = work.slots[_find_slot(work, *key)] - status["stamp"]
    if index < 0 or cost > work.following[index]["cost"] + settings.lattice_beam:
        return
    if status["num_links"] == len(work.links):
        status["fault"] = LINKS_FULL
        return
    link = work.links[status["num_links"]]
    status["num_links"] += 1
    skipped = status["skipped_cost"] - status["linked_skips"] if labels[0] else 0.0
    link["source"], link["target"] = token["node"], work.following[index]["node"]
    link["frame"], link["ilabel"], link["olabel"] = status["frame"], labels[0], labels[1]
    link["cost"], link["acoustic_cost"] = cost - token["cost"] + skipped, costs[0] + skipped
    link["graph_cost"], link["lm_cost"], link["is_step"] = costs[1], costs[2], is_step
    link["is_letter"] = labels[0] != 0 and labels[0] != net.blank and labels[0] != settings.word_end


@inlined
def _add_step(work: Workspace, previous: int, arc: Record) -> int:
    status = work.status[0]
    index: int = status["num_steps"]
    if index == len(work.steps):
        status["fault"] = STEPS_FULL
        return previous
    step = work.steps[index]
    step["previous"], step["frame"] = previous, max(status["frame"], 0)
    step["ilabel"], step["olabel"] = arc["ilabel"], arc["olabel"]
    status["num_steps"] += 1
    return index


@inlined
def _claim(
    net: Network,
    settings: KernelOptions,
    work: Workspace,
    state: int,
    lm_state: int,
    label: int,
    cost: float,
) -> int:
    """Give `cost` to the token with this key, adding one if needed, and return its index.

    The index is into `following`. It is _REJECTED if the cost is over the cutoff, the token is
    already as cheap, or `following` is full.
    """
    status = work.status[0]
    if cost > status["cutoff"] or cost == math.inf:
        return _REJECTED
    slot = _find_slot(work, state, lm_state, label)
    index: int = work.slots[slot] - status["stamp"]
    if index < 0:
        index = status["num_following"]
        if index == len(work.following):
            status["fault"] = TOKENS_FULL
            return _REJECTED
        status["num_following"] += 1
        work.slots[slot] = status["stamp"] + index
        token = work.following[index]
        token["state"], token["lm_state"], token["label"] = state, lm_state, label
        token["queued"], token["node"] = False, status["first_node"] + index
    elif cost >= work.following[index]["cost"]:
        return _REJECTED
    work.following[index]["cost"], work.following[index]["hops"] = cost, 0
    # A half-matched hotword may come to nothing, so it must not push other paths off the beam.
    if state < len(net.fst.final_cost):
        beam = max(min(settings.beam, status["beam"]), status["least_beam"])
        status["cutoff"] = min(status["cutoff"], cost + beam)
    return index


@inlined
def _find_slot(work: Workspace, state: int, lm_state: int, label: int) -> int:
    """Return the hash slot that holds this key, or the free slot where it belongs."""
    mask, stamp = len(work.slots) - 1, work.status[0]["stamp"]
    mixed = np.int64(state) * 0x9E3779B1 + np.int64(lm_state) * 0x85EBCA6B + label * 0x27D4EB2F
    slot = int((mixed >> 16) & mask)
    while work.slots[slot] >= stamp:
        token = work.following[work.slots[slot] - stamp]
        if token["state"] == state and token["lm_state"] == lm_state and token["label"] == label:
            break
        slot = (slot + 1) & mask
    return slot
