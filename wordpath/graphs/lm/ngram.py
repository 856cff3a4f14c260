"""Back-off n-gram models as tables, and a sorted index of them for vectorized lookups."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Bools, Floats, Ints

SENTENCE_START, SENTENCE_END, UNKNOWN_WORD = "<s>", "</s>", "<unk>"
MAX_NGRAMS = 200_000_000
COST_PER_LOG10 = -math.log(10)
LOG10_ZERO = -99.0  # ARPA's way to write an impossible event

_LEAST_MASS = 1e-8  # the floor on back-off mass, for a history whose n-grams sum to 1


class Ngrams(NamedTuple):
    """The n-grams of one order."""

    words: Ints  # (count, order), oldest word first
    log10_prob: Floats
    log10_backoff: Floats

    def select(self, rows: Ints | Bools | slice) -> "Ngrams":
        return Ngrams(self.words[rows], self.log10_prob[rows], self.log10_backoff[rows])

    def extended(self, words: Ints, log10_prob: Floats | float) -> "Ngrams":
        """Return a copy with more n-grams appended, whose log10 back-off weights are 0."""
        zeros = np.zeros(len(words), np.float32)
        return Ngrams(
            np.concatenate([self.words, words]),
            np.concatenate([self.log10_prob, zeros + log10_prob]),
            np.concatenate([self.log10_backoff, zeros]),
        )


@dataclass(frozen=True, eq=False, repr=False)
class NgramModel:
    """A back-off n-gram language model, as `read_lm` and `train_lm` return it.

    Only `vocabulary` and `counts` are public.
    """

    vocabulary: tuple[str, ...]
    """The words of the model, including <s>, </s> and <unk> if it has them."""
    orders: tuple[Ngrams, ...]  # orders[0] has one unigram for each word, in order

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of n-grams of each order, from the unigrams up."""
        return tuple(len(ngrams.words) for ngrams in self.orders)

    def __repr__(self) -> str:
        return f"<NgramModel with {' + '.join(f'{count:,}' for count in self.counts)} n-grams>"

    def over(self, vocabulary: tuple[str, ...], new_log10_prob: Floats) -> "NgramModel":
        """Return the model over another vocabulary, without the n-grams of words that it lacks.

        A new word gets its unigram from `new_log10_prob`, which runs parallel to `vocabulary`.
        Nothing is renormalized.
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


def uniform_lm(words: list[str]) -> NgramModel:
    """Return the model in which each of these words, and the end of the sentence, is as likely."""
    vocabulary = (SENTENCE_START, SENTENCE_END, *words)
    log10_prob = np.full(len(vocabulary), -math.log10(len(words) + 1), np.float32)
    log10_prob[0] = LOG10_ZERO
    numbers = np.arange(len(vocabulary), dtype=np.int32)[:, None]
    return NgramModel(vocabulary, (Ngrams(numbers, log10_prob, np.zeros_like(log10_prob)),))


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
