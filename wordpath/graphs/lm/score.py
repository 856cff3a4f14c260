"""The perplexity of a language model on a text."""

import math
from dataclasses import dataclass

import numpy as np

from wordpath.graphs.lm.corpus import END, START, UNKNOWN, TextSource, read_corpus
from wordpath.graphs.lm.ngram import UNKNOWN_WORD, NgramModel, Trie


@dataclass(frozen=True)
class LmScore:
    """How well a language model predicts a text, as `score_lm` measures it."""

    sentences: int
    """The number of sentences in the text."""
    words: int
    """The number of words, including unknown words but not sentence ends."""
    unknown_words: int
    """The number of words in the text that are outside the model's vocabulary."""
    log10_prob: float
    """The total log10 probability of the known words and the sentence ends."""
    perplexity: float
    """The perplexity over the known words and the sentence ends."""


def score_lm(model: NgramModel, text: TextSource, *, normalize: bool = False) -> LmScore:
    """Measure the probability and the perplexity of a text under a language model.

    Unknown words are not scored, and count as <unk> in the histories of later words. Perplexities
    are therefore comparable only between models with the same vocabulary.

    Args:
        model: The language model.
        text: The path of a text file with one sentence on each line, or a list of sentences.
        normalize: Whether to convert the text to its spoken form first, as for `train_lm`.

    Returns:
        The counts of sentences and words, the log10 probability and the perplexity.

    Raises:
        InputError: The text cannot be read, has no words, or is too large.
    """
    corpus = read_corpus(text, normalize)
    index = {word: number for number, word in enumerate(model.vocabulary)}
    numbers = np.array([index.get(word, -1) for word in corpus.vocabulary], np.int32)
    is_known = numbers >= 0
    is_known[UNKNOWN] = False
    numbers[END + 1 :][~is_known[END + 1 :]] = index.get(UNKNOWN_WORD, -1)

    is_start = corpus.text == START
    sentence = np.cumsum(is_start)
    positions = np.flatnonzero(is_known[corpus.text] & ~is_start)
    ngrams = np.empty((len(positions), len(model.orders)), np.int32)
    for back, column in enumerate(ngrams.T[::-1]):
        earlier = np.maximum(positions - back, 0)
        inside = (positions >= back) & (sentence[earlier] == sentence[positions])
        column[:] = np.where(inside, numbers[corpus.text[earlier]], -1)
    log10_prob = float(Trie(model).log10_probs(ngrams).sum(dtype=np.float64))
    is_word = ~is_start & (corpus.text != END)
    return LmScore(
        int(sentence[-1]),
        int(is_word.sum()),
        int((is_word & ~is_known[corpus.text]).sum()),
        log10_prob,
        10 ** min(-log10_prob / len(positions), 300) if len(positions) else math.inf,
    )
