"""An n-gram model as the search applies it: an acceptor whose back-off arcs are failure arcs."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.graphs.runtime.arrays import Records, check_index, check_range, check_vector, frozen

LM_ARC = np.dtype([("word", "<i4"), ("cost", "<f4"), ("next_state", "<i4")])


class BackoffLm(NamedTuple):
    """A back-off n-gram model with one state for each history.

    The model backs off only for a word that has no arc, as the ARPA format intends. State 0 is the
    empty history. It has an arc for every word, so arcs[word] is that word's unigram.
    """

    first_arc: Ints
    arcs: Records  # A state's arcs are sorted by word.
    backoff_state: Ints  # It is below the state's own number, so backing off ends at state 0.
    backoff_cost: Floats
    start: int  # the state of the history <s>
    sentence_end: int  # the label of </s>

    def step(self, state: int, word: int) -> tuple[float, int]:
        """Return the cost of one of the LM's words after the history `state`, and the next state.

        The frame-synchronous search has a compiled form of this.
        """
        cost = 0.0
        while state:
            arcs = self.arcs[self.first_arc[state] : self.first_arc[state + 1]]
            place = bisect_left(words := arcs["word"], word)
            if place < len(arcs) and words[place] == word:
                return cost + float(arcs[place]["cost"]), int(arcs[place]["next_state"])
            cost, state = cost + float(self.backoff_cost[state]), int(self.backoff_state[state])
        return cost + float(self.arcs[word]["cost"]), int(self.arcs[word]["next_state"])

    def check(self, num_words: int) -> None:
        """Raise ValueError unless a kernel without bounds checks can safely traverse this LM."""
        check_index("LM", self.first_arc, self.arcs, LM_ARC)
        num_states = len(self.first_arc) - 1
        check_vector("back-off states", self.backoff_state, np.dtype("<i4"), num_states)
        check_vector("back-off costs", self.backoff_cost, np.dtype("<f4"), num_states)
        check_range("LM's destinations", self.arcs["next_state"], num_states)
        shorter = self.backoff_state[1:].view(np.uint32) < np.arange(1, num_states, dtype=np.uint32)
        if self.first_arc[1] != num_words or not shorter.all():
            raise ValueError("the LM does not back off to its unigrams")
        if not (0 <= self.start < num_states and 0 <= self.sentence_end < num_words):
            raise ValueError("the LM's sentence marks are out of range")
        if not (np.isfinite(self.arcs["cost"]).all() and np.isfinite(self.backoff_cost).all()):
            raise ValueError("an LM cost is not a finite number")


# A placeholder for graphs that have no LM, so that the kernels see one set of types.
NO_LM = BackoffLm(
    frozen(np.zeros(1, np.int32)),
    frozen(np.empty(0, LM_ARC)),
    frozen(np.empty(0, np.int32)),
    frozen(np.empty(0, np.float32)),
    start=0,
    sentence_end=0,
)
