"""A sorted index of an n-gram model, for vectorized lookups."""

import math

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.graphs.lm.ngram import NgramModel

_LEAST_MASS = 1e-8  # the floor on back-off mass, for a history whose n-grams sum to 1


class Trie:
    """A copy of an n-gram model in which the context of every n-gram is itself listed.

    Each order is sorted by the row of the context in the order below, and then by the last word.
    """

    def __init__(self, model: NgramModel) -> None:
        self.vocabulary, self.size = model.vocabulary, len(model.vocabulary)
        self.orders = list(model.orders)
        self.orders[0] = self.orders[0].select(np.arange(self.size))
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
        # Added contexts are scored by back-off, which needs the lower orders to be complete.
        for ngrams in self.orders[1:]:
            added = np.isnan(ngrams.log10_prob)
            ngrams.log10_prob[added] = self._backed_off(ngrams.words[added])

    def model(self) -> NgramModel:
        return NgramModel(self.vocabulary, tuple(self.orders))

    def contexts(self, level: int) -> Ints:
        """Return, for each n-gram of orders[level], the row of its context in the order below."""
        return self.keys[level] // self.size

    def find(self, words: Ints) -> Ints:
        """Return each n-gram's row within its order, or -1 if it is absent or has the word -1."""
        rows = words[:, 0].astype(np.int64)
        for level in range(1, words.shape[1]):
            keys, wanted = self.keys[level], rows * self.size + words[:, level]
            if len(keys) == 0:
                return np.full(len(words), -1)
            rows = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            rows[(keys[rows] != wanted) | (words[:, level] < 0)] = -1
        return rows

    def log10_probs(self, words: Ints) -> Floats:
        """Return the log10 probability of each row's last word, given the words before it.

        The model backs off where it must. A last word of -1 has probability 0.
        """
        words = words[:, -len(self.orders) :]
        rows = self.find(words)
        log10_prob = np.full(len(words), -math.inf, np.float32)
        log10_prob[rows >= 0] = self.orders[words.shape[1] - 1].log10_prob[rows[rows >= 0]]
        if words.shape[1] > 1:
            log10_prob[rows < 0] = self._backed_off(words[rows < 0])
        return log10_prob

    def left_over(self, level: int, prob: Floats) -> Floats:
        """Return, for each context of orders[level], 1 minus the sum of `prob` over its n-grams."""
        taken = np.bincount(self.contexts(level), prob, minlength=len(self.keys[level - 1]))
        return np.maximum(1 - taken, _LEAST_MASS)

    def normalize(self) -> None:
        """Set the back-off weights so that every history's probabilities sum to 1."""
        for level, ngrams in enumerate(self.orders[1:], start=1):
            own = self.left_over(level, probabilities(ngrams.log10_prob))
            lower = self.left_over(level, probabilities(self.log10_probs(ngrams.words[:, 1:])))
            self.orders[level - 1].log10_backoff[:] = np.log10(own / lower)
        self.orders[-1].log10_backoff[:] = 0

    def _add_contexts(self, words: Ints) -> None:
        level = words.shape[1] - 1
        self.orders[level] = self.orders[level].extended(words, math.nan)
        del self.keys[level:]

    def _backed_off(self, words: Ints) -> Floats:
        """Return the backed-off log10 probabilities of n-grams that their own order lacks."""
        log10_prob, context = self.log10_probs(words[:, 1:]), self.find(words[:, :-1])
        log10_backoff = self.orders[words.shape[1] - 2].log10_backoff
        log10_prob[context >= 0] += log10_backoff[context[context >= 0]]
        return log10_prob


def probabilities(log10_prob: Floats) -> Floats:
    """Convert log10 probabilities to probabilities, in double precision."""
    return np.exp(log10_prob.astype(np.float64) * math.log(10))
