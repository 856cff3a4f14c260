"""Back-off n-gram models as tables, and their compilation into the form that the search applies."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wordpath._arrays import Bools, Floats, Ints
from wordpath.graphs._backoff_lm import LM_ARC, BackoffLm
from wordpath.graphs._fst import first_arcs, frozen

SENTENCE_START, SENTENCE_END = "<s>", "</s>"
COST_PER_LOG10 = -math.log(10)
LOG10_ZERO = -99.0  # ARPA's way to write an impossible event


class Ngrams(NamedTuple):
    """The n-grams of one order."""

    words: Ints  # (count, order), oldest word first
    log10_prob: Floats
    log10_backoff: Floats

    def select(self, rows: Ints | Bools) -> "Ngrams":
        return Ngrams(self.words[rows], self.log10_prob[rows], self.log10_backoff[rows])

    def extended(self, words: Ints, log10_prob: Floats | float) -> "Ngrams":
        """With more n-grams, whose back-off is free."""
        zeros = np.zeros(len(words), np.float32)
        return Ngrams(
            np.concatenate([self.words, words]),
            np.concatenate([self.log10_prob, zeros + log10_prob]),
            np.concatenate([self.log10_backoff, zeros]),
        )


@dataclass(frozen=True)
class NgramModel:
    vocabulary: tuple[str, ...]
    orders: tuple[Ngrams, ...]  # orders[0] has one unigram for each word, in order

    def over(self, vocabulary: tuple[str, ...], new_log10_prob: Floats) -> "NgramModel":
        """The model over other words. N-grams of words that are gone go with them.

        A word that is new gets its unigram from `new_log10_prob`, which runs parallel to
        `vocabulary`. Nothing is renormalised.
        """
        index = {word: number for number, word in enumerate(vocabulary)}
        renumbered = np.array([index.get(word, -1) for word in self.vocabulary], np.int32)
        orders = []
        for ngrams in self.orders:
            words = renumbered[ngrams.words]
            orders.append(ngrams._replace(words=words).select(words.min(axis=1) >= 0))
        new = np.setdiff1d(np.arange(len(vocabulary), dtype=np.int32), renumbered)
        unigrams = orders[0].extended(new[:, None], new_log10_prob[new])
        orders[0] = unigrams.select(np.argsort(unigrams.words[:, 0]))
        return NgramModel(vocabulary, tuple(orders))


class _Trie:
    """N-grams sorted by (row of their context, last word), with every context present."""

    def __init__(self, model: NgramModel) -> None:
        self.size = len(model.vocabulary)
        self.orders = list(model.orders)
        self.keys: list[Ints] = [np.arange(self.size)]
        while (level := len(self.keys)) < len(self.orders):
            ngrams = self.orders[level]
            context = self.find(ngrams.words[:, :-1])
            if (context < 0).any():
                self._add_contexts(np.unique(ngrams.words[context < 0, :-1], axis=0))
                continue
            keys, rows = np.unique(context * self.size + ngrams.words[:, -1], return_index=True)
            self.orders[level] = ngrams.select(rows)
            self.keys.append(keys)
        # Only now is each order whole, and an added context can be scored by those below it.
        for ngrams in self.orders[1:]:
            added = np.isnan(ngrams.log10_prob)
            ngrams.log10_prob[added] = self._backed_off(ngrams.words[added])

    def find(self, words: Ints) -> Ints:
        """The row of each n-gram within its order, or -1."""
        rows = words[:, 0].astype(np.int64)
        for level in range(1, words.shape[1]):
            keys, wanted = self.keys[level], rows * self.size + words[:, level]
            if len(keys) == 0:
                return np.full(len(words), -1)
            rows = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            rows[keys[rows] != wanted] = -1
        return rows

    def _add_contexts(self, words: Ints) -> None:
        level = words.shape[1] - 1
        self.orders[level] = self.orders[level].extended(words, math.nan)
        del self.keys[level:]

    def _backed_off(self, words: Ints) -> Floats:
        """The log10 probabilities of n-grams that their own order lacks."""
        shorter = self.orders[words.shape[1] - 2]
        context, suffix = self.find(words[:, :-1]), self.find(words[:, 1:])
        log10_prob = np.zeros(len(words), np.float32)
        log10_prob[suffix >= 0] = shorter.log10_prob[suffix[suffix >= 0]]
        if (suffix < 0).any():
            log10_prob[suffix < 0] = self._backed_off(words[suffix < 0, 1:])
        log10_prob[context >= 0] += shorter.log10_backoff[context[context >= 0]]
        return log10_prob


def compile_lm(model: NgramModel) -> BackoffLm:
    """The model as an acceptor over its own word numbers. It must have <s> and </s>."""
    trie = _Trie(model)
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
        sources.append(states[level - 1][trie.keys[level] // trie.size] if level else own * 0)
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


def _number_states(trie: _Trie) -> list[Ints]:
    """For each n-gram its state, or 0 if as a history it predicts just as its suffix does."""
    states: list[Ints] = []
    count = 0
    for level, ngrams in enumerate(trie.orders[:-1]):
        is_state = ngrams.log10_backoff != 0
        is_state[trie.keys[level + 1] // trie.size] = True
        states.append(np.where(is_state, count + np.cumsum(is_state), 0).astype(np.int32))
        count += int(is_state.sum())
    return [*states, np.zeros(len(trie.keys[-1]), np.int32)]


def _longest_suffix_state(trie: _Trie, states: list[Ints], words: Ints) -> Ints:
    """The state of each n-gram's longest proper suffix that has one."""
    found = np.zeros(len(words), np.int32)
    for length in range(words.shape[1] - 1, 0, -1):
        pending = np.flatnonzero(found == 0)
        rows = trie.find(words[pending, -length:])
        found[pending[rows >= 0]] = states[length - 1][rows[rows >= 0]]
    return found
