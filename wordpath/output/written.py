"""The written form of words by rule alone, for those that no Whisper has written."""

import re
from collections.abc import Sequence
from functools import cache
from itertools import groupby
from typing import NamedTuple

from wordpath.text.verbalize.numbers import in_words
from wordpath.text.verbalize.tables import TITLES

_ABBREVIATIONS = {spoken: f"{short.title()}." for short, spoken in TITLES.items() if short != "dr"}
_LEAST_NUMERAL = 10  # smaller numbers are written in words
_LINKS = ("and", "oh", "point")  # they belong to a number if they stand inside one
_SCALES = ("hundred", "thousand", "million", "billion", "trillion")
_OTHER_SPELLINGS = {"fourty": 40, "nought": 0}
_CENTURIES = range(17, 21)  # a lower number before another is more likely an hour


class Form(NamedTuple):
    """One written word, and how many spoken words it stands for."""

    text: str
    spoken_words: int = 1


def plain_forms(words: Sequence[str]) -> list[Form]:
    """Write "I" and titles as they are written, and years and numbers from ten up as numerals.

    A run of number words stays in words unless all of it is one number. Half a time or a fraction
    in digits would say something else.
    """
    forms = []
    for is_number, places in groupby(range(len(words)), lambda x: _is_in_number(words, x)):
        run = [words[place] for place in places]
        if is_number and (numeral := _numeral(run)):
            forms.append(Form(numeral, len(run)))
        else:
            forms += (Form(_ABBREVIATIONS.get(x) or re.sub(r"^i(?=$|')", "I", x)) for x in run)
    return forms


def _is_in_number(words: Sequence[str], place: int) -> bool:
    if words[place] not in _LINKS:
        return _is_number_word(words[place])
    neighbours = [*words[max(place - 1, 0) : place], *words[place + 1 : place + 2]]
    return sum(map(_is_number_word, neighbours)) == 2


@cache
def _number_words() -> dict[str, int | None]:
    """Map each word that numbers are said with to its value, or to None if it is an ordinal."""
    numbers = [*range(20), *range(20, 101, 10), 10**3, 10**6, 10**9]
    words: dict[str, int | None] = {in_words(x, "ordinal").split()[-1]: None for x in numbers[1:]}
    return words | {in_words(x).split()[-1]: x for x in numbers} | _OTHER_SPELLINGS


def _stems(word: str) -> list[str]:
    """Split a word at its hyphens, and take the plural's ending off its parts."""
    return [x if x == "seconds" else x.rstrip("s") for x in word.lower().split("-")]


def _is_number_word(word: str) -> bool:
    """Return whether a word is a cardinal or an ordinal."""
    return all(stem in _number_words() for stem in _stems(word))


def _numeral(words: Sequence[str]) -> str | None:
    if (number := _cardinal(words)) >= _LEAST_NUMERAL:
        return f"{number:,}" if number >= 10_000 else str(number)
    century, year = _cardinal(words[:1]), _cardinal(words[1:])
    return f"{century}{year}" if century in _CENTURIES and 10 <= year < 100 else None


def _cardinal(words: Sequence[str]) -> int:
    """Return the whole number that these words say, or else 0. "a hundred" stays in words."""
    if not words or words[0].removesuffix("s") in _SCALES:
        return 0
    number = 0
    for stem in (stem for word in words for stem in _stems(word)):
        if stem == "and" and number >= 10:
            continue
        if (value := _number_words().get(stem)) is None:
            return 0
        if value < 100:  # it needs its places free, and only a unit can follow "twenty"
            last_two = number % 100
            fits = not last_two or (value < 10 and last_two in range(20, 100, 10))
            fits &= bool(value) or not number
        elif value == 100:  # as in "twelve hundred", but not "one thousand twelve hundred"
            count = number % 1000
            fits = number < 100 or 0 < count < 10
            value = (count or 1) * 100 - count
        else:
            count = number % (1000 * value)
            fits = count < value
            value = (count or 1) * value - count
        if not fits:
            return 0
        number += value
    return number if words[-1] != "and" else 0
