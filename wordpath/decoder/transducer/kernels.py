"""One round of the transducer's search, in which each context that is due reads a blank or a token.

A context is the predictor's state together with the next frame to read. Tokens of the search that
share a context share a row of the joiner's scores, and their `label` is its key. A frame takes one
round if it may emit only one token, and otherwise as many as its longest hypothesis needs.
"""

import math
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.base.jit import inlined, kernel
from wordpath.decoder.viterbi.kernels.frames import end_frame, pass_start_tokens
from wordpath.decoder.viterbi.kernels.tokens import (
    REJECTED,
    clear_following,
    enters_hotwords,
    headroom,
    in_hotword,
    stay,
    take_arc,
)
from wordpath.decoder.viterbi.records import OK, KernelOptions, Network, Record, Workspace
from wordpath.graphs.runtime.arrays import Records

CONTEXT = np.dtype(
    [
        ("key", "i4"),  # a hash of `history` and `frame`
        ("history", "i4"),  # the last labels, each shifted further to the left than the next
        ("frame", "i4"),  # the frame that it reads next
        ("symbols", "i4"),  # how many tokens it has emitted in that frame
        ("source", "i4"),  # the context of the round before, from which it came
        ("label", "i4"),  # the token that it added to that one, or 0
    ]
)
KEY_BITS = 31
UNREAD_LOG_PROB = -30.0  # A token has this posterior in a frame that no hypothesis has read.

_KEY_MASK = (1 << KEY_BITS) - 1
_NEGLIGIBLE_LOG_PROB = -12.0  # A sum of probabilities leaves out terms that are smaller than this.
_LEAST_BLANK_PROB = 1e-4


class Rules(NamedTuple):
    """How a transducer moves through its frames, and how its scores are weighed."""

    history_shift: int  # A label is shifted out of a history by KEY_BITS / history_shift more.
    most_symbols: int
    durations: Ints  # These are the frames to advance by, for the columns after the tokens'.
    internal_lm_weight: float
    # An arc for each label that may be read in any state. Its next state is filled in for each use.
    marks: Records


class Round(NamedTuple):
    """The arrays of one round. The matrices have a row for each context that is due."""

    contexts: Records  # Those that are due come first.
    logits: Floats
    lm_log_probs: Floats
    posteriors: Floats  # This is the frame's row of `TransducerSearch.log_probs`.
    origins: Records  # It has the context of each token in `following` that read something.
    following: Records  # The next round's contexts are written here.


@kernel
def advance(
    net: Network, settings: KernelOptions, work: Workspace, rules: Rules, now: Round
) -> tuple[int, int]:
    """Run a round. Return the number of contexts that follow, and how many of them are due next."""
    status, num_due = work.status[0], len(now.logits)
    status["fault"] = OK
    for row in range(num_due):
        _normalize(now.logits[row], len(now.posteriors))
    if status["frame"] < 0:
        pass_start_tokens(net, settings, work)
        _start(work, now)
    else:
        _process_emitting(net, settings, work, rules, now)
    num_emitting = status["num_following"]
    for row in range(num_due):
        _add_posteriors(work, now.contexts[row], now.logits[row], now.posteriors)
    if num_due:
        _set_blank_posterior(net, rules, now.posteriors)
    end_frame(net, settings, work)
    if status["fault"] != OK:
        return 0, 0
    count = _gather_contexts(work, now, num_emitting)
    return count, _put_due_first(work, now.following, count)


@inlined
def _start(work: Workspace, now: Round) -> None:
    for index in range(work.status[0]["num_following"]):
        now.origins[index] = now.contexts[0]


@inlined
def _normalize(logits: Floats, num_tokens: int) -> None:
    """Turn the logits of the tokens into log-probabilities."""
    best, total = _highest(logits, 0, num_tokens), 0.0
    for column in range(num_tokens):
        if logits[column] - logits[best] > _NEGLIGIBLE_LOG_PROB:
            total += math.exp(logits[column] - logits[best])
    shift = np.float32(logits[best] + math.log(total))
    for column in range(num_tokens):
        logits[column] -= shift


@inlined
def _highest(scores: Floats, first: int, end: int) -> int:
    best = first
    for column in range(first + 1, end):
        if scores[column] > scores[best]:
            best = column
    return best


