"""The expansion of a word graph's arcs into prefix trees of tokens.

A lexicon is one state with a loop for each word; hotwords and grammars have more states.
"""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wordpath.graphs.runtime.arrays import ArcList, arc_list


class WordArcs(NamedTuple):
    """The arcs of a word graph, as parallel columns. A scalar applies to every arc."""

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
    """Expand word arcs into a prefix tree of token arcs at each source state.

    Each word ends in an arc that reads `word_end` (which may be epsilon) and writes the word. An
    empty spelling makes an epsilon arc.

    Costs are pushed toward the roots, so a prefix has the cost of its cheapest completion. A word's
    `look_ahead` is pushed with its cost and subtracted again on its last arc, so it guides pruning
    and changes no path's total.

    Return the lists of arcs, of which the last holds the word-ending arcs, and the new number of
    states. The trees' states are numbered after the `num_states` of the word graph.
    """
    source, next_state, spelling, word, cost = np.broadcast_arrays(*word_arcs)
    sizes = np.fromiter(map(len, spellings), np.int64, len(spellings))
    labels = np.fromiter(chain.from_iterable(spellings), np.int64, int(sizes.sum()))
    starts, lengths = (np.cumsum(sizes) - sizes)[spelling], sizes[spelling]
    estimate = np.add(cost, look_ahead, dtype=np.float64)

    # These hold each word's state and cost so far.
    node, paid = np.array(source, np.int64), np.zeros(len(cost))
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
