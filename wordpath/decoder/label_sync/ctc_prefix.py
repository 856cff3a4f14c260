"""The CTC prefix score of a text that grows word by word, in its Viterbi form.

Costs are relative to each frame's best token. The frames that a text has not reached therefore cost
nothing, and texts that end at different times can be compared.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.base.jit import kernel
from wordpath.graphs.runtime.arrays import frozen

Edge = tuple[int, int, int]  # An edge of a spelling is (source node, target node, token label).

_GAP = 0  # the row of the costs between words; each other row is that of a label


class CtcPrefixScorer:
    """Aligns texts with one passage's frames.

    A text's state is its reach: for each n, the least cost of saying it in the first n frames.
    `costs` has a row for each label. Row 0 is the cost of spending a frame between two words.
    """

    def __init__(self, costs: Floats, blank_label: int) -> None:
        self._costs, self._blank = np.ascontiguousarray(costs, np.float32), blank_label
        self.start: Floats = np.cumsum([0, *self._costs[_GAP]], dtype=np.float32)

    def after(self, reach: Floats, edges: tuple[Edge, ...]) -> Floats:
        """Return the reach after one more word, whose spellings run from node 0 to the last.

        An edge must be listed after all those that lead to its source.
        """
        if not edges:
            return reach
        nodes = np.full((2, edges[-1][1] + 1, len(reach)), np.inf, np.float32)
        nodes[:, 0] = reach
        _relax(self._costs, _arcs(edges, self._blank), nodes[0], nodes[1])
        return np.array(nodes[0, -1])


@lru_cache(1 << 12)
def _arcs(edges: Sequence[Edge], blank: int) -> Ints:
    """Add to each edge the row that follows its token, and whether a blank must come before it.

    It must if any edge into its source has the same token, which is exact for letters.
    """
    entering = {(target, label) for _, target, label in edges}
    last = edges[-1][1]
    rows = [(a, b, x, _GAP if b == last else blank, (a, x) in entering) for a, b, x in edges]
    return frozen(np.array(rows, np.int32))


@kernel
def _relax(costs: Floats, arcs: Ints, reach: Floats, reach_on_blank: Floats) -> None:
    """Pass the reach of each arc's source through the arc's token, its repeats and any blanks."""
    for arc in range(len(arcs)):
        source, target, label, rest = arcs[arc, 0], arcs[arc, 1], arcs[arc, 2], arcs[arc, 3]
        entry = reach_on_blank if arcs[arc, 4] else reach
        on_token = on_blank = np.float32(math.inf)
        for frame in range(costs.shape[1]):
            on_blank = min(on_token, on_blank) + costs[rest, frame]
            on_token = min(on_token, entry[source, frame]) + costs[label, frame]
            reach_on_blank[target, frame + 1] = min(reach_on_blank[target, frame + 1], on_blank)
            reach[target, frame + 1] = min(reach[target, frame + 1], min(on_token, on_blank))
