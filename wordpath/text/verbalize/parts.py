"""Cutting a written word into parts, such as an amount or a date, and saying each part.

A rule has a pattern and a function. At each place in the word, the first rule applies whose pattern
matches and whose function has a spoken form for it.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator
from itertools import chain, product
from typing import NamedTuple

from wordpath.text.scripts import MARK
from wordpath.text.verbalize import numbers, tables

_WHOLE = r"(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)"
_NUMBER = rf"(?:(?P<whole>{_WHOLE})|(?<![\w.])(?=\.\d))(?:\.(?P<fraction>\d+))?"
_CURRENCY = f"[{''.join(tables.CURRENCIES)}]"
_SCALE = "|".join(tables.SCALES)
_SHORT_SCALE = "|".join(sorted(tables.SHORT_SCALES, key=len, reverse=True))
_DASH = "[-\u2013]"
_HALF_OF_DAY = r"(?i) ?[ap]\.?m\b"
_NO_LETTER = r"(?![^\W\d_]|'\w)"
_UNIT = "|".join(map(re.escape, sorted(tables.UNITS, key=len, reverse=True)))
_MONTH = "|".join(f"{x[:3]}(?:{x[3:]})?" for x in tables.MONTHS) + "|sept"

_ENDS_IN_NUMBER = re.compile(rf"(?:\b\d+|\b(?:{_SCALE}))[- ]?$")
_ENDS_IN_ONE = re.compile(r"(?:(?<![\d.,/])1|\b1/\d+)[- ]?$")
_ENDS_IN_MONEY = re.compile(rf"({_CURRENCY})[\d.,]*(?:{_DASH}[\d.,]*)?\d[- ]$")
_ENDS_IN_MONTH = re.compile(rf"\b(?!may|mar)(?i:{_MONTH})\.? $")
_STARTS_WITH_MONTH = re.compile(rf" (?!may|mar)(?i:{_MONTH})\b")
_STARTS_WITH_SCALE = re.compile(rf"(?:{_DASH}[\d.,]+)?[- ](?i:{_SCALE})\b")
_STARTS_WITH_UNIT = re.compile(rf" ?(?:(?!s)(?:{_UNIT}){_NO_LETTER}|%|{_CURRENCY})")


class _Found(NamedTuple):
    """A rule's match, with the text on either side of it. That includes the neighbouring words."""

    match: re.Match[str]
    before: str
    after: str


def _telephone(found: _Found) -> list[str]:
    groups = re.findall(r"\d+", found.match[0])
    if len(groups) == 1 and found.match[0].endswith(")") and not re.match(r" \d{3}", found.after):
        return []  # This is a number in brackets, not an area code.
    plain = numbers.one_by_one("".join(groups))
    forms = [*plain, *numbers.with_repeats(groups)]
    if len(groups) <= 5:
        by_digit = map(numbers.one_by_one, groups)
        by_pair = ([numbers.one_by_one(x)[-1], *numbers.in_pairs(x)] for x in groups)
        forms += map(" ".join, chain(product(*by_digit), product(*by_pair)))
    forms.append(" ".join(numbers.integers(x)[0] for x in groups))
    if len(groups) == 2:  # "500-1000" is rather a range
        span = " to ".join(numbers.integers(x)[0] for x in groups)
        forms.insert(0 if all(x.endswith("0") for x in groups) else len(forms), span)
    return ["plus " * found.match[0].startswith("+") + form for form in forms]


def _date(found: _Found) -> list[str]:
    first, second, last = re.findall(r"\d+", found.match[0])
    year, orders = (first, [(second, last)]) if len(first) == 4 else (last, [(first, second)])
    if len(first) < 4:  # Americans put the month first, but do not write dates with full stops
        orders.insert(0 if "." in found.match[0] else 1, (second, first))
    years = numbers.integers(year, may_be_year=True)[:3]
    forms = []
    for in_year, (month, day) in product(years, orders):
        if 1 <= int(month) <= 12 and 1 <= int(day) <= 31:
            name, nth = tables.MONTHS[int(month) - 1], numbers.ordinal(day)
            forms += [f"{name} {nth} {in_year}", f"the {nth} of {name} {in_year}"]
    as_written = " ".join(numbers.integers(x, may_be_year=True)[0] for x in (first, second, last))
    return [*forms, as_written] if forms else []


