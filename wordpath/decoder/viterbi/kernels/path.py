"""Reading the best path out of a search, and laying its words over the frames."""

import math
from typing import Any

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.decoder.viterbi.kernels.lm import lm_step
from wordpath.decoder.viterbi.records import END, NO_STEP, KernelOptions, Network, Workspace
from wordpath.graphs.runtime.arrays import Records
from wordpath.lattice.jit import kernel

# An output label of a path, with the steps and frames since the one before it.
SPAN = np.dtype(
    [
        ("olabel", "i4"),
        ("first_step", "i4"),
        ("last_step", "i4"),  # the one that writes the label
        ("start_frame", "i4"),
        ("end_frame", "i4"),  # exclusive
        ("log_prob", "f4"),  # the sum over its tokens of each one's peak
        ("frames_log_prob", "f4"),  # of all its frames, with the blanks and the word end
    ]
)


@kernel
def best_tokens(
    net: Network, settings: KernelOptions, work: Workspace
) -> tuple[int, float, int, float]:
    """The index and cost of the best token, and of the best with final costs (or -1, infinity).

    Tokens inside a hotword hold a bonus that they have not earned yet, so they do not count.
    """
    best, best_final, best_cost, best_final_cost = 0, -1, math.inf, math.inf
    for index in range(work.status[0]["num_tokens"]):
        token = work.tokens[index]
        if token["state"] >= len(net.fst.final_cost):
            continue
        if token["cost"] < best_cost:
            best, best_cost = index, token["cost"]
        cost = token["cost"] + settings.lm_weight * sum(final_costs(net, token))
        if cost < best_final_cost:  # never if it is NaN, as 0 * infinity is
            best_final, best_final_cost = index, cost
    return best, best_cost, best_final, best_final_cost


@kernel
def final_costs(net: Network, token: Any) -> tuple[float, float]:
    """The FST's, and the LM's."""
    ending = float(net.fst.final_cost[token["state"]])
    if ending == math.inf or len(net.lm.arcs) == 0:
        return ending, 0.0
    return ending, lm_step(net.lm, token["lm_state"], net.lm.sentence_end)[0]


@kernel
def add_end_links(net: Network, settings: KernelOptions, work: Workspace, is_whole: bool) -> None:
    """Link the tokens to one more node. Unless the path `is_whole`, any may end, at no cost."""
    status = work.status[0]
    skipped = status["skipped_cost"] - status["linked_skips"]
    for token in work.tokens[: status["num_tokens"]]:
        if token["state"] < len(net.fst.final_cost):
            ending, lm_cost = final_costs(net, token) if is_whole else (0.0, 0.0)
            if ending < math.inf:
                link = work.links[status["num_links"]]
                status["num_links"] += 1
                link["source"], link["target"] = token["node"], status["first_node"]
                link["frame"], link["ilabel"], link["olabel"] = status["frame"], 0, END
                link["graph_cost"], link["lm_cost"] = ending + lm_cost, lm_cost
                link["cost"] = skipped + settings.lm_weight * (ending + lm_cost)
                link["acoustic_cost"], link["is_step"], link["is_letter"] = skipped, False, False


@kernel
def trace_back(steps: Records, last: int, path: Records) -> int:
    """Write the steps that lead to `last` at the end of `path`, and return where they start."""
    first = len(path)
    while last != NO_STEP:
        first -= 1
        path[first] = steps[last]
        last = steps[last]["previous"]
    return first


@kernel
def align(
    path: Records, log_probs: Floats, blank: int, word_end: int, spans: Records
) -> tuple[int, float]:
    """Fill `spans`, and return how many there are and the path's acoustic log-probability.

    `blank` and `word_end` are labels, or 0. Neither counts toward a word's time.
    """
    count, first_step, start, end, peaks = 0, 0, -1, 0, 0.0
    total, read, before = 0.0, 0, 0.0  # over the frames before `read`, and before this word
    for index in range(len(path)):
        label, frame = path[index]["ilabel"], path[index]["frame"]
        if label and frame < len(log_probs):
            limit = min(_next_frame(path, index, len(log_probs)), len(log_probs))
            stop, peak, log_prob = _token_run(log_probs, label, blank, frame, limit)
            total += _blank_run(log_probs, blank, read, frame) + log_prob
            read = stop
            if label != blank and label != word_end:
                start, end, peaks = (frame if start < 0 else start), stop, peaks + peak
        if path[index]["olabel"]:
            span = spans[count]
            span["olabel"], span["log_prob"] = path[index]["olabel"], peaks
            span["frames_log_prob"], before = total - before, total
            span["first_step"], span["last_step"] = first_step, index
            span["start_frame"] = frame if start < 0 else start
            span["end_frame"] = frame + 1 if start < 0 else end
            count, first_step, start, peaks = count + 1, index + 1, -1, 0.0
    return count, total + _blank_run(log_probs, blank, read, len(log_probs))


@kernel
def _next_frame(path: Records, index: int, otherwise: int) -> int:
    for later in range(index + 1, len(path)):
        if path[later]["ilabel"]:
            return int(path[later]["frame"])
    return otherwise


@kernel
def _token_run(
    log_probs: Floats, label: int, blank: int, frame: int, limit: int
) -> tuple[int, float, float]:
    """Where a token best gives way to blanks before `limit`, its peak, and its frames' sum."""
    stop, gain, best_gain = frame + 1, 0.0, 0.0
    for later in range(frame + 1, limit):
        gain += log_probs[later, label - 1] - (log_probs[later, blank - 1] if blank else -1e30)
        if gain > best_gain:
            stop, best_gain = later + 1, gain
    peak, total = -math.inf, 0.0
    for inside in range(frame, stop):
        peak = max(peak, log_probs[inside, label - 1])
        total += log_probs[inside, label - 1]
    return stop, peak, total


@kernel
def _blank_run(log_probs: Floats, blank: int, start: int, stop: int) -> float:
    total = 0.0
    if blank:
        for frame in range(start, stop):
            total += log_probs[frame, blank - 1]
    return total
