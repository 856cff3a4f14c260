"""Determinizing a word lattice, so that it has one path, the best, for each sentence.

As in Kaldi's compact lattices, an arc carries its transition-ids as a part of its weight. They are
passed on only as far as all the paths that share the arc agree on them.
"""

import heapq
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from wordpath.lattice.arrays import LatticeArrays

MAX_ARCS = 20_000  # past it the worst sentences are left out, as if the beam were narrower

Labels = tuple[int, ...]


class Weight(NamedTuple):
    """The costs and the transition-ids of a stretch of a path."""

    cost: float = 0.0
    acoustic_cost: float = 0.0
    graph_cost: float = 0.0
    labels: Labels = ()

    def then(self, other: "Weight") -> "Weight":
        return Weight(
            self[0] + other[0], self[1] + other[1], self[2] + other[2], self[3] + other[3]
        )

    def without(self, first: "Weight") -> "Weight":
        rest = self.labels[len(first.labels) :]
        return Weight(self[0] - first[0], self[1] - first[1], self[2] - first[2], rest)


class Arc(NamedTuple):
    word: int  # 0 on the arcs into END, and on no others
    target: int
    weight: Weight


END = -1
_Subset = dict[int, Weight]  # states of the lattice, each with the weight that it is still owed


def determinized(lattice: LatticeArrays, beam: float) -> dict[int, list[Arc]]:
    """Return the arcs that leave each state of the determinized lattice. It starts at state 0.

    States are expanded best first, and only as far as their paths are within `beam` of the best.
    """
    leaving, to_end = _arcs_by_source(lattice), lattice.backward("tropical").tolist()
    limit, last = to_end[0] + beam + 1e-3, lattice.num_states - 1
    subsets, numbers = [{0: Weight()}], dict[object, int]()
    queue, found, size = [(to_end[0], 0, 0.0)], dict[int, list[Arc]](), 0
    while queue and (size < MAX_ARCS or queue[0][0] < to_end[0] + 1e-3):
        _, state, so_far = heapq.heappop(queue)
        if state in found:
            continue
        by_word: dict[int, _Subset] = defaultdict(dict)
        if last in subsets[state]:  # a lattice that was cut ends with a word
            by_word[0][last] = subsets[state][last]
        for source, owed in subsets[state].items():
            for word, target, weight in leaving[source]:
                cost, best = owed.cost + weight.cost, by_word[word].get(target)
                if so_far + cost + to_end[target] <= limit and (not best or cost < best.cost):
                    by_word[word][target] = owed.then(weight)
        found[state] = [Arc(0, END, x) for x in by_word.pop(0, {}).values()]
        for word, reached in ((word, x) for word, x in by_word.items() if x):
            shared = _shared(reached.values())
            subset = {target: weight.without(shared) for target, weight in reached.items()}
            key = frozenset((x, round(y.cost, 3), y.labels) for x, y in subset.items())
            if (target := numbers.setdefault(key, len(subsets))) == len(subsets):
                subsets.append(subset)
            found[state].append(Arc(word, target, shared))
            total = so_far + min(weight.cost + to_end[x] for x, weight in reached.items())
            heapq.heappush(queue, (total, target, so_far + shared.cost))
        size += len(found[state])
    return found


def _arcs_by_source(lattice: LatticeArrays) -> list[list[Arc]]:
    arcs, leaving = lattice.arcs, [list[Arc]() for _ in range(lattice.num_states)]
    for source, target, word, cost, acoustic, graph, _, _, origin in zip(
        *(x.tolist() for x in arcs), strict=True
    ):
        leaving[source].append(
            Arc(word, target, Weight(cost, acoustic, graph, (*lattice.labels(origin),)))
        )
    return leaving


def _shared(weights: Collection[Weight]) -> Weight:
    """Return the costs of the cheapest of the weights, with the labels that all begin with."""
    first, last = min(x.labels for x in weights), max(x.labels for x in weights)
    length = next((i for i, (a, b) in enumerate(zip(first, last, strict=False)) if a != b), None)
    return min(weights)._replace(labels=first[:length])