def _time(found: _Found) -> list[str]:
    hour, minute = numbers.in_words(int(found.match["hour"])), int(found.match["minute"])
    if minute:
        return [f"{hour} {numbers.minutes(minute)}"]
    if re.match(_HALF_OF_DAY, found.after):
        return [hour, f"{hour} o'clock"]
    return [f"{hour} o'clock", hour, f"{hour} hundred"]


def _money(found: _Found) -> list[str]:
    match = found.match
    whole, fraction = match["whole"] or "", match["fraction"] or ""
    amounts = numbers.decimals(whole, fraction) if fraction else numbers.integers(whole)
    if _STARTS_WITH_SCALE.match(found.after):  # the currency is said after "million"
        return amounts
    (one, many), small_unit = tables.CURRENCIES[match["sign"]]
    if scale := match.groupdict().get("scale"):
        scaled = (f"{x} {tables.SHORT_SCALES[scale.lower()]}" for x in amounts[:3])
        return [f"{x} {unit}".strip() for x in scaled for unit in (many, one, "")]
    named = [f"{x} {one if x == 'one' else many}" for x in amounts]
    if len(fraction) != 2:
        return named + [f"{x} {one}" for x in amounts[:2]] + ["a " + one] * (amounts[0] == "one")
    small = f"{(rest := numbers.in_words(int(fraction)))} {small_unit[rest != 'one']}"
    if not whole.strip("0"):
        return [small, *named[:1]]
    counts = numbers.integers(whole)[:3]
    mains = [f"{x} {one if x == 'one' else many}" for x in counts] + [f"a {one}"] * (whole == "1")
    if not int(fraction):
        return [*mains, *named[:1]]
    endings = [f"and {small}", small, rest][:: -1 if one in ("pound", "euro") else 1]
    bare = f"{counts[0]} {numbers.minutes(int(fraction))}"
    first, *others = ([f"{main} {ending}" for ending in endings] for main in mains)
    return [*first, bare, named[0], *(form for each in others for form in each)]


def _money_range(found: _Found) -> list[str]:
    """Say the first amount of "$5-$10" or "$5-10". The currency is said after the second."""
    whole, fraction = found.match["whole"] or "", found.match["fraction"]
    return numbers.decimals(whole, fraction) if fraction else numbers.integers(whole)


def _decade(found: _Found) -> list[str]:
    digits = found.match["digits"]
    forms = [x for x in numbers.integers(digits, may_be_year=True)[:2] if "zero" not in x]
    plurals = [re.sub("y$", "ie", form) + "s" for form in forms]
    return plurals + [f"{form} seconds" for form in forms[:1] if len(digits) < 4]


def _ordinal(found: _Found) -> list[str]:
    digits = found.match["digits"].replace(",", "")
    forms = [(nth := numbers.ordinal(digits)).replace(" and ", " "), nth]
    if len(digits) > 2:  # a house number that runs into its street, as in "7331st"
        for house, rest in ((digits[:-n], digits[-n:]) for n in (1, 2)):
            heads = numbers.one_by_one(house)[:1] + numbers.in_pairs(house)
            forms += [f"{head} {numbers.ordinal(rest)}" for head in heads]
    if _STARTS_WITH_MONTH.match(found.after):
        forms += [f"{nth} of", f"the {nth} of"]
    return forms + [f"the {nth}"] * bool(_ENDS_IN_MONTH.search(found.before))


