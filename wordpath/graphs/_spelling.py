"""The branch that spells any word: a character n-gram model of the vocabulary, as an FST."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from wordpath._arrays import Floats, Ints
from wordpath.graphs._fst import ArcList, arc_list
from wordpath.graphs._graph import UNKNOWN

_ORDER = 4
_MAX_ARCS = 1_000_000  # every state has every letter, so a large alphabet gets a lower order


def spelling_branch(
    spellings: Sequence[Sequence[int]],
    alphabet: Sequence[int],
    word_end: int,
    first_state: int,
    entry_cost: float,
) -> tuple[list[ArcList], int]:
    """Arcs that leave state 0, spell one letter or more, and return writing UNKNOWN.

    The model is interpolated Witten-Bell, with its back-off multiplied out. Also returns the
    number of states with the branch's own, which start at `first_state`.
    """
    ilabels = np.array([word_end, *alphabet])  # symbol 0 is the word boundary
    size = len(ilabels)
    order = next((n for n in range(_ORDER, 2, -1) if size**n <= _MAX_ARCS), 2)
    if size**order > _MAX_ARCS:
        return _unigram_loop(ilabels, first_state, entry_cost), first_state + 1
    symbol_of = np.zeros(ilabels.max() + 1, np.int64)
    symbol_of[ilabels] = np.arange(size)
    padding, letters = (word_end,) * (order - 1), set(alphabet)
    text = chain.from_iterable((*padding, *word) for word in spellings if letters.issuperset(word))
    cost = -np.log(_witten_bell(symbol_of[[*text, *padding]], size, order))

    # A history is its last order - 1 symbols as a number in base `size`; 0 starts a word.
    history = np.arange(len(cost))[:, None]
    following = (history * size + np.arange(1, size)) % len(cost)
    state = np.where(history == 0, 0, first_state + history)
    cost[0] += entry_cost
    inside = history[:, 0] % size != 0  # the rest, but for the start, cannot be reached
    source = inside | (history[:, 0] == 0)
    return [
        arc_list(state[source], ilabels[1:], 0, cost[source, 1:], first_state + following[source]),
        arc_list(state[inside, 0], word_end, UNKNOWN, cost[inside, 0], 0),
    ], first_state + len(cost)


def _witten_bell(text: Ints, size: int, order: int) -> Floats:
    """P(symbol | history) as (histories, symbols), from words each led by boundary symbols."""
    grams = np.lib.stride_tricks.sliding_window_view(np.append(0, text), order)
    grams = grams[(grams[:, -1] != 0) | (grams[:, -2] != 0)]  # padding is not predicted
    codes = grams @ size ** np.arange(order - 1, -1, -1)
    probability = np.full((1, size), 1 / size)
    for length in range(1, order + 1):
        counts = np.bincount(codes % size**length, minlength=size**length).reshape(-1, size)
        lower = np.tile(probability, (len(counts) // len(probability), 1))
        kinds = np.maximum(np.count_nonzero(counts, axis=1), 1)[:, None]
        probability = (counts + kinds * lower) / (counts.sum(axis=1, keepdims=True) + kinds)
    return probability


def _unigram_loop(ilabels: Ints, state: int, entry_cost: float) -> list[ArcList]:
    """For thousands of characters, where each is a small word of its own: all equally likely."""
    cost = np.log(len(ilabels))
    return [
        arc_list(0, ilabels[1:], 0, entry_cost + cost, state),
        arc_list(state, ilabels[1:], 0, cost, state),
        arc_list(state, ilabels[0], UNKNOWN, 0.0, 0),
    ]
