"""Spelling out the arcs of a word graph in tokens, with common prefixes shared.

A lexicon is one state with a loop for each word; hotwords and grammars have more states.
"""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wordpath.graphs.runtime.arrays import ArcList, arc_list


class WordArcs(NamedTuple):
    """A column for each field. A single number stands for a column of it."""

    source: ArrayLike
    next_state: ArrayLike
    spelling: ArrayLike  # an index into the spellings
    word: ArrayLike
    cost: ArrayLike


def spell_out(
    word_arcs: WordArcs,
    spellings: Sequence[Sequence[int]],
    num_states: int,
    word_end: int,
    look_ahead: ArrayLike = 0.0,
) -> tuple[list[ArcList], int]:
    """Token arcs, and the number of states with the trees' own, which follow the word graph's.

    Each word ends in an arc that reads `word_end` (which may be epsilon) and writes the word.
    Those arcs are the last part. An empty spelling makes an epsilon arc.
    Costs are pushed toward the roots, so a prefix pays for its cheapest completion. A word's
    `look_ahead` is pushed with its cost and paid back on its last arc: it steers the pruning,
    and changes no path's total.
    """
    source, next_state, spelling, word, cost = np.broadcast_arrays(*word_arcs)
    sizes = np.fromiter(map(len, spellings), np.int64, len(spellings))
    labels = np.fromiter(chain.from_iterable(spellings), np.int64, int(sizes.sum()))
    starts, lengths = (np.cumsum(sizes) - sizes)[spelling], sizes[spelling]
    estimate = np.add(cost, look_ahead, dtype=np.float64)

    node, paid = np.array(source, np.int64), np.zeros(len(cost))  # of each word, so far
    active = np.flatnonzero(lengths)
    parts = []
    for depth in range(int(lengths.max())):
        active = active[lengths[active] > depth]
        edge = node[active] << 32 | labels[starts[active] + depth]
        edges, first, child = np.unique(edge, return_index=True, return_inverse=True)
        cheapest = np.full(len(edges), np.inf)
        np.minimum.at(cheapest, child, estimate[active])
        children = num_states + np.arange(len(edges))
        step_cost = cheapest - paid[active[first]]
        parts.append(arc_list(edges >> 32, edges & 0xFFFFFFFF, 0, step_cost, children))
        node[active], paid[active] = children[child], cheapest[child]
        num_states += len(edges)
    parts.append(arc_list(node, np.where(lengths > 0, word_end, 0), word, cost - paid, next_state))
    return parts, num_states
