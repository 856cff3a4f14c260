"""Interpolated modified Kneser-Ney estimation (Chen and Goodman, 1998), as KenLM does it."""

import logging
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.base.errors import InputError
from wordpath.graphs.lm.corpus import END, START, Corpus, TextSource, read_corpus
from wordpath.graphs.lm.ngram import LOG10_ZERO, MAX_NGRAMS, NgramModel, Ngrams

MAX_ORDER = 100

_FALLBACK_DISCOUNTS = np.array([0.0, 0.5, 1.0, 1.5])


class _Counts(NamedTuple):
    """The distinct n-grams of one order. Contexts and suffixes are rows of the order below."""

    words: Ints
    context: Ints
    suffix: Ints
    occurrences: Ints


def train_lm(text: TextSource, order: int = 3, *, normalize: bool = False) -> NgramModel:
    """Estimate an n-gram model with interpolated modified Kneser-Ney smoothing.

    Args:
        text: The path of a text file with one sentence on each line, or a list of sentences.
        order: The length of the longest n-grams, from 1 to 100.
        normalize: Whether to convert the text to its spoken form: in lower case, without
            punctuation, with numbers as English words, and split into sentences at full stops. By
            default words are taken as they are written.

    Returns:
        The language model. It lacks any order that no sentence is long enough for.

    Raises:
        InputError: The order is out of range, the text cannot be read or has no words, or the text
            or the model is too large.
    """
    if not isinstance(order, int) or not 1 <= order <= MAX_ORDER:
        raise InputError(f"The order must be from 1 to {MAX_ORDER}, not {order!r}. 3 is usual.")
    corpus = read_corpus(text, normalize)
    levels = _count(corpus, order)
    orders: list[Ngrams] = []
    prob: Floats = np.array([1 / (len(corpus.vocabulary) - 1)])  # uniform over all but <s>
    for level, higher in zip(levels, [*levels[1:], None], strict=True):
        prob, backoff = _interpolate(level, _adjusted_counts(level, higher), prob)
        if orders:
            orders[-1].log10_backoff[:] = np.log10(backoff)
        log10_prob = np.log10(prob).astype(np.float32)
        orders.append(Ngrams(level.words, log10_prob, np.zeros_like(log10_prob)))
    orders[0].log10_prob[START] = LOG10_ZERO
    return NgramModel(corpus.vocabulary, tuple(orders))


def _count(corpus: Corpus, order: int) -> list[_Counts]:
    """Count and sort each order's n-grams. Orders that are longer than any sentence are omitted."""
    text, size = corpus.text, len(corpus.vocabulary)
    words = np.arange(size, dtype=np.int32)
    levels = [_Counts(words[:, None], words * 0, words * 0, np.bincount(text, minlength=size))]
    levels[0].occurrences[START] = 0  # it is never predicted
    row_at: Ints = text  # the row of the n-gram that ends at each position, or -1
    while len(levels) < order:
        ends = np.flatnonzero((row_at >= 0) & (text != END)).astype(np.int32) + 1
        if not len(ends):
            break
        keys = row_at[ends - 1].astype(np.int64) * size + text[ends]
        ends = ends[np.argsort(keys)]
        keys.sort()
        is_first = np.append(True, keys[1:] != keys[:-1])
        first = np.flatnonzero(is_first)
        context, word = (part.astype(np.int32) for part in np.divmod(keys[first], size))
        ngrams = np.column_stack([levels[-1].words.take(context, axis=0), word])
        levels.append(
            _Counts(ngrams, context, row_at[ends[first]], np.diff(first, append=len(keys)))
        )
        row_at = np.full(len(text), -1, np.int32)
        row_at[ends] = np.cumsum(is_first, dtype=np.int32) - 1
        if sum(len(level.words) for level in levels) > MAX_NGRAMS:
            raise InputError(
                f"The model is over the limit of {MAX_NGRAMS:,} n-grams. Lower the order."
            )
    return levels


def _adjusted_counts(level: _Counts, higher: _Counts | None) -> Ints:
    """Return Kneser-Ney's adjusted counts for one order.

    Below the top order these are continuation counts: the number of distinct words that precede
    each n-gram. The top order, and n-grams that start with <s>, keep their raw counts.
    """
    if higher is None:
        return level.occurrences
    extensions = np.bincount(higher.suffix, minlength=len(level.words))
    return np.where(level.words[:, 0] == START, level.occurrences, extensions)


def _interpolate(level: _Counts, counts: Ints, lower_prob: Floats) -> tuple[Floats, Floats]:
    """Return each n-gram's interpolated probability, and each context's back-off weight."""
    discount = _discounts(counts, level.words.shape[1])[np.minimum(counts, 3)]
    total = np.bincount(level.context, counts, minlength=len(lower_prob))
    freed = np.bincount(level.context, discount, minlength=len(lower_prob))
    backoff = np.divide(freed, total, out=np.ones(len(total)), where=total > 0)
    own = (counts - discount) / total[level.context]
    return own + backoff[level.context] * lower_prob[level.suffix], backoff


def _discounts(counts: Ints, order: int) -> Floats:
    """Return the discounts for counts of 0, 1, 2, and 3 or more."""
    n = np.bincount(np.minimum(counts, 5), minlength=6)  # n[k] n-grams have the count k
    k = np.arange(1, 4)
    if n[k].all():
        discounts = k - (k + 1) * n[1] / (n[1] + 2 * n[2]) * n[k + 1] / n[k]
        if ((discounts > 0) & (discounts <= k)).all():
            return np.append(0.0, discounts)
    logging.getLogger("wordpath").info("Too few %d-grams to estimate their discounts", order)
    return _FALLBACK_DISCOUNTS