@inlined
def _process_emitting(
    net: Network, settings: KernelOptions, work: Workspace, rules: Rules, now: Round
) -> None:
    token_beam = settings.token_beam
    while True:
        clear_following(work)
        for row in range(len(now.contexts)):
            if row < len(now.logits):
                _pass_context(net, settings, work, rules, now, row, token_beam)
            else:
                _wait(net, settings, work, now, row)
        if work.status[0]["num_following"] > 0 or token_beam == math.inf:
            return
        token_beam = math.inf  # no path reads a likely token here, so try them all


@inlined
def _wait(net: Network, settings: KernelOptions, work: Workspace, now: Round, row: int) -> None:
    """Pass on the tokens of a context that has already moved to a later frame."""
    context = now.contexts[row]
    for rank in range(work.status[0]["num_tokens"]):
        token = work.tokens[rank]
        if token["label"] == context["key"]:
            index = stay(net, settings, work, token, net.blank, context["key"], 0.0)
            _note_origin(now, index, row, 0, context["history"], context["frame"], 0)


class _Reading(NamedTuple):
    """What the tokens of one context may read, and where a token of the model's leaves them."""

    row: int
    log_probs: Floats
    lm_log_probs: Floats
    frame: int
    symbols: int


@inlined
def _pass_context(
    net: Network,
    settings: KernelOptions,
    work: Workspace,
    rules: Rules,
    now: Round,
    row: int,
    token_beam: float,
) -> None:
    """Pass each token of a context along the blank, and along the arcs that score well enough."""
    context, log_probs, width = now.contexts[row], now.logits[row], len(now.posteriors)
    # The duration does not depend on the token, so the likeliest one stands for them all.
    frames, symbols = 0, context["symbols"] + 1
    if len(rules.durations):
        frames = rules.durations[_highest(log_probs, width, len(log_probs)) - width]
    after_blank, history = context["frame"] + max(frames, 1), context["history"]
    if frames or symbols == rules.most_symbols:
        frames, symbols = max(frames, 1), 0
    reading = _Reading(row, log_probs, now.lm_log_probs[row], context["frame"] + frames, symbols)
    best, blank_log_prob = log_probs[_highest(log_probs, 0, width)], log_probs[net.blank - 1]
    floor, hot_floor = best - token_beam, best - max(token_beam, settings.hot_token_beam)
    is_skipped = blank_log_prob > settings.blank_skip_log_prob
    for rank in range(work.status[0]["num_tokens"]):
        token = work.tokens[rank]
        if token["label"] != context["key"]:
            continue
        is_hot = in_hotword(net, token)
        limit = hot_floor if is_hot else floor
        if blank_log_prob >= limit:
            key, cost = _key(history, after_blank), settings.blank_penalty - blank_log_prob
            index = stay(net, settings, work, token, net.blank, key, cost)
            _note_origin(now, index, row, 0, history, after_blank, 0)
        if not is_skipped:
            _read_tokens(net, settings, work, rules, now, reading, token, limit, hot_floor)


@inlined
def _read_tokens(
    net: Network,
    settings: KernelOptions,
    work: Workspace,
    rules: Rules,
    now: Round,
    reading: _Reading,
    token: Record,
    floor: float,
    hot_floor: float,
) -> None:
    """Pass a token along the marks, its state's arcs, and any arcs that enter the hotwords."""
    is_hot, first, end = in_hotword(net, token), token["first_arc"], token["end_arc"]
    _read_marks(net, settings, work, rules, now, reading, token, floor)
    while True:
        arcs = net.hot.arcs if is_hot else net.fst.arcs
        for position in range(first, end):
            column = arcs[position]["ilabel"] - 1
            if column >= 0 and reading.log_probs[column] >= floor:
                internal = rules.internal_lm_weight * reading.lm_log_probs[column]
                cost = internal - reading.log_probs[column]
                _emit(net, settings, work, rules, now, reading, token, arcs[position], cost, is_hot)
        if is_hot or not enters_hotwords(net, token):
            return
        is_hot, first, end, floor = True, 0, net.hot.first_arc[1], hot_floor


