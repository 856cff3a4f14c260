"""Training, mixing and pruning n-gram models.

Training is interpolated modified Kneser-Ney estimation (Chen and Goodman, 1998), as KenLM does it.
Mixing is linear interpolation into one back-off model. Pruning is by relative entropy (Stolcke,
1998).
"""

import logging
import math
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from wordpath.base.arguments import WEIGHT, whole_number
from wordpath.base.arrays import Bools, Floats, Ints
from wordpath.base.errors import InputError
from wordpath.graphs.lm.corpus import END, START, Corpus, TextSource, read_corpus
from wordpath.graphs.lm.ngram import (
    LOG10_ZERO,
    MAX_NGRAMS,
    SENTENCE_END,
    SENTENCE_START,
    UNKNOWN_WORD,
    NgramModel,
    Ngrams,
    Trie,
    probabilities,
)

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
    order = whole_number(1, MAX_ORDER).check("The order", order)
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


def mix_lms(models: Sequence[NgramModel], weights: Sequence[float] | None = None) -> NgramModel:
    """Interpolate language models linearly into one back-off model.

    A model gives probability 0 to a word that it lacks. A model that is written all in upper case
    is lower-cased to match the others, unless they are all upper case too.

    Args:
        models: The language models.
        weights: A positive weight for each model. The weights are scaled to sum to 1, and by
            default are equal.

    Returns:
        A model with every n-gram of any of the models, at the weighted mean of their probabilities.

    Raises:
        InputError: There are no models, there is not one positive weight for each, or together they
            have too many n-grams.
    """
    shares = np.ones(len(models)) if weights is None else np.array(weights, float)
    if not models or shares.shape != (len(models),) or not ((shares > 0) & (shares < np.inf)).all():
        raise InputError(
            f"There are {len(models)} models and the weights {shares.tolist()}. "
            "Give one weight above 0 for each model."
        )
    if sum(sum(model.counts) for model in models) > MAX_NGRAMS:
        raise InputError(f"The models are over the limit of {MAX_NGRAMS:,} n-grams. Prune them.")
    spellings = _in_one_case([model.vocabulary for model in models])
    index = {word: number for number, word in enumerate(dict.fromkeys(chain(*spellings)))}
    renumbered = [np.array([index[word] for word in words], np.int32) for words in spellings]
    mixed = Trie(_union(models, renumbered, tuple(index)))
    totals = [np.zeros(len(keys)) for keys in mixed.keys]
    for model, numbers, share in zip(models, renumbered, shares / shares.sum(), strict=True):
        trie, own_number = Trie(model), np.full(len(index), -1, np.int32)
        own_number[numbers] = np.arange(len(numbers))
        for total, ngrams in zip(totals, mixed.orders, strict=True):
            total += share * probabilities(trie.log10_probs(own_number[ngrams.words]))
    if SENTENCE_START in index:  # some toolkits give <s> a log probability of 0 instead of -99
        totals[0][index[SENTENCE_START]] = 0
    for total, ngrams in zip(totals, mixed.orders, strict=True):
        ngrams.log10_prob[:] = np.log10(np.maximum(total, 10**LOG10_ZERO))
    mixed.normalize()
    return mixed.model()


def _in_one_case(vocabularies: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    marks = (UNKNOWN_WORD, SENTENCE_START, SENTENCE_END)
    texts = [" ".join(word for word in words if word not in marks) for words in vocabularies]
    if all(text.isupper() for text in texts):
        return vocabularies
    lowered = [tuple(map(str.lower, words)) for words in vocabularies]
    return [
        lower if text.isupper() and len(set(lower)) == len(lower) else words
        for words, lower, text in zip(vocabularies, lowered, texts, strict=True)
    ]


def _union(
    models: Sequence[NgramModel], renumbered: Sequence[Ints], vocabulary: tuple[str, ...]
) -> NgramModel:
    """Return a model that lists all the models' n-grams, with duplicates and without weights."""
    tables: list[Ints] = [np.arange(len(vocabulary), dtype=np.int32)[:, None]]
    for level in range(1, max(len(model.orders) for model in models)):
        parts = zip(models, renumbered, strict=True)
        tables.append(
            np.concatenate([to[x.orders[level].words] for x, to in parts if level < len(x.orders)])
        )
    orders = (Ngrams(words, *np.zeros((2, len(words)), np.float32)) for words in tables)
    return NgramModel(vocabulary, tuple(orders))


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
    threshold = WEIGHT.check("The threshold", threshold)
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
