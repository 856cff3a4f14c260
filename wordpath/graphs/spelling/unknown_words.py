"""The branch that spells any word: a character n-gram model of the vocabulary, as an FST."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.graphs.runtime.arrays import ArcList, arc_list
from wordpath.graphs.runtime.graph import UNKNOWN

_ORDER = 5
_MAX_ARCS = 2_000_000  # each state has an arc for each token, so large alphabets get a lower order


def letter_branch(
    spellings: Sequence[Sequence[int]],
    alphabet: Sequence[int],
    word_end: int,
    first_state: int,
    entry_cost: float,
) -> tuple[list[ArcList], int]:
    """Build arcs that leave state 0, spell one or more letters, and return to it with UNKNOWN.

    The costs come from an interpolated Witten-Bell model of `spellings`, with a state for each
    history that was seen. Its back-off is multiplied out, so it has no epsilons.

    Return the arcs and the new number of states. The branch's states start at `first_state`.
    """
    ilabels = np.array([word_end, *alphabet])  # symbol 0 is the word boundary
    symbol_of = np.zeros(ilabels.max() + 1, np.int64)
    symbol_of[ilabels] = np.arange(len(ilabels))
    letters = set(alphabet)
    words = ((*word, word_end) for word in spellings if letters.issuperset(word))
    text = symbol_of[np.fromiter(chain([word_end], *words), np.int64)]
    probability, following = _witten_bell(text, len(ilabels), len(ilabels))

    cost, start = -np.log(probability, dtype=np.float32), following[0, 0]
    states, targets = first_state + np.arange(len(cost)), first_state + following[:, 1:]
    return [
        arc_list(0, ilabels[1:], 0, entry_cost + cost[start, 1:], targets[start]),
        arc_list(states[:, None], ilabels[1:], 0, cost[:, 1:], targets),
        arc_list(states, word_end, UNKNOWN, cost[:, 0], 0),
    ], first_state + len(states)


def piece_branch(
    words: Iterable[bytes],
    openers: Mapping[int, bytes],
    others: Mapping[int, bytes],
    first_state: int,
    entry_cost: float,
) -> tuple[list[ArcList], int]:
    """Build the branch of `letter_branch` for a model whose tokens are word pieces.

    `openers` and `others` map labels to the pieces that do and do not start a word. The n-gram
    model is over bytes, and a piece costs the sum of its bytes' costs.
    """
    alphabet = sorted(set(b"".join([*openers.values(), *others.values()])) - set(b" "))
    symbol_of = np.zeros(256, np.int64)  # any other byte is a boundary
    symbol_of[alphabet] = 1 + np.arange(len(alphabet))
    text = b" " + b"".join(word.strip() + b" " for word in words)
    size = len(alphabet) + 1
    probability, following = _witten_bell(
        symbol_of[np.frombuffer(text, np.uint8)], size, max(len(others), size)
    )
    cost, start = -np.log(probability, dtype=np.float32), following[0, 0]

    def read(source: Ints, state: Ints, label: int, piece: bytes, total: float) -> ArcList:
        for symbol in symbol_of[list(piece.removeprefix(b" "))]:
            total, state = total + cost[state, symbol], following[state, symbol]
        return arc_list(source, label, 0, total, first_state + state)

    states = np.arange(len(cost))
    begun = states[(states != start) | (len(states) == 1)]  # a word has a letter or more
    return [
        *(read(np.array(0), start, *opener, entry_cost) for opener in openers.items()),
        *(read(first_state + states, states, *other, 0.0) for other in others.items()),
        arc_list(first_state + begun, 0, UNKNOWN, cost[begun, 0], 0),
    ], first_state + len(states)


def _witten_bell(text: Ints, size: int, arcs_per_state: int) -> tuple[Floats, Ints]:
    """Estimate an interpolated Witten-Bell model of a text in which 0 is the word boundary.

    Return P(symbol | history) and the next history, both with the shape (histories, symbols).
    Histories are numbered by length, from the empty one, and never reach past a word boundary.
    """
    probability = np.empty((0, size))
    following: Ints = np.empty((0, size), np.int32)
    # For each history of the present length, the rows of the one that it backs off to.
    lower: Floats = np.full((1, size), 1 / size)
    lower_following: Ints = np.zeros((1, size), np.int32)
    positions: Ints = np.arange(1, len(text))  # where symbols have a history of this length
    history: Ints = np.zeros(len(positions), np.int64)  # Histories are numbered within each length.
    for order in range(1, _ORDER + 1):
        grams: Ints = history * size + text[positions]
        counts = np.bincount(grams, minlength=lower.size).reshape(lower.shape)
        kinds = np.maximum(np.count_nonzero(counts, axis=1), 1)[:, None]
        rows = (counts + kinds * lower) / (counts.sum(axis=1, keepdims=True) + kinds)
        first, probability = len(probability), np.concatenate([probability, rows])
        following = np.concatenate([following, lower_following])

        # An n-gram that was seen is a history of the next length, unless it ends a word.
        if order == 1:
            positions, grams = positions - 1, text[positions - 1]  # the boundary is a history too
        else:
            positions, grams = positions[grams % size != 0], grams[grams % size != 0]
        longer, history = np.unique(grams, return_inverse=True)
        if order == _ORDER or (len(probability) + len(longer)) * arcs_per_state > _MAX_ARCS:
            break
        suffixes = lower_following.ravel()[longer]
        following[first:].ravel()[longer] = len(probability) + np.arange(len(longer))
        lower, lower_following = probability[suffixes], following[suffixes]
        positions = positions + 1
    return probability, following
