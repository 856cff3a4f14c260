"""The spoken forms of whole written words, alone or beside the words that change them."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import TypeVar

from wordpath.text.scripts import regularized
from wordpath.text.verbalize import tables
from wordpath.text.verbalize.parts import parts

Option = TypeVar("Option")

MAX_READINGS = 16  # the most spoken forms of one word or phrase

_SPECIAL = re.compile("[\u00bc-\u00be\u2150-\u215e\u2103\u2109\u3382-\u33a5\uff04\uff05]")
_CHANGES_NEIGHBOURS = re.compile(r"[\d\u00bc-\u00be\u2150-\u215e]|^(?:St|Dr|[mb]illion)\b")
_SIGNED_MONEY = re.compile(rf"([{''.join(tables.CURRENCIES)}])-(?=\d)")
_AMOUNT = re.compile(rf"[{''.join(tables.CURRENCIES)}][\d.,]*\d (?:{'|'.join(tables.SCALES)})\W*")


class InContext(str):
    """A written word whose neighbours change how it is said, as "million" changes "$5".

    It differs from the same word with other neighbours, so that each can be a key of its own.
    """

    neighbours: tuple[str, str]

    def __new__(cls, word: str, before: str, after: str) -> "InContext":
        self = super().__new__(cls, word)
        self.neighbours = before, after
        return self

    def __eq__(self, other: object) -> bool:
        same_place = isinstance(other, InContext) and other.neighbours == self.neighbours
        return same_place and str(self) == str(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((str(self), self.neighbours))


def in_context(words: Sequence[str]) -> list[str]:
    """Return the words of a text. Each that its neighbours change becomes an `InContext`."""
    found = list(words)
    changers = {word for word in set(words) if _CHANGES_NEIGHBOURS.search(word)}
    for place in (i for i, word in enumerate(words) if word in changers) if changers else ():
        for near in range(max(place - 1, 0), min(place + 2, len(words))):
            before, after = words[near - 1] if near else "", "".join(words[near + 1 : near + 2])
            found[near] = _between(before, words[near], after)
    return found


@lru_cache(1 << 14)
def _between(before: str, word: str, after: str) -> str:
    placed = InContext(word, before, after)
    return word if spoken_parts(placed) == spoken_parts(word) else placed


def is_plain(written: str) -> bool:
    """Return whether a word is said just as it is spelled."""
    is_short = written.lower() in tables.ABBREVIATIONS or written in tables.PLAIN_UNITS
    is_word = written.replace("'", "").isalpha() and not written.isupper()
    return is_word and not is_short and not isinstance(written, InContext)


def is_shortened(written: str) -> bool:
    """Return whether a word's full stop marks an abbreviation inside a sentence, as in "No. 5"."""
    is_known = written.lower().removesuffix(".") in tables.NEVER_LAST
    is_label = isinstance(written, InContext) and written.neighbours[1][:1].isdigit()
    return is_known or (is_label and written[0].isalpha())


def is_amount(written: str) -> bool:
    """Return whether a text is an amount such as "$5 million", which is said in another order."""
    return bool(_AMOUNT.fullmatch(written.strip()))


def said(written: str) -> list[list[str]]:
    """Return the spoken forms of a written word, likeliest first, each as a list of words.

    The spoken form of punctuation alone is an empty list.
    """
    return [[x for form in choice for x in form] for choice in likeliest(spoken_parts(written))]


def spoken_parts(written: str) -> list[list[list[str]]]:
    """Return each part of a written word with all its spoken forms, none of which is empty."""
    before, after = written.neighbours if isinstance(written, InContext) else ("", "")
    found: list[list[str]] = []
    sides = before and f"{_standard(before)} ", after and f" {_standard(after)}"
    for forms in parts(_standard(written), *sides):
        if all(forms):
            found.append(forms)
        elif any(forms) and found:  # A part that may be silent joins the one before it.
            found[-1] = [f"{a} {b}" for a, b in likeliest([found[-1], forms])]
    return [[form.split() for form in forms] for forms in found]


def likeliest(options: Sequence[Sequence[Option]]) -> list[tuple[Option, ...]]:
    """Choose one of each list, in the MAX_READINGS ways whose ranks have the lowest sums."""
    ways: list[tuple[int, tuple[Option, ...]]] = [(0, ())]
    for each in options:
        longer = (
            (total + rank, (*way, x)) for (total, way), (rank, x) in product(ways, enumerate(each))
        )
        ways = sorted(longer, key=lambda way: way[0])[:MAX_READINGS]
    return [way for _, way in ways]


def _standard(written: str) -> str:
    """Write signs such as the true minus, degrees Celsius and one half as the rules know them."""
    text = _SIGNED_MONEY.sub(r"-\1", regularized(written).replace("\N{MINUS SIGN}", "-"))
    text = re.sub(r"(?<=\d)(?=[\u00bc-\u00be\u2150-\u215e])", " ", text)
    text = _SPECIAL.sub(lambda sign: unicodedata.normalize("NFKC", sign[0]), text)
    return text.replace("\N{FRACTION SLASH}", "/")
