"""Cutting two readings of a passage into stretches, in which they agree or differ."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from rapidfuzz.distance import Levenshtein

from wordpath.refine.comparison.units import Unit


class Stretch(NamedTuple):
    """Some of the search's words and some of Whisper's units, which cover the same speech."""

    words: slice
    units: slice
    is_agreed: bool  # an agreed stretch has one unit


def stretches(words: Sequence[str], units: Sequence[Unit]) -> list[Stretch]:
    """Return the shortest stretches, in order. None divides a written word."""
    ours, theirs = [word.lower() for word in words], [x for unit in units for x in unit.spoken]
    unit_at = {
        count: i for i, count in enumerate(accumulate((len(x.spoken) for x in units), initial=0))
    }
    cuts = [(a, b) for a, b in _cuts(ours, theirs) if b in unit_at]
    return [
        Stretch(
            slice(a, next_a), slice(unit_at[b], unit_at[next_b]), ours[a:next_a] == theirs[b:next_b]
        )
        for (a, b), (next_a, next_b) in pairwise(dict.fromkeys(cuts))
    ]


def _cuts(ours: list[str], theirs: list[str]) -> Iterator[tuple[int, int]]:
    """Yield the pairs of places at which both readings are between words at the same moment."""
    a = b = 0
    for next_a, next_b, size in Levenshtein.opcodes(ours, theirs).as_matching_blocks():
        yield a, b
        yield from ((a + i, b + j) for i, j in _inner_cuts(ours[a:next_a], theirs[b:next_b]))
        yield from ((next_a + i, next_b + i) for i in range(size + 1))
        a, b = next_a + size, next_b + size


def _inner_cuts(ours: list[str], theirs: list[str]) -> Iterator[tuple[int, int]]:
    """Divide differing words where their spaces line up, letter by letter.

    The longer side's words beyond the other's ends are so set apart too.
    """
    left, right = (" " + "".join(f"{word} " for word in words) for words in (ours, theirs))
    for a, b, size in (
        Levenshtein.opcodes(left, right).as_matching_blocks() if ours and theirs else ()
    ):
        for offset in range(size):
            if left[a + offset] == " ":
                yield left.count(" ", 0, a + offset), right.count(" ", 0, b + offset)
