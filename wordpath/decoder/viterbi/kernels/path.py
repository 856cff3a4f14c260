"""Tracing the best path back through a search, and finding the frames of its words."""

import math

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.base.jit import inlined, kernel
from wordpath.decoder.viterbi.kernels.lm import look_up
from wordpath.decoder.viterbi.records import END, NO_STEP, Record
from wordpath.graphs.runtime.arrays import Records
from wordpath.graphs.runtime.backoff_lm import BackoffLm

# A span is an output label of a path, with the steps and frames since the previous label.
SPAN = np.dtype(
    [
        ("olabel", "i4"),
        ("first_step", "i4"),
        ("last_step", "i4"),  # the step that outputs the label
        ("start_frame", "i4"),
        ("end_frame", "i4"),  # exclusive
        ("log_prob", "f4"),  # the sum of its tokens' peak log-probabilities
        ("frames_log_prob", "f4"),  # the sum over all its frames, including blanks and the word end
    ]
)


@kernel
def best_tokens(
    final_cost: Floats, lm: BackoffLm, lm_weight: float, tokens: Records
) -> tuple[int, float, int, float]:
    """Return the index and cost of the best token, first without final costs and then with them.

    The second pair is (-1, infinity) if no token is in a final state. Tokens inside a hotword hold
    a bonus that they have not earned yet, so they are ignored.
    """
    best, best_final, best_cost, best_final_cost = 0, -1, math.inf, math.inf
    for index in range(len(tokens)):
        token = tokens[index]
        if token["state"] >= len(final_cost):
            continue
        if token["cost"] < best_cost:
            best, best_cost = index, token["cost"]
        cost = token["cost"] + lm_weight * _ending_costs(final_cost, lm, token)[0]
        if cost < best_final_cost:  # false for NaN, which an lm_weight of 0 can give
            best_final, best_final_cost = index, cost
    return best, best_cost, best_final, best_final_cost


@inlined
def _ending_costs(final_cost: Floats, lm: BackoffLm, token: Record) -> tuple[float, float]:
    """Return the graph's cost of ending the sentence at the token, and the LM's part of it."""
    ending, lm_cost = final_cost[token["state"]], 0.0
    if ending < math.inf and len(lm.arcs):
        lm_cost = look_up(lm, token["lm_state"], lm.sentence_end)[0]
    return ending + lm_cost, lm_cost


@kernel
def add_end_links(
    final_cost: Floats,
    lm: BackoffLm,
    lm_weight: float,
    tokens: Records,
    status: Record,
    links: Records,
    is_whole: bool,
) -> int:
    """Link each token in a final state to a new end node, and return the new number of links.

    If `is_whole` is false, every token outside a hotword is linked, with no final cost.
    """
    skipped, count = status["skipped_cost"] - status["linked_skips"], status["num_links"]
    for index in range(len(tokens)):
        token = tokens[index]
        if token["state"] < len(final_cost):
            ending, lm_cost = _ending_costs(final_cost, lm, token) if is_whole else (0.0, 0.0)
            if ending < math.inf:
                link, count = links[count], count + 1
                link["source"], link["target"] = token["node"], status["first_node"]
                link["frame"], link["ilabel"], link["olabel"] = status["frame"], 0, END
                link["graph_cost"], link["lm_cost"] = ending, lm_cost
                link["cost"] = skipped + lm_weight * ending
                link["acoustic_cost"], link["is_step"], link["is_letter"] = skipped, False, False
    return count  # type: ignore[no-any-return]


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

    `blank` and `word_end` are labels, or 0 if the model has none. Their frames do not count toward
    a word's time.
    """
    count, first_step, start, end, peaks = 0, 0, -1, 0, 0.0
    # `total` sums the frames before `read`; `before` is its value at the last word.
    total, read, before = 0.0, 0, 0.0
    for index in range(len(path)):
        label, frame = path[index]["ilabel"], path[index]["frame"]
        if label and frame < len(log_probs):
            limit = _next_frame(path, index, len(log_probs))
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


@inlined
def _next_frame(path: Records, index: int, num_frames: int) -> int:
    """Return the frame of the next step that reads one, or `num_frames` if there is none."""
    for later in range(index + 1, len(path)):
        frame: int = path[later]["frame"]
        if path[later]["ilabel"] and frame < num_frames:
            return frame
    return num_frames


@inlined
def _token_run(
    log_probs: Floats, label: int, blank: int, frame: int, limit: int
) -> tuple[int, float, float]:
    """Find the best frame, up to `limit`, at which a token's repeats give way to blanks.

    Return that frame, and the peak and the sum of the token's log-probabilities before it.
    """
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


@inlined
def _blank_run(log_probs: Floats, blank: int, start: int, stop: int) -> float:
    total = 0.0
    if blank:
        for frame in range(start, stop):
            total += log_probs[frame, blank - 1]
    return total
