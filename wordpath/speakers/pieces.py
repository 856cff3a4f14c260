"""Cutting words into pieces that are short enough to have one speaker each."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from wordpath.result import Word
from wordpath.text.scripts import ends_clause, ends_sentence

_PAUSE_SECONDS = 0.2  # Any longer pause ends a piece.
_LONGEST_SECONDS = 2.5
_SAME_END_SECONDS = 0.03  # A written word ends with a spoken one if their ends are this near.


class Piece(NamedTuple):
    """Some words in a row."""

    size: int  # the number of words
    start: float
    end: float
    ends_sentence: bool
    ends_clause: bool  # This is also true at the end of a sentence.

    @property
    def seconds(self) -> float:
        return self.end - self.start


def pieces(words: Sequence[Word], written: Sequence[Word]) -> list[Piece]:
    """Cut words at pauses and at punctuation, and then until no piece is long.

    `written` has the same speech in words with punctuation, as far as those are known.
    """

    def is_marked(word: Word, marked: Sequence[Word]) -> bool:
        return any(abs(each.end - word.end) < _SAME_END_SECONDS for each in marked)

    clauses = [word for word in written if ends_clause(word.word)]
    sentences = [word for word in clauses if ends_sentence(word.word)]
    cuts = [
        place
        for place, (before, after) in enumerate(pairwise(words), start=1)
        if after.start - before.end > _PAUSE_SECONDS or is_marked(before, clauses)
    ]
    return [
        Piece(len(x), x[0].start, x[-1].end, is_marked(x[-1], sentences), is_marked(x[-1], clauses))
        for first, end in pairwise([0, *cuts, len(words)] if words else [])
        for x in _short_runs(words[first:end])
    ]


def _short_runs(words: Sequence[Word]) -> Iterator[Sequence[Word]]:
    """Halve a run of words until its parts are short, preferring any gap near the middle."""
    if len(words) == 1 or words[-1].end - words[0].start <= _LONGEST_SECONDS:
        yield words
        return
    middle = (words[0].start + words[-1].end) / 2

    def fitness(place: int) -> float:
        return 10 * (words[place].start - words[place - 1].end) - abs(words[place].start - middle)

    place = max(range(1, len(words)), key=fitness)
    yield from _short_runs(words[:place])
    yield from _short_runs(words[place:])
