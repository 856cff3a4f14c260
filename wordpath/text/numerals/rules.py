"""The rules that write spoken expressions. Where a reading is unsure, the words stay.

At each word the rules are tried in order. A rule's function returns the written form, or None to
leave the words to later rules, or `UNSURE` to keep them as words.
"""

import re
from collections.abc import Callable, Iterator
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from wordpath.text.numerals import patterns as say
from wordpath.text.numerals.context import DIRECTION, FUNCTION_WORD, MONTH, STREET, Said
from wordpath.text.numerals.internet import EMAIL, WEB, email, web
from wordpath.text.numerals.patterns import digits, numeral, ordinal_numeral, short_number, value

UNSURE = ""
_LEAST_NUMERAL = 10  # Smaller numbers are written in words, unless they have a unit.
_SIGNS = {"dollar": "$", "euro": "\N{EURO SIGN}", "pound": "\N{POUND SIGN}"}
_PHONE_GROUPS = {7: (3, 4), 10: (3, 3, 4), 11: (1, 3, 3, 4)}
_SOUNDS_LIKE = {"to": "two", "too": "two", "for": "four"}
_OPTIONAL = re.compile(r"\d\d?(?:st|nd|rd|th| to \d\d?| [mb]illion)?")


class Expression(NamedTuple):
    """Some spoken words, and how they are written."""

    words: range
    text: str
    is_optional: bool  # Words would do as well, as they do for "twenty".


def _dotted(said: Said) -> str:
    """Write an IP address or a version."""
    return ".".join(map(short_number, re.split(",? (?:dot|point),? ", said.text)))


def _money(said: Said) -> str | None:
    amount, low, cents = numeral(said["amount"]), said["low"], said["cents"] or said["bare"]
    if said["bare"] and said.counts_something:  # "seven pounds ten ounces"
        return None
    if said["amount"] == "a" and not cents:
        return UNSURE
    if not amount or (cents and "." in amount) or (low and _shares_scale(low, said["amount"])):
        return UNSURE
    if said["unit"] == "pound" and not (cents or said.may_be_price):
        return None
    if re.fullmatch(r"\d{4}", amount):
        amount = f"{int(amount):,}"
    sign = _SIGNS[said["unit"]]
    start = f"{sign}{numeral(low)} {said['link']} " if low else ""
    return f"{start}{sign}{amount}" + (cents and f".{digits(cents):0>2}")


def _shares_scale(low: str, high: str) -> bool:
    """In "two to three hundred" the first number may be 2 or 200."""
    return (
        not numeral(low)
        or any(x in high and x not in low for x in ("thousand", "illion"))
        or ("hundred" in high and (value(low.partition("point")[0]) or 0) < 10)
    )


def _range(said: Said) -> str | None:
    low, high = said["low"], said["high"]
    if _shares_scale(low, high) and low != "zero":
        return UNSURE
    if not (first := numeral(low)) or not (last := numeral(high)):
        return None
    if said["link"] == "and" and not said.follows("between"):  # "five and twenty percent"
        return UNSURE
    if said["percent"]:
        return f"{first} {said['link']} {last}%"
    return f"{first} to {last}" if len(first + last) > 2 and said["link"] == "to" else None


def _measure(said: Said) -> str | None:
    if said.is_small_change:
        return UNSURE
    unit = "%" if said["unit"].startswith("per") else f" {said['unit']}"
    if not (number := numeral(said["number"])) or (said["half"] and not number.isdecimal()):
        return None
    return number + ".5" * bool(said["half"]) + unit


def _house(said: Said) -> str | None:
    """Write the number of a house. One word may count something, as in "one long road"."""
    is_clear = " " in said.text or said.follows("at|is|to")
    return short_number(said.text) if is_clear and not said.precedes(r" \w+s (?:down|up)") else None


def _house_and_street(said: Said) -> str | None:
    """Write both numbers, unless they can be divided in two ways, as "three fifty fifth" can."""
    words = said.text.split(" ")
    ways = [
        f"{short_number(house)} {_street_name(street)}"
        for house, street in ((" ".join(words[:x]), " ".join(words[x:])) for x in range(len(words)))
        if re.fullmatch(say.SHORT_NUMBER, house) and re.fullmatch(say.ORDINAL, street)
    ]
    if re.fullmatch(say.ORDINAL, said.text):
        return _street_name(said.text)
    return ways[0] if len(ways) == 1 else UNSURE


def _street_name(ordinal: str) -> str:
    return ordinal.title() if (value(ordinal) or 0) < _LEAST_NUMERAL else ordinal_numeral(ordinal)


def _time(said: Said) -> str | None:
    hour, minutes, half = value(said["hour"]) or 0, said["minutes"], said["half"].replace(" ", "")
    if not 1 <= hour <= 12 or (minutes and int(digits(minutes)) >= 60):
        return None
    if not (half or (minutes and said.is_time_of_day)):
        return None
    return f"{hour}{minutes and ':'}{digits(minutes)} {half}".strip()


