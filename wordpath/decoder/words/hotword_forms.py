"""Giving recognised hotwords the form in which the user wrote them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from wordpath.graphs.runtime.graph import Hotwords
from wordpath.result import Word


def as_written(words: list[Word], hotwords: Hotwords) -> list[Word]:
    """Replace each hotword among `words` by its written form."""
    rewritten, done = list[Word](), 0
    for span in hotword_spans([word.word for word in words], hotwords):
        written = hotwords.written[tuple(word.word.casefold() for word in words[span])]
        rewritten += words[done : span.start] + rewrite(words[span], written)
        done = span.stop
    return rewritten + words[done:]


def hotword_spans(words: Sequence[str], hotwords: Hotwords) -> Iterator[slice]:
    """Yield where each hotword stands among spoken words. The longest match wins.

    Words are matched after case folding, whether the search found them through the hotwords' FST or
    through the graph itself.
    """
    spoken, start = tuple(word.casefold() for word in words), 0
    while start < len(spoken):
        ends = range(min(start + hotwords.most_words, len(spoken)), start, -1)
        if end := next((end for end in ends if hotwords.written.get(spoken[start:end])), None):
            yield slice(start, end)
        start = end or start + 1


def rewrite(spoken: Sequence[Word], written: Sequence[str]) -> list[Word]:
    """Return written words for spoken ones. If their numbers differ, they share the time."""
    if len(spoken) == len(written):
        return [replace(word, word=text) for word, text in zip(spoken, written, strict=True)]
    times = np.linspace(spoken[0].start, spoken[-1].end, len(written) + 1).round(6).tolist()
    last = replace(spoken[-1], confidence=math.prod(word.confidence for word in spoken))
    return [replace(last, word=x, start=times[i], end=times[i + 1]) for i, x in enumerate(written)]
