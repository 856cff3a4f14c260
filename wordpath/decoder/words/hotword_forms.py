"""Giving recognised hotwords the form in which the user wrote them."""

import math
from dataclasses import replace

import numpy as np

from wordpath.graphs.runtime.overlays import Hotwords
from wordpath.result import Word


def as_written(words: list[Word], hotwords: Hotwords) -> list[Word]:
    """Replace each hotword among `words` by its written form. The longest match wins.

    Words are matched after case folding, whether the search found them through the hotwords' FST or
    through the graph itself.
    """
    spoken = tuple(word.word.casefold() for word in words)
    rewritten: list[Word] = []
    start = 0
    while start < len(words):
        ends = range(min(start + hotwords.most_words, len(words)), start, -1)
        end = next((end for end in ends if spoken[start:end] in hotwords.written), start + 1)
        written = hotwords.written.get(spoken[start:end])
        rewritten += _rewrite(words[start:end], written) if written else words[start:end]
        start = end
    return rewritten


def _rewrite(spoken: list[Word], written: tuple[str, ...]) -> list[Word]:
    if len(spoken) == len(written):
        return [replace(word, word=text) for word, text in zip(spoken, written, strict=True)]
    times = np.linspace(spoken[0].start, spoken[-1].end, len(written) + 1).round(6).tolist()
    confidence, stable = math.prod(word.confidence for word in spoken), spoken[-1].stable
    return [
        Word(text, times[i], times[i + 1], confidence, stable) for i, text in enumerate(written)
    ]
