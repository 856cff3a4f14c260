"""Words that have both a written and a spoken form, and the results that either form gives."""

import re
from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, groupby
from typing import NamedTuple

from wordpath.decoder.setup import SearchSetup
from wordpath.decoder.words.hotword_forms import as_written, hotword_spans, rewrite
from wordpath.graphs.runtime.graph import Hotwords
from wordpath.result import Word
from wordpath.text.scripts import split_punctuation

# A mark that stands apart, as in French, is no word of its own.
_WORD_SPACE = re.compile(r"(?<![\u00ab(]) (?=\S*\w)")


class WrittenWord(NamedTuple):
    """A written word, with the spoken words that it stands for."""

    text: str
    spoken: list[Word]

    @property
    def middle_seconds(self) -> float:
        return (self.spoken[0].start + self.spoken[-1].end) / 2


def _closing_marks(text: str) -> str:
    """Return the punctuation after a word. The full stop of a title such as "Mr." is its own."""
    _, core, marks = split_punctuation(text)
    return marks.removeprefix(".") if core in ("Mr", "Mrs", "Ms", "Dr") else marks


def paired_forms(written: Sequence[Word], spoken: Sequence[Word]) -> list[WrittenWord]:
    """Give each written word the spoken ones that lie within its time."""
    starts = [word.start for word in written[1:]]
    groups = groupby(spoken if written else (), lambda x: bisect(starts, (x.start + x.end) / 2))
    return [WrittenWord(written[index].word, list(group)) for index, group in groups]


def in_partial_form(words: Sequence[WrittenWord], setup: SearchSetup) -> list[Word]:
    """Return the words in the form that the setup asks for in partials."""
    form = in_written_form if setup.settings.written_partials else in_spoken_form
    return form(words, setup.hotwords)


def in_spoken_form(words: Sequence[WrittenWord], hotwords: Hotwords | None) -> list[Word]:
    spoken = [each for word in words for each in word.spoken]
    return as_written(spoken, hotwords) if hotwords else spoken


def in_written_form(words: Sequence[WrittenWord], hotwords: Hotwords | None) -> list[Word]:
    """Return a `Word` for each written word. A hotword is written as the user wrote it."""
    written = []
    for group, has_hotword in _groups(words, hotwords):
        if not has_hotword:
            written += rewrite(group[0].spoken, _WORD_SPACE.split(group[0].text))
            continue
        first, *rest = in_spoken_form(group, hotwords)
        own = [replace(first, word=split_punctuation(group[0].text)[0] + first.word), *rest]
        marks = _closing_marks(group[-1].text)
        written += [*own[:-1], replace(own[-1], word=own[-1].word.removesuffix(marks[:1]) + marks)]
    return written


def _groups(
    words: Sequence[WrittenWord], hotwords: Hotwords | None
) -> Iterator[tuple[Sequence[WrittenWord], bool]]:
    """Yield each written word alone, except that those which share a hotword stay together."""
    spoken = [each.word for word in words for each in word.spoken]
    spans = list(hotword_spans(spoken, hotwords)) if hotwords else []
    edges = [*accumulate((len(word.spoken) for word in words), initial=0)]
    first = 0
    for end in range(1, len(edges)):
        if not any(span.start < edges[end] < span.stop for span in spans):
            yield words[first:end], any(edges[first] <= x.start < edges[end] for x in spans)
            first = end