def _fraction(found: _Found) -> list[str]:
    top, bottom = int(found.match["top"]), int(found.match["bottom"])
    forms = numbers.fractions(top, bottom)
    # A whole number precedes it, as in "2 1/2".
    if forms and re.search(r"(?<![\d/])\d+[- ]$", found.before):
        forms = [f"and {x}" for x in sorted(forms, key=lambda x: x[:2] != "a ")[:3]] + forms[:1]
    first, second = (numbers.integers(found.match[x], True)[0] for x in ("top", "bottom"))
    forms += [" ".join([first, *link, second]) for link in ((), ["over"], ["out of"], ["slash"])]
    is_date = 1 <= top <= 12 and 1 <= bottom <= 31
    return forms + [f"{tables.MONTHS[(top - 1) % 12]} {numbers.ordinal(str(bottom))}"] * is_date


def _number(found: _Found) -> list[str]:
    whole, fraction = found.match["whole"] or "", found.match["fraction"]
    # The amount ends a range of prices, as in "$5-10".
    if money := re.search(rf"({_CURRENCY})[\d.,]+{_DASH}$", found.before):
        return next(parts(money[1] + found.match[0], "", found.after))
    if fraction:
        forms = numbers.decimals(whole, fraction)
        is_time = bool(re.match(_HALF_OF_DAY, found.after))
        return sorted(forms, key=lambda form: is_time and "point" in form)
    forms = numbers.integers(whole, may_be_year=not _STARTS_WITH_UNIT.match(found.after))
    if len(whole) > 2 or not 1 <= int(whole) <= 31:
        return forms
    nth = numbers.ordinal(whole)
    if _ENDS_IN_MONTH.search(found.before):
        return [nth, f"the {nth}", *forms]
    is_day = _STARTS_WITH_MONTH.match(found.after)
    return [f"the {nth} of", f"{nth} of", nth, *forms] if is_day else forms


def _dash(found: _Found) -> list[str]:
    """Say a dash as a minus sign before a number, or as "to" between two."""
    if re.match(rf"{_CURRENCY}?\.?\d", found.after):
        if re.search(r"(?:^|[\s(\[=])$", found.before):
            return ["minus", "negative"]
        if re.search(r"[\d%]$", found.before) and not re.match(r"\d+/\d", found.after):
            return ["to", "", "through", "minus", "dash"]
    low, high = re.search(r"(\d{1,9}) $", found.before), re.match(r" (\d{1,9})", found.after)
    return ["to", "minus"] if low and high and int(low[1]) < int(high[1]) else []


def _unit(found: _Found) -> list[str]:
    short, is_counted = found.match[0], _ENDS_IN_NUMBER.search(found.before)
    names = [*tables.UNITS[short]][:: 1 if _ENDS_IN_ONE.search(found.before) else -1]
    if not short.isalpha():
        shortened = [names[0].split()[0]] * short.startswith("\N{DEGREE SIGN}")
        return names + shortened if is_counted or short in tables.PLAIN_UNITS else []
    spelled = [short, " ".join(short)]
    if is_counted:
        scale = tables.SHORT_SCALES.get(short)
        return [*names, *([scale] if scale else []), *spelled]
    return spelled + names if short in tables.PLAIN_UNITS else []


def _letters(found: _Found) -> list[str]:
    word, lower = found.match[0], found.match[0].lower()
    is_acronym = word.isupper() and word.isalpha() and 2 <= len(word) <= 5
    forms = [word, " ".join(word)] if is_acronym else [word.replace(".", " ")]
    if lower in tables.SCALES and (money := _ENDS_IN_MONEY.search(found.before)):
        one, many = tables.CURRENCIES[money[1]].unit
        return [f"{word} {many}", f"{word} {one}", word]
    if re.search(r"\d$", found.before) and lower in tables.SHORT_SCALES:
        return [*forms, tables.SHORT_SCALES[lower]][:: -1 if lower in ("k", "mn", "bn") else 1]
    if re.search(r"\d ?$", found.before) and lower in ("am", "pm"):
        return [" ".join(word), word]
    if lower in tables.BEFORE_NUMBER and re.match(r"\. ?\d", found.after):
        return [tables.BEFORE_NUMBER[lower], *forms]
    if re.search(r"\d(?:st|nd|rd|th)? $", found.before) or re.match(r"\.? \d", found.after):
        months = [x for x in tables.MONTHS if lower in (x[:3], x[:4]) and not word.islower()]
        forms = months + forms
    full = tables.ABBREVIATIONS.get(lower, [])
    follows_name = re.search(r"\b[A-Z\d]\w* $", found.before) and not re.match(
        r"\.? [A-Z]", found.after
    )
    full = full[::-1] if lower in tables.ADDRESS_ENDINGS and follows_name else full
    return forms + full if is_acronym and lower not in tables.TITLES else full + forms


