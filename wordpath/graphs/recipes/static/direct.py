"""The direct construction of LG, one LM history at a time and without determinization.

Each state of G gets a prefix tree of only the words that leave it, with costs pushed toward the
root. Once a word is alone in its branch, its remaining arcs depend only on the pronunciation and
the next history, so all trees share that tail. The result has the weighted relation of min(det(L o
G)), at nearly its size. A word's output label is on the arc of its last token.

In this module a "way" is a pronunciation, and a "use" is a word arc of G paired with one
pronunciation of its word.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.base.errors import InputError
from wordpath.graphs.lexicon.entries import LexiconTable
from wordpath.graphs.recipes.static.lexicon_fst import silence_costs
from wordpath.graphs.runtime.arrays import (
    MAX_ARCS,
    ArcList,
    Fst,
    arc_list,
    assemble,
    expand,
    sources,
    starting_at,
)


class _Ways(NamedTuple):
    """The lexicon's pronunciations, sorted by their tokens."""

    word: Ints
    cost: Floats
    first: Ints  # way i is labels[first[i]:first[i] + length[i]]
    length: Ints
    labels: Ints


class _Exits(NamedTuple):
    """For each use, the state and depth at which it leaves its tree, and its remaining cost."""

    node: Ints
    depth: Ints
    cost: Floats


def direct_lg(lexicon: LexiconTable, grammar: Fst) -> Fst:
    """Return LG for a lexicon and G.

    The output labels of `grammar` must be the lexicon's words, counted from 1. Its arcs that write
    no word, the back-off arcs, become epsilon arcs.
    """
    ways, source = _sorted_ways(lexicon), sources(grammar)
    is_word = grammar.arcs["olabel"] > 0
    backoff = ArcList(source[~is_word], grammar.arcs[~is_word])
    backoff.arcs["ilabel"] = 0
    history, way, cost, following = _uses(ArcList(source[is_word], grammar.arcs[is_word]), ways)
    between, ends, final_cost = _between_words(lexicon, grammar, backoff, following)
    trees, exits, num_states = _trees(history, way, cost, ways, len(final_cost))
    tails, num_states = _tails(exits, way, ends[following], ways, num_states)
    final_cost = np.append(final_cost, np.full(num_states - len(final_cost), np.inf, np.float32))
    fst = assemble([backoff, *between, *trees, *tails], final_cost)
    return starting_at(fst, int(ends[0]) if lexicon.silence else 0)


def _sorted_ways(lexicon: LexiconTable) -> _Ways:
    rows = sorted((way.labels, word, way.cost) for word, way in lexicon.numbered())
    spellings, words, costs = zip(*rows, strict=True)
    length = np.array([len(labels) for labels in spellings], np.int32)
    labels = np.fromiter(chain.from_iterable(spellings), np.int32)
    return _Ways(
        np.array(words), np.array(costs, np.float32), np.cumsum(length) - length, length, labels
    )


def _uses(word_arcs: ArcList, ways: _Ways) -> tuple[Ints, Ints, Floats, Ints]:
    """Return the history, way, cost and next history of each use, sorted by the first two."""
    by_word = np.argsort(ways.word, kind="stable")
    bounds = np.searchsorted(ways.word[by_word], np.arange(ways.word.max() + 2))
    word = word_arcs.arcs["olabel"]
    count = np.diff(bounds)[word]
    if count.sum() * 4 > MAX_ARCS:  # after composition with T, each use has at least 4 arcs
        raise InputError(
            f"The graph would be over the limit of {MAX_ARCS:,} arcs. Prune the LM with "
            "`wordpath lm prune`, or leave out --static."
        )
    arc, place = expand(bounds[word], count)
    order = np.argsort(word_arcs.source[arc] << 32 | by_word[place])
    arc, way = arc[order], by_word[place[order]]
    cost = word_arcs.arcs["cost"][arc] + ways.cost[way]
    return word_arcs.source[arc], way, cost, word_arcs.arcs["next_state"][arc]


