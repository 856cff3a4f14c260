"""The written form of words by rule alone, for those that no Whisper has written."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from wordpath.text.verbalize.tables import TITLES

_ABBREVIATIONS = {spoken: f"{short.title()}." for short, spoken in TITLES.items() if short != "dr"}
_LEAST_NUMERAL = 10  # smaller numbers are written in words
_LINKS = ("and", "oh", "point")  # they belong to a number if they stand inside one
_SCALES = ("hundred", "thousand", "million", "billion", "trillion")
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


@lru_cache(4096)
def _is_number_word(word: str) -> bool:
    """Return whether a word is a cardinal or an ordinal."""
    from text_to_num import alpha2digit

    return word not in _LINKS and alpha2digit(word, "en", threshold=0) != word


def _numeral(words: Sequence[str]) -> str | None:
    if (number := _cardinal(words)) >= _LEAST_NUMERAL:
        return f"{number:,}" if number >= 10_000 else str(number)
    century, year = _cardinal(words[:1]), _cardinal(words[1:])
    return f"{century}{year}" if century in _CENTURIES and 10 <= year < 100 else None


def _cardinal(words: Sequence[str]) -> int:
    """Return the whole number that these words say, or else 0. "a hundred" stays in words."""
    from text_to_num import text2num

    if not words or words[0].removesuffix("s") in _SCALES or {"oh", "point"} & {*words}:
        return 0
    try:
        return int(text2num(" ".join(words), "en"))
    except ValueError:
        return 0