@inlined
def _read_marks(
    net: Network,
    settings: KernelOptions,
    work: Workspace,
    rules: Rules,
    now: Round,
    reading: _Reading,
    token: Record,
    floor: float,
) -> None:
    """The graph does not score marks, so the internal LM's score for them stays in."""
    for place in range(len(rules.marks)):
        arc, num_links = rules.marks[place], work.status[0]["num_links"]
        log_prob = reading.log_probs[arc["ilabel"] - 1]
        if log_prob >= floor:
            arc["next_state"] = token["state"]
            _emit(net, settings, work, rules, now, reading, token, arc, 0.0 - log_prob, False)
            if token["state"] == 0 and work.status[0]["num_links"] > num_links:
                work.links[num_links]["is_letter"] = False  # It is no part of the next word.


@inlined
def _emit(
    net: Network,
    settings: KernelOptions,
    work: Workspace,
    rules: Rules,
    now: Round,
    reading: _Reading,
    token: Record,
    arc: Record,
    cost: float,
    is_hot: bool,
) -> None:
    """Pass a token along an arc, into the context that has the arc's label as its last."""
    if cost + settings.lm_weight * arc["cost"] <= headroom(settings, work, token):
        label, before = arc["ilabel"], now.contexts[reading.row]["history"]
        history = ((before << rules.history_shift) + label) & _KEY_MASK
        key = _key(history, reading.frame)
        index = take_arc(net, settings, work, token, arc, key, cost, is_hot)
        _note_origin(now, index, reading.row, label, history, reading.frame, reading.symbols)


@inlined
def _key(history: int, frame: int) -> int:
    return (history + frame * 0x9E3779B1) & _KEY_MASK


@inlined
def _note_origin(
    now: Round, index: int, source: int, label: int, history: int, frame: int, symbols: int
) -> None:
    if index != REJECTED:
        origin = now.origins[index]
        origin["key"], origin["history"], origin["frame"] = _key(history, frame), history, frame
        origin["symbols"], origin["source"], origin["label"] = symbols, source, label


@inlined
def _add_posteriors(
    work: Workspace, context: Record, log_probs: Floats, posteriors: Floats
) -> None:
    """Raise each token's posterior to its score in a context, less what that context is behind."""
    least = math.inf
    for rank in range(work.status[0]["num_tokens"]):
        if work.tokens[rank]["label"] == context["key"]:
            least = min(least, work.tokens[rank]["cost"])
    behind = np.float32(max(least - work.tokens[0]["cost"], 0.0))
    for column in range(len(posteriors)):
        posteriors[column] = max(posteriors[column], log_probs[column] - behind)


@inlined
def _set_blank_posterior(net: Network, rules: Rules, posteriors: Floats) -> None:
    """Give the blank all that the tokens of speech leave, which includes the marks' share."""
    posteriors[net.blank - 1], rest = -math.inf, 1.0
    for place in range(len(rules.marks)):
        posteriors[rules.marks[place]["ilabel"] - 1] = UNREAD_LOG_PROB
    for column in range(len(posteriors)):
        if posteriors[column] > _NEGLIGIBLE_LOG_PROB:
            rest -= math.exp(posteriors[column])
    posteriors[net.blank - 1] = math.log(max(rest, _LEAST_BLANK_PROB))


@inlined
def _gather_contexts(work: Workspace, now: Round, num_emitting: int) -> int:
    """List the contexts of the live tokens. Each goes on from the cheapest token with its key."""
    count = 0
    for rank in range(work.status[0]["num_tokens"]):
        key, place = work.tokens[rank]["label"], 0
        while place < count and now.following[place]["key"] != key:
            place += 1
        if place == count:
            least, count = math.inf, count + 1
            for index in range(num_emitting):
                if work.following[index]["label"] == key and work.following[index]["cost"] < least:
                    least, now.following[place] = work.following[index]["cost"], now.origins[index]
    return count


@inlined
def _put_due_first(work: Workspace, contexts: Records, count: int) -> int:
    """Move to the earliest frame that any context reads, and return how many contexts read it."""
    frame, num_due = contexts[0]["frame"], 0
    for place in range(count):
        frame = min(frame, contexts[place]["frame"])
    for place in range(count):
        if contexts[place]["frame"] == frame:
            contexts[count] = contexts[place]
            contexts[place] = contexts[num_due]
            contexts[num_due] = contexts[count]
            num_due += 1
    work.status[0]["frame"] = frame
    return num_due