def _sign(found: _Found) -> list[str]:
    sign = found.match[0]
    if sign == "#" and re.match(r"\d", found.after):
        return ["number"]
    if sign == "." and re.match(r"[a-z]{2}", found.after) and re.search(r"\w\w$", found.before):
        return ["", "dot"]
    if sign == "." and re.match(r"\d", found.after) and re.search(r"\d$", found.before):
        return ["point", "dot", ""]
    if sign == "/" and re.match(r"\w", found.after) and re.search(r"\w$", found.before):
        return ["per", "a", ""] if re.search(r"\d\w{0,3}$", found.before) else ["", "slash", "or"]
    if sign == "~" and re.match(rf"{_CURRENCY}?\d", found.after):
        return ["about", "approximately"]
    is_silent = unicodedata.category(sign)[0] in "PZ" and sign != "#"
    return tables.SIGNS.get(sign, ["" if is_silent else sign])


_RULES: list[tuple[re.Pattern[str], Callable[[_Found], list[str]]]] = [
    (re.compile(pattern), say)
    for pattern, say in (
        (r"(?:\d{4}-\d\d-\d\d|\d\d?([/.-])\d\d?\1\d{4}|\d\d?/\d\d?/\d\d)(?![\d/-])", _date),
        (
            r"(?:\+?(?:\d{1,3}[-.]?)?\(\d{2,4}\)[-.]?[\d-]*|\+?\d{1,5}(?:-\d{2,5}){2,}|"
            r"\d{3}\.\d{3}\.\d{4}|\d{3}-\d{4}|\+\d{7,15})(?![\d,]\d)",
            _telephone,
        ),
        (r"(?P<hour>\d\d?):(?P<minute>\d\d)(?!\d)", _time),
        (rf"{_CURRENCY}{_NUMBER}(?={_DASH}{_CURRENCY}?\d)", _money_range),
        (rf"(?P<sign>{_CURRENCY}){_NUMBER}(?:(?P<scale>(?i:{_SHORT_SCALE})){_NO_LETTER})?", _money),
        (rf"{_NUMBER}(?P<sign>{_CURRENCY})", _money),
        (r"(?P<digits>[1-9]\d{0,2}0)'?s\b", _decade),
        (r"(?P<digits>\d{1,3}(?:,\d{3}){1,3}|\d{1,14})(?i:st|nd|rd|th)\b", _ordinal),
        (r"(?P<top>\d{1,9})/(?P<bottom>\d{1,9})(?![\d/])", _fraction),
        (_NUMBER, _number),
        (_DASH, _dash),
        (rf"(?:{_UNIT}){_NO_LETTER}(?!\.[a-z])", _unit),
        (rf"(?i:e\.g|i\.e)\b|(?:[^\W\d_\u00b2\u00b3]|{MARK})+(?:'[^\W\d_]+)*", _letters),
        (r"(?s:.)", _sign),
    )
]
_CONTEXT_CHARACTERS = 40


def parts(word: str, before: str, after: str) -> Iterator[list[str]]:
    """Yield the spoken forms of each part of a word, likeliest first. A silent form is empty.

    `before` and `after` are the text on either side of the word, with their spaces.
    """
    text, place, end = before + word + after, len(before), len(before) + len(word)
    while place < end:
        for pattern, say in _RULES:
            if match := pattern.match(text, place, end):
                left = text[max(place - _CONTEXT_CHARACTERS, 0) : place]
                if forms := say(_Found(match, left, text[match.end() :][:_CONTEXT_CHARACTERS])):
                    yield list(dict.fromkeys(forms))
                    place = match.end()
                    break
