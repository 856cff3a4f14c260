"""G: an n-gram model as an FST, with a state for each history."""

from typing import Literal

import numpy as np

from wordpath.base.errors import InputError
from wordpath.graphs.lexicon.entries import is_plain_word
from wordpath.graphs.lexicon.match_lm import restricted_lm
from wordpath.graphs.lm.ngram import NgramModel
from wordpath.graphs.runtime.arrays import EPSILON, accessible, arc_list, assemble, starting_at
from wordpath.graphs.runtime.backoff_lm import BackoffLm
from wordpath.graphs.runtime.graph import MARKS
from wordpath.graphs.transducers.transducer import BACKOFF, PHI, Transducer


def grammar_fst(lm: NgramModel, backoff: Literal["#0", "phi"] = "#0") -> Transducer:
    """Build G, the transducer of an n-gram model.

    G has no labels for <s>, </s> and <unk>. The history <s> is its start state, </s> gives its
    final costs, and <unk> is left out.

    Args:
        lm: The language model.
        backoff: The input symbol of the back-off arcs, which write nothing. "#0" is the
            disambiguation symbol, for `compose`. "phi" makes them failure arcs, for `phi_compose`.

    Returns:
        A transducer from words to the same words, with a state for each history.

    Raises:
        InputError: `backoff` is neither "#0" nor "phi".
    """
    if backoff not in ("#0", "phi"):
        raise InputError(f'backoff must be "#0" or "phi", not {backoff!r}.')
    words = (*MARKS, *(word for word in lm.vocabulary if is_plain_word(word)))
    return expand_lm(restricted_lm(lm, words), words, BACKOFF if backoff == "#0" else PHI)


def expand_lm(lm: BackoffLm, words: tuple[str, ...], backoff: str = BACKOFF) -> Transducer:
    """Return G for a compiled LM. Its word table, `words`, must begin with the MARKS."""
    states = np.arange(len(lm.backoff_state))
    source, word = np.repeat(states, np.diff(lm.first_arc)), lm.arcs["word"]
    ends, plain = word == lm.sentence_end, word >= len(MARKS)
    final_cost = np.full(len(states), np.inf, np.float32)
    final_cost[source[ends]] = lm.arcs["cost"][ends]
    arcs, label = lm.arcs[plain], word[plain] - len(MARKS) + 1
    symbols = (EPSILON, *words[len(MARKS) :])
    parts = [
        arc_list(source[plain], label, label, arcs["cost"], arcs["next_state"]),
        arc_list(states[1:], len(symbols), 0, lm.backoff_cost[1:], lm.backoff_state[1:]),
    ]
    fst = accessible(starting_at(assemble(parts, final_cost), lm.start))
    return Transducer(fst, (*symbols, backoff), symbols)
