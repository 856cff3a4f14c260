"""The compiler that turns an n-gram model into the acceptor that the search applies."""

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.graphs.lm.ngram import COST_PER_LOG10, SENTENCE_END, SENTENCE_START, NgramModel, Trie
from wordpath.graphs.runtime.arrays import first_arcs, frozen
from wordpath.graphs.runtime.backoff_lm import LM_ARC, BackoffLm


def compile_lm(model: NgramModel) -> BackoffLm:
    """Return the model as an acceptor over its own word ids. It must have <s> and </s>."""
    trie = Trie(model)
    states = _number_states(trie)
    arcs = np.empty(sum(len(keys) for keys in trie.keys), LM_ARC)
    sources: list[Ints] = []
    backoff_states: list[Ints] = [np.zeros(1, np.int32)]
    backoff_costs: list[Floats] = [np.zeros(1, np.float32)]
    done = 0
    for level, ngrams in enumerate(trie.orders):
        own, suffix = states[level], _longest_suffix_state(trie, states, ngrams.words)
        level_arcs = arcs[done : done + len(own)]
        done += len(own)
        level_arcs["word"] = ngrams.words[:, -1]
        level_arcs["cost"] = ngrams.log10_prob * COST_PER_LOG10
        level_arcs["next_state"] = np.where(own > 0, own, suffix)
        # Orders and rows both ascend with the state numbers, so the arcs come out sorted.
        sources.append(states[level - 1][trie.contexts(level)] if level else own * 0)
        backoff_states.append(suffix[own > 0])
        backoff_costs.append(ngrams.log10_backoff[own > 0] * COST_PER_LOG10)
    backoff_state = np.concatenate(backoff_states)
    return BackoffLm(
        first_arcs(np.concatenate(sources), len(backoff_state)),
        frozen(arcs),
        frozen(backoff_state),
        frozen(np.concatenate(backoff_costs, dtype=np.float32)),
        start=int(states[0][model.vocabulary.index(SENTENCE_START)]),
        sentence_end=model.vocabulary.index(SENTENCE_END),
    )


def _number_states(trie: Trie) -> list[Ints]:
    """Return the state of each n-gram, order by order.

    An n-gram gets 0, for no state, if as a history it predicts exactly what its suffix does.
    """
    states: list[Ints] = []
    count = 0
    for level, ngrams in enumerate(trie.orders[:-1]):
        is_state = ngrams.log10_backoff != 0
        is_state[trie.contexts(level + 1)] = True
        states.append(np.where(is_state, count + np.cumsum(is_state), 0).astype(np.int32))
        count += int(is_state.sum())
    return [*states, np.zeros(len(trie.keys[-1]), np.int32)]


def _longest_suffix_state(trie: Trie, states: list[Ints], words: Ints) -> Ints:
    """Return, for each n-gram, the state of its longest proper suffix that has a state."""
    found = np.zeros(len(words), np.int32)
    for length in range(words.shape[1] - 1, 0, -1):
        pending = np.flatnonzero(found == 0)
        rows = trie.find(words[pending, -length:])
        found[pending[rows >= 0]] = states[length - 1][rows[rows >= 0]]
    return found
