"""Verbalization of written English: the spoken forms of numbers, signs and abbreviations."""

import re
import unicodedata
from functools import lru_cache
from itertools import islice, product

from wordpath.text.scripts import MARK, regularized

MAX_READINGS = 8  # the most spoken forms of one word or phrase

_SIGNS = {
    "&": "and",
    "%": "percent",
    "+": "plus",
    "@": "at",
    "=": "equals",
    "\N{DEGREE SIGN}": "degrees",
}

_CURRENCIES = {"$": "dollar", "\N{POUND SIGN}": "pound", "\N{EURO SIGN}": "euro"}

TITLES = {"mr": "mister", "mrs": "missus", "dr": "doctor"}

_NUMBER = r"(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)"

_PART = re.compile(
    rf"(?P<time>\d\d?:\d\d(?!\d))"
    rf"|(?P<ordinal>{_NUMBER})(?:st|nd|rd|th)\b"
    rf"|(?P<sign>^-|[{''.join(_CURRENCIES)}])?(?P<number>{_NUMBER})(?:\.(?P<fraction>\d+))?"
    rf"|(?P<letters>(?:[^\W\d_]|{MARK})+(?:'[^\W\d_]+)*)"
    r"|(?P<other>.)",
    re.IGNORECASE,
)

_AMOUNT = re.compile(
    rf"(?P<sign>[{''.join(_CURRENCIES)}])(?P<number>{_NUMBER}(?:\.\d+)?) "
    r"(?P<scale>thousand|[mb]illion|trillion)\W*"
)
_DECADE = re.compile(r"'?(\d\d?\d?0)'?s\W*")

_DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


def said(written: str) -> list[list[str]]:
    """Return the spoken forms of a written word, likeliest first, each as a list of words.

    The spoken form of punctuation alone is an empty list.
    """
    text = unicodedata.normalize("NFC", written).replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
    parts = [_say(match) for match in _PART.finditer(text)]
    return [" ".join(choice).split() for choice in islice(product(*parts), MAX_READINGS)]


def spoken_parts(written: str) -> list[list[list[str]]]:
    """Return each part of a written word with all its spoken forms, likeliest first.

    Unlike `said`, this keeps the parts apart, so that a telephone number loses no form, and it
    knows more of the ways in which amounts, times and decades are said.
    """
    text = regularized(written)
    if amount := _AMOUNT.fullmatch(text.strip()):
        unit = _CURRENCIES[amount["sign"]]
        return [*spoken_parts(amount["number"]), [[amount["scale"]]], [[f"{unit}s"], [unit]]]
    if decade := _DECADE.fullmatch(text):
        forms = sorted(_say_integer(decade[1]), key=lambda form: "thousand" in form)
        return [[(re.sub("y$", "ie", form) + "s").split() for form in forms]]
    parts = (dict.fromkeys([*_say(x), *_say_informally(x)]) for x in _PART.finditer(text))
    return [[form.split() for form in forms if form] for forms in parts if any(forms)]


def is_amount(written: str) -> bool:
    """Return whether a text is an amount such as "$5 million", which is said in another order."""
    return bool(_AMOUNT.fullmatch(written.strip()))


def _say_informally(part: re.Match[str]) -> list[str]:
    """Return the further spoken forms of a number: "a hundred", "four thirty", "ten cents"."""
    if len(ordinal := part["ordinal"] or "") > 2 and ordinal.isdecimal():  # "733 1st" run together
        return [
            f"{_digit_by_digit(ordinal[:-n])} {_in_words(int(ordinal[-n:]), 'ordinal')}"
            for n in (1, 2)
        ]
    if not part["number"]:
        return ["dot"] if part[0] == "." and _is_inside_name(part) else []
    forms = [re.sub(r"^one (?=hundred|thousand|million)", "a ", form) for form in _say(part)]
    forms += [form.removesuffix("s") for form in forms if form.endswith(("dollars", "pounds"))]
    if len(fraction := part["fraction"] or "") == 2:
        whole, rest = _say_integer(part["number"].replace(",", ""))[0], _in_words(int(fraction))
        forms.append(f"{whole} {'oh ' * (fraction < '10')}{rest}" if int(fraction) else whole)
        if unit := _CURRENCIES.get(part["sign"]):
            main = f"{whole} {unit}{'s' * (whole != 'one')}"
            cents = f"{rest} {'pence' if unit == 'pound' else 'cents'}"
            amounts = [f"{main} and {cents}", f"{main} {cents}", f"{main} {rest}"]
            forms += [main] if not int(fraction) else [cents] if whole == "zero" else amounts
    return forms


def _is_inside_name(part: re.Match[str]) -> bool:
    """Return whether a full stop stands between words, as in "example.com" but not in "p.m."."""
    return bool(re.match(r"[a-z]{2}", part.string[part.end() :])) and part.start() > 1


def _say(part: re.Match[str]) -> list[str]:
    """Return the spoken forms of one part of a word, likeliest first."""
    if letters := part["letters"]:
        if title := TITLES.get(letters.lower()):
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