def _year(said: Said) -> str | None:
    century, rest = value(said["century"]) or 0, said["rest"]
    if re.fullmatch(say.DECADE, rest):
        return f"{century}{value(rest)}s"
    if said.is_after_date:
        return digits(said.text)
    # "Fifteen twenty minutes" is a guess, and "nineteen ninety nine" may be a price.
    if said.follows("in|since|of|year") and not said.precedes(" (?:minutes|seconds|days|years)"):
        return digits(said.text)
    is_other = said.counts_something or said.may_be_price or said.follows("at|about")
    return digits(said.text) if century >= 17 and not is_other else None


def _digit_run(said: Said) -> str | None:
    """Write a telephone number or a code, unless it may be counting, a stutter or a guess."""
    text = said["digits"].replace(";", ",")
    is_singly = not re.search(f"{say.TWO_DIGITS}|hundred|thousand", text)
    if re.search(r"\b(?:to|too|for)\b", text):  # These are digits only if the length proves it.
        found = digits(re.sub(r"\w+", lambda x: _SOUNDS_LIKE.get(x[0], x[0]), text))
        if not is_singly or len(found) < 4:
            return None
        return _telephone(found, said) if len(found) == 10 or said["plus"] else UNSURE
    found = digits(text)
    is_long = len(found) in (10, 11) or (len(found) > 6 and is_singly) or said["plus"]
    if re.fullmatch(say.CARDINAL, text) or re.fullmatch("[oh ,]+", text) or len(found) < 3:
        return None
    if said.counts_something and not (is_singly or is_long):  # "order twelve fifty pound bags"
        return None
    if not (is_long or said.is_code):
        is_dialled = said.follows("call|dial|text|ring|on") and is_singly
        is_clear = is_singly and "," not in text and (len(found) > 3 or found[1] == "0")
        if not (is_dialled or (is_clear and len({*found}) > 1) or _is_local_number(text, found)):
            return None
    # "Nine hundred four" may be 9004 or 904, which only the length of a whole number can tell.
    rounds, is_whole = re.findall("hundred|thousand", text), len(found) == 10 + (found[0] == "1")
    if rounds and (len(rounds) > 1 or not is_whole):
        return None
    is_counting = {int(b) - int(a) for a, b in pairwise(found)} in ({1}, {-1})
    is_list = not is_singly and not re.search(f"{say.DIGIT},? {say.DIGIT}", text)
    return None if (is_counting or is_list) and not said.is_code else _telephone(found, said)


def _is_local_number(text: str, found: str) -> bool:
    return len(found) == 7 and bool(re.match(f"(?:{say.REPEATED} ){{2}}{say.REPEATED}", text))


def _telephone(found: str, said: Said) -> str:
    """Group the digits as in North America, if their count and the words before them allow."""
    sizes, plus = _PHONE_GROUPS.get(len(found), ()), "+" * bool(said["plus"])
    is_other = said.is_code and not said.is_near(r"phone|mobile|cell|fax|call|reach|\w\wy number")
    if not sizes or is_other or found[0] == "0" or (len(found) == 11) != (found[0] == "1"):
        return plus + found
    rest = iter(found)
    return plus + "-".join("".join(next(rest) for _ in range(size)) for size in sizes)


def _date(said: Said) -> str | None:
    if (value(said["day"]) or 0) > 31 or (said.text.startswith(said["month"]) > said.may_be_month):
        return None
    text = said.text.replace(said["day"], ordinal_numeral(said["day"]))
    comma = "," * said.precedes(f" (?:nineteen|twenty|two thousand) {say.COUNTING_WORD}")
    return text.replace(said["month"], said["month"].title()) + comma


def _decimal(said: Said) -> str | None:
    """There is no decimal in "at one point two of them left" or "at this point one may ask"."""
    if said.text.startswith("point"):
        is_clear = re.match(f"point (?:{say.ZERO}|{say.DIGIT} {say.DIGIT})", said.text)
        if said.follows(r"the|this|that|a|my|your|some|which|good") or not (
            is_clear or said.counts_something
        ):
            return None
    elif said.text.startswith("one point") and said.follows("at"):
        return UNSURE
    return numeral(said.text)


def _ordinal(said: Said) -> str:
    """A fraction such as "a tenth", and a time such as "a thirty second wait", keep their words."""
    is_fraction = said.follows("a|an") or ("dredth" in said.text and said.precedes(" of"))
    is_rank = said.precedes(
        r"$|,| (?:of|in|at|on|and|floor|birthday|anniversary|century|place|time|year|day"
        r"|president)\b"
    )
    is_unclear = is_fraction or (said.text.endswith("second") and not is_rank)
    is_small = (value(said.text) or 0) < _LEAST_NUMERAL
    return UNSURE if is_unclear or is_small else ordinal_numeral(said.text)


def _cardinal(said: Said) -> str | None:
    is_split = " and " in said.text and said.follows("between") and not said.precedes(" and")
    is_vague = said.text.startswith("a ") and said.text.count(" ") == 1  # "a thousand thanks"
    is_small = (value(said.text) or 0) < _LEAST_NUMERAL
    return (
        UNSURE if is_split or is_vague or is_small or said.is_small_change else numeral(said.text)
    )