def _between_words(
    lexicon: LexiconTable, grammar: Fst, backoff: ArcList, following: Ints
) -> tuple[list[ArcList], Ints, Floats]:
    """Build the arcs for the spaces and the optional silence between words.

    Return those arcs, the state in which a word ends for each history, and the final costs.
    """
    roots, space = np.arange(grammar.num_states), lexicon.tokens.word_end_label
    parts = [arc_list(roots, space, 0, 0.0, roots)] if space else []
    if not (lexicon.tokens.closing_label or lexicon.silence):
        return parts, roots, grammar.final_cost
    entered = np.flatnonzero(
        np.bincount(np.append(following, [0] * bool(lexicon.silence)).astype(int))
    )
    gaps, ends = len(roots) + np.arange(len(entered)), roots.copy()
    ends[entered] = gaps
    if lexicon.silence:
        labels, costs = [[lexicon.silence], [0]], np.array(silence_costs(lexicon))[:, None]
        parts.append(arc_list(gaps, labels, 0, costs, entered))
        ending = np.full(len(gaps), np.inf, np.float32)
    else:
        parts.append(arc_list(gaps, lexicon.tokens.closing_label, 0, 0.0, entered))
        ending = _cheapest_ending(grammar.final_cost, backoff)[entered]
    return parts, ends, np.append(grammar.final_cost, ending)


def _cheapest_ending(final_cost: Floats, backoff: ArcList) -> Floats:
    """Return the lowest cost of ending the sentence from each state, allowing for back-off."""
    while True:
        before, final_cost = final_cost, final_cost.copy()
        through = backoff.arcs["cost"] + before[backoff.arcs["next_state"]]
        np.minimum.at(final_cost, backoff.source, through)
        if np.array_equal(before, final_cost):
            return final_cost


def _trees(
    history: Ints, way: Ints, cost: Floats, ways: _Ways, num_states: int
) -> tuple[list[ArcList], _Exits, int]:
    """Build the prefix trees, which hold only the prefixes that two or more uses share.

    The uses must be sorted, so that those with a common prefix are adjacent. Return the arcs, the
    exits from the trees, and the new number of states.
    """
    exits = _Exits(history.copy(), np.zeros(len(way), np.int32), cost.copy())
    active, parts = np.arange(len(way)), []
    for depth in range(int(ways.length.max())):
        active = active[ways.length[way[active]] > depth + 1]  # a last token is never shared
        edge = exits.node[active] << 32 | ways.labels[ways.first[way[active]] + depth]
        as_next = np.diff(edge, append=-1) == 0
        shared = as_next | np.roll(as_next, 1)
        active, edge = active[shared], edge[shared]
        if not len(active):
            break
        opens = np.diff(edge, prepend=-1) != 0
        first, child = np.flatnonzero(opens), np.cumsum(opens) - 1
        cheapest = np.minimum.reduceat(exits.cost[active], first)
        children = num_states + np.arange(len(first))
        parts.append(arc_list(edge[first] >> 32, edge[first] & 0xFFFFFFFF, 0, cheapest, children))
        exits.node[active], exits.depth[active] = children[child], depth + 1
        exits.cost[active] -= cheapest[child]
        num_states += len(first)
    return parts, exits, num_states


def _tails(
    exits: _Exits, way: Ints, end: Ints, ways: _Ways, num_states: int
) -> tuple[list[ArcList], int]:
    """Build the shared tails, and the arcs that lead onto them from the trees.

    There is one chain of states for each pair of a way and an end state, as long as its earliest
    exit needs. Return the arcs and the new number of states.
    """
    keys, tail = np.unique(way << 32 | end, return_inverse=True)
    tail_way, tail_end = keys >> 32, keys & 0xFFFFFFFF
    length = ways.length[tail_way]
    earliest = length.copy()
    np.minimum.at(earliest, tail, exits.depth + 1)
    count = length - earliest
    before_token_0 = num_states + np.cumsum(count) - count - earliest

    def reading(source: Ints, tails: Ints, depth: Ints, cost: Floats | float) -> ArcList:
        is_last = depth + 1 == length[tails]
        return arc_list(
            source,
            ways.labels[ways.first[tail_way[tails]] + depth],
            np.where(is_last, ways.word[tail_way[tails]], 0),
            cost,
            np.where(is_last, tail_end[tails], before_token_0[tails] + depth + 1),
        )

    owner, depth = expand(earliest, count)
    return [
        reading(exits.node, tail, exits.depth, exits.cost),
        reading(before_token_0[owner] + depth, owner, depth, 0.0),
    ], num_states + len(owner)
