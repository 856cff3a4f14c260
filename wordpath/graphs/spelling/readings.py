"""How written words may be said: numbers, signs and abbreviations in English, less punctuation."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain, islice, product

from wordpath.base.errors import InputError
from wordpath.graphs.spelling.orthography import Units, orthography
from wordpath.text.scripts import MARK
from wordpath.text.tokens.table import TokenTable

Reading = tuple[Units, ...]  # spoken words

MAX_READINGS = 8  # of one word or phrase

_SIGNS = {
    "&": "and",
    "%": "percent",
    "+": "plus",
    "@": "at",
    "=": "equals",
    "\N{DEGREE SIGN}": "degrees",
}
_CURRENCIES = {"$": "dollar", "\N{POUND SIGN}": "pound", "\N{EURO SIGN}": "euro"}
_TITLES = {"mr": "mister", "mrs": "missus", "dr": "doctor"}
_NUMBER = r"(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)"
_PART = re.compile(
    rf"(?P<time>\d\d?:\d\d(?!\d))"
    rf"|(?P<ordinal>{_NUMBER})(?:st|nd|rd|th)\b"
    rf"|(?P<sign>^-|[{''.join(_CURRENCIES)}])?(?P<number>{_NUMBER})(?:\.(?P<fraction>\d+))?"
    rf"|(?P<letters>(?:[^\W\d_]|{MARK})+(?:'[^\W\d_]+)*)"
    r"|(?P<other>.)",
    re.IGNORECASE,
)
_DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


class Speller:
    """Reads written words in a model's tokens, remembering the words that it has seen."""

    def __init__(self, tokens: TokenTable) -> None:
        if not tokens.spell_words or tokens.blank is None:
            raise InputError(
                "Hotwords, grammars and alignment need a CTC model whose tokens are word pieces, "
                "or characters with a word end such as |. This model's are not."
            )
        self.writing = orthography(tokens)
        self._known: dict[str, list[Reading]] = {}

    def word(self, written: str) -> list[Reading]:
        """Empty if the tokens cannot spell it. Mere punctuation has one reading, of no words."""
        if (readings := self._known.get(written)) is None:
            readings = self._known[written] = self._read(written)
        return readings

    def phrase(self, written: Sequence[str]) -> list[Reading]:
        if len(written) == 1:
            return self.word(written[0])
        choices = product(*map(self.word, written))
        return [tuple(chain.from_iterable(choice)) for choice in islice(choices, MAX_READINGS)]

    def _read(self, written: str) -> list[Reading]:
        spell = self.writing.spell
        plain = spell(written) if written.strip("'") == written else None
        # Tokens that have digits and signs can spell "21" and "stop!", and may still say them.
        is_word = written.replace("'", "").isalpha()
        if plain and is_word and not written.isupper() and written.lower() not in _TITLES:
            return [(plain,)]
        is_punctuation = all(unicodedata.category(x)[0] == "P" for x in written)
        readings: list[Reading] = [(plain,)] if plain and not is_punctuation else []
        for words in said(written):
            spelled = [spell(word) for word in words]
            if None not in spelled:
                readings.append(tuple(labels for labels in spelled if labels))
        return list(dict.fromkeys(readings))


def said(written: str) -> list[list[str]]:
    """The ways to say a written word, likeliest first. Mere punctuation is said as no words."""
    text = unicodedata.normalize("NFC", written).replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
    parts = [_say(match) for match in _PART.finditer(text)]
    return [" ".join(choice).split() for choice in islice(product(*parts), MAX_READINGS)]


def _say(part: re.Match[str]) -> list[str]:
    """The ways to say one part of a word, likeliest first."""
    if letters := part["letters"]:
        if title := _TITLES.get(letters.lower()):
            return [title, letters]
        is_acronym = letters.isupper() and letters.isalpha() and 2 <= len(letters) <= 5
        return [letters, " ".join(letters)] if is_acronym else [letters]
    if time := part["time"]:
        hour, minute = map(int, time.split(":"))
        if minute == 0:
            return [f"{_in_words(hour)} o'clock", _in_words(hour)]
        return [f"{_in_words(hour)} {'oh' * (minute < 10)} {_in_words(minute)}"]
    if (ordinal := part["ordinal"]) and len(ordinal) < 15:
        return [_in_words(int(ordinal.replace(",", "")), "ordinal")]
    if number := part["number"]:
        forms = _say_integer(number.replace(",", ""))
        if fraction := part["fraction"]:
            forms = [f"{form} point {_digit_by_digit(fraction)}" for form in forms]
        if unit := _CURRENCIES.get(part["sign"]):
            return [f"{form} {unit}{'s' * (form != 'one')}" for form in forms]
        return [f"minus {form}" for form in forms] if part["sign"] else forms
    sign = part[0]
    silent = len(sign) == 1 and unicodedata.category(sign)[0] in "PZ" and sign != "#"
    return [_SIGNS.get(sign, "" if silent else sign)]


def _say_integer(digits: str) -> list[str]:
    one_by_one = _digit_by_digit(digits)
    forms = [one_by_one, one_by_one.replace("zero", "oh")]
    if len(digits) <= 12 and (len(digits) == 1 or int(digits[0])):
        cardinal = _in_words(int(digits))
        in_pairs = []
        if len(digits) in (3, 4):  # "seven forty seven", "nineteen oh five", "twelve hundred"
            high, low = divmod(int(digits), 100)
            rest = f"{'oh' * (low < 10)} {_in_words(low)}" if low else "hundred"
            in_pairs.append(f"{_in_words(high)} {rest}")
        forms = [cardinal.replace(" and ", " "), *in_pairs, cardinal, *forms]
    return list(dict.fromkeys(forms))


def _digit_by_digit(digits: str) -> str:
    return " ".join(_DIGITS[int(digit)] for digit in digits)


@lru_cache(maxsize=4096)
def _in_words(number: int, form: str = "cardinal") -> str:
    from num2words import num2words

    return str(num2words(number, to=form)).replace("-", " ").replace(",", "")