class _Rule(NamedTuple):
    pattern: str
    write: Callable[[Said], str | None]
    ends_number: bool = False  # If it is true, another number may follow at once.


_PAIR_OR_DIGIT = f"(?:{say.TWO_DIGITS}|{say.REPEATED}(?: hundred| thousand)?)"
_NAMED_STREET = rf"(?:(?!{FUNCTION_WORD}|{say.COUNTING_WORD}|{say.DAY_TH})[a-z']+ ){{1,2}}{STREET}"
_CENTS = (
    rf"(?:,? (?:and |in |an )?(?P<cents>{say.UNDER_100}) (?:cents?|pence|p)\b"
    f"| (?P<bare>{say.LAST_PAIR}))"
)
_AMOUNT = f"(?:(?P<low>{say.NUMBER}) (?P<link>to|or) )?(?P<amount>{say.NUMBER}|a)"
_CURRENCY = rf"(?P<unit>{'|'.join(_SIGNS)})s?\b"
_PERCENT = r"per ?cent\b"
_HALF = "(?P<half> and a half)"
_RANGE = f"(?P<low>{say.NUMBER}) (?P<link>to|or|and(?= \\S+ per)) (?P<high>{say.NUMBER})"
_HOUR = f"(?P<hour>{say.UNIT}|{say.TEEN})"
_RULES = (
    _Rule(EMAIL, email, ends_number=True),
    _Rule(WEB, web, ends_number=True),
    _Rule(f"{say.SHORT_NUMBER}(?:,? (?:dot|point),? {say.SHORT_NUMBER}){{2,}}", _dotted),
    _Rule(f"{_AMOUNT} {_CURRENCY}{_CENTS}?", _money),
    _Rule(f"{_RANGE}(?P<percent> {_PERCENT})?", _range),
    _Rule(
        rf"(?P<number>{say.NUMBER}){_HALF}? (?P<unit>{_PERCENT}|cents\b)",
        _measure,
        ends_number=True,
    ),
    _Rule(f"(?:{say.SHORT_NUMBER} )?{say.ORDINAL}(?= {STREET})", _house_and_street),
    _Rule(f"{say.SHORT_NUMBER}(?= {DIRECTION} {say.ORDINAL} {STREET}| {_NAMED_STREET})", _house),
    _Rule(rf"{_HOUR}(?: (?P<minutes>{say.LAST_PAIR}))?(?: (?P<half>[ap] ?m)\b)?", _time),
    _Rule(f"(?P<century>{say.TEEN}|twenty) (?P<rest>{say.LAST_PAIR}|{say.DECADE})", _year),
    *(  # The longest run is tried first: across words that sound like digits, and across pauses.
        _Rule(f"(?P<plus>plus )?(?P<digits>{_PAIR_OR_DIGIT}(?:{x} {_PAIR_OR_DIGIT})+)", _digit_run)
        for x in ("[,;]?(?: to| too| for)?", "[,;]?", "")
    ),
    _Rule(f"(?P<month>{MONTH}) (?:the )?(?P<day>{say.DAY_TH})", _date, ends_number=True),
    _Rule(f"(?P<day>{say.DAY_TH}) of (?P<month>{MONTH})", _date, ends_number=True),
    _Rule(f"{say.DECIMAL}(?: {say.SCALE})?", _decimal),
    _Rule(say.ORDINAL, _ordinal),
    _Rule(say.CARDINAL, _cardinal),
)
# A run that no rule can write is passed over whole, and so is any other word.
_UNWRITTEN = (
    rf"(?:{say.COUNTING_WORD}(?:;? (?:(?:oh|o|point|double|triple|(?<=dred )and|(?<=sand )and) )*"
    rf"(?:{say.COUNTING_WORD}|{say.ORDINAL}))*\S*|\S+)"
)


@cache
def _compiled() -> list[tuple[re.Pattern[str], Callable[[Said], str | None]]]:
    """The patterns are long, so they are compiled only once a text holds a number."""
    return [
        (re.compile(f"(?:{pattern})(?![\\w'-])" + f"(?!{say.GOES_ON})" * (not ends_number)), write)
        for pattern, write, ends_number in _RULES
    ] + [(re.compile(_UNWRITTEN), lambda said: UNSURE)]


def expressions(sentence: str) -> Iterator[Expression]:
    """Yield the expressions of a sentence in spoken words, which single spaces separate.

    A comma after a word separates numbers. A semicolon marks a pause, which may or may not, so
    no expression ends at one. Only a run of digits or an address goes on across either.
    """
    place, index, is_plain = 0, 0, not re.search(rf"\b(?:{say.NUMBER_WORD}|dot\b)", sentence)
    while place < len(sentence) and not is_plain:
        match, text = next(_written(sentence, place))
        words = range(index, index := index + match[0].count(" ") + 1)
        if text:
            yield Expression(words, text, bool(_OPTIONAL.fullmatch(text)))
        place = (sentence + " ").index(" ", match.end()) + 1


def _written(sentence: str, place: int) -> Iterator[tuple[re.Match[str], str]]:
    for pattern, write in _compiled():
        if (match := pattern.match(sentence, place)) and (text := write(Said(match))) is not None:
            yield match, text
