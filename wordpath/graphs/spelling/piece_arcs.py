"""Word-piece arcs over a prefix tree of bytes, which accept every segmentation of a word."""

from collections.abc import Iterable

import numpy as np

from wordpath.base.arrays import Ints
from wordpath.graphs.runtime.arrays import ArcList, arc_list, expand


class PieceIndex:
    """A trie of the reversed word pieces. Several labels may have the same sequence of units."""

    def __init__(self, pieces: Iterable[tuple[int, tuple[int, ...]]]) -> None:
        children: dict[int, int] = {}  # keyed by node << 32 | unit
        endings = []
        for label, units in pieces:
            node = 0
            for unit in reversed(units):
                node = children.setdefault(node << 32 | unit, len(children) + 1)
            endings.append((node, label))
        self._keys, self._children = np.array(sorted(children.items())).T
        nodes, self._labels = np.array(sorted(endings)).T
        self._first_label = np.searchsorted(nodes, np.arange(len(children) + 2))

    def arcs(self, edges: list[ArcList], num_states: int) -> list[ArcList]:
        """Return an arc for each path in the prefix trees that spells a piece, at its cost."""
        parent, unit = np.zeros((2, num_states), np.int64)  # a root has the unit 0
        edge_cost = np.zeros(num_states)
        for source, arcs in edges:
            children = arcs["next_state"]
            parent[children], unit[children] = source, arcs["ilabel"]
            edge_cost[children] = arcs["cost"]
        first = last = np.flatnonzero(unit)  # the states at the two ends of each path
        node: Ints = np.zeros(len(last), np.int64)
        cost, parts = np.zeros(len(last)), []
        while len(last):
            keys = node << 32 | unit[first]
            place = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
            goes_on = self._keys[place] == keys
            node, first, last = self._children[place[goes_on]], first[goes_on], last[goes_on]
            cost, first = cost[goes_on] + edge_cost[first], parent[first]
            start = self._first_label[node]
            run, row = expand(start, self._first_label[node + 1] - start)
            parts.append(arc_list(first[run], self._labels[row], 0, cost[run], last[run]))
        return parts
