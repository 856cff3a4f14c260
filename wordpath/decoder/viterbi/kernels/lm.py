"""Looking words up in a back-off n-gram model."""

from wordpath.base.jit import inlined, kernel, prefetch
from wordpath.graphs.runtime.backoff_lm import BackoffLm
from wordpath.graphs.runtime.graph import UNKNOWN


@kernel
def lm_step(lm: BackoffLm, state: int, word: int) -> tuple[float, int]:
    """Run `look_up` for a caller in Python."""
    return look_up(lm, state, word)


@inlined
def look_up(lm: BackoffLm, state: int, word: int) -> tuple[float, int]:
    """Return the cost of `word` after the history `state`, with back-off, and the next state.

    A label past the LM's own, such as that of a new hotword, counts as an unknown word.
    """
    if word >= lm.first_arc[1]:
        word = UNKNOWN
    cost = 0.0
    prefetch(lm.arcs, word)
    while state != 0:
        low, high = lm.first_arc[state], lm.first_arc[state + 1]
        shorter, backoff_cost = lm.backoff_state[state], lm.backoff_cost[state]
        prefetch(lm.first_arc, shorter)
        while low < high:
            middle = (low + high) >> 1
            prefetch(lm.arcs, (low + middle) >> 1)  # one of these two is the next probe
            prefetch(lm.arcs, (middle + high + 1) >> 1)
            arc = lm.arcs[middle]
            if arc["word"] == word:
                return cost + arc["cost"], arc["next_state"]
            if arc["word"] < word:
                low = middle + 1
            else:
                high = middle
        cost, state = cost + backoff_cost, shorter
    return cost + lm.arcs[word]["cost"], lm.arcs[word]["next_state"]
