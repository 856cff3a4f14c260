"""Pruning by relative entropy (Stolcke, 1998)."""

import math
from numbers import Real

import numpy as np

from wordpath.base.arrays import Bools, Floats
from wordpath.base.errors import InputError
from wordpath.graphs.lm.ngram import SENTENCE_END, SENTENCE_START, NgramModel
from wordpath.graphs.lm.trie import Trie, probabilities


def prune_lm(model: NgramModel, threshold: float) -> NgramModel:
    """Prune a language model by relative entropy (Stolcke, 1998).

    Every unigram is kept, and so are the context and the suffix of each n-gram that is kept.

    Args:
        model: The language model, which is not changed.
        threshold: An n-gram is dropped if removing it alone would raise perplexity by less than
            this fraction. A typical value is 1e-7, and 0 drops nothing.

    Returns:
        The pruned model, with its back-off weights recomputed.

    Raises:
        InputError: The threshold is negative, or is not a finite number.
    """
    if not (isinstance(threshold, Real) and 0 <= threshold < math.inf):
        raise InputError(f"The threshold must be 0 or more, not {threshold!r}. 1e-7 is usual.")
    if threshold == 0:
        return model
    trie = Trie(model)
    kept: list[Bools] = [np.ones(trie.size, bool)]
    history_prob = _first_word_probs(trie)
    for level, ngrams in enumerate(trie.orders[1:], start=1):
        history_prob = history_prob[trie.contexts(level)]
        kept.append(history_prob * _entropy_rise(trie, level) >= math.log1p(threshold))
        history_prob *= probabilities(ngrams.log10_prob)
    for level in range(len(kept) - 1, 1, -1):
        kept[level - 1][trie.contexts(level)[kept[level]]] = True
        suffixes = trie.find(trie.orders[level].words[kept[level], 1:])
        kept[level - 1][suffixes[suffixes >= 0]] = True
    orders = (
        ngrams.select(rows) for ngrams, rows in zip(trie.orders, kept, strict=True) if rows.any()
    )
    pruned = Trie(NgramModel(model.vocabulary, tuple(orders)))
    pruned.normalize()
    return pruned.model()


def _first_word_probs(trie: Trie) -> Floats:
    """Return the unigram probabilities, with <s> given the probability of </s>."""
    prob = probabilities(trie.orders[0].log10_prob)
    if SENTENCE_START in trie.vocabulary and SENTENCE_END in trie.vocabulary:
        start, end = map(trie.vocabulary.index, (SENTENCE_START, SENTENCE_END))
        prob[start] = prob[end]
    return prob


def _entropy_rise(trie: Trie, level: int) -> Floats:
    """Return the relative entropy that removing each n-gram alone would cause.

    The values are in nats, and are not yet weighted by the probability of the n-gram's history.
    """
    ngrams, context = trie.orders[level], trie.contexts(level)
    prob = probabilities(ngrams.log10_prob)
    lower_prob = probabilities(trie.log10_probs(ngrams.words[:, 1:]))
    left = trie.left_over(level, prob)[context]
    lower_left = trie.left_over(level, lower_prob)[context]
    new_backoff = (left + prob) / (lower_left + lower_prob)
    with np.errstate(divide="ignore", invalid="ignore"):
        own = np.nan_to_num(prob * np.log(prob / (new_backoff * lower_prob)))
    return np.asarray(own + left * np.log(left / lower_left / new_backoff))
