"""Linear interpolation of models into one back-off model."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from wordpath.base.arrays import Ints
from wordpath.base.errors import InputError
from wordpath.graphs.lm.ngram import (
    LOG10_ZERO,
    MAX_NGRAMS,
    SENTENCE_END,
    SENTENCE_START,
    UNKNOWN_WORD,
    NgramModel,
    Ngrams,
)
from wordpath.graphs.lm.trie import Trie, probabilities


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
