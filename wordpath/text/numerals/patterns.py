"""Patterns for the ways in which numbers are said, and the values of what they match."""

import re


def _one_of(words: str) -> str:
    """Return a pattern for whole words. The longer are tried first."""
    return rf"(?:{'|'.join(sorted(words.split(), key=len, reverse=True))})\b"


_UNITS = "one two three four five six seven eight nine"
_TEENS = "ten eleven twelve thirteen fourteen fifteen sixteen seventeen eighteen nineteen"
_TENS = "twenty thirty forty fifty sixty seventy eighty ninety"
_UNITS_TH = "first second third fourth fifth sixth seventh eighth ninth"
_TEENS_TH = "tenth eleventh twelfth " + " ".join(f"{x}th" for x in _TEENS.split()[3:])
_TENS_TH = " ".join(f"{x[:-1]}ieth" for x in _TENS.split())
_DECADES = " ".join(f"{x[:-1]}ies" for x in _TENS.split())
_SCALES = {"thousand": 10**3, "million": 10**6, "billion": 10**9, "trillion": 10**12}
_REPEATS = {"double": 2, "triple": 3, "treble": 3}

_VALUES = {
    word: value
    for values, lists in (
        (range(1, 20), (f"{_UNITS} {_TEENS}", f"{_UNITS_TH} {_TEENS_TH}")),
        (range(20, 100, 10), (_TENS, _TENS_TH, _DECADES)),
    )
    for words in lists
    for word, value in zip(words.split(), values, strict=True)
} | {"a": 1, "and": 0, "zero": 0, "oh": 0, "o": 0, "nought": 0}

UNIT, TEEN, TENS, DECADE = map(_one_of, (_UNITS, _TEENS, _TENS, _DECADES))
ZERO, SCALE = _one_of("zero oh o nought"), _one_of(" ".join(_SCALES))
DIGIT = f"(?:{UNIT}|{ZERO})"
REPEATED = f"(?:{_one_of(' '.join(_REPEATS))} )?{DIGIT}"
TWO_DIGITS = f"(?:{TENS}(?: {UNIT})?|{TEEN})"
LAST_PAIR = f"(?:{TWO_DIGITS}|{ZERO} {UNIT})"  # This ends a time, a year or a price.
UNDER_100 = f"(?:{TWO_DIGITS}|{UNIT})"
_HUNDREDS = rf"(?:{UNDER_100}|a) hundred\b(?: (?:and )?{UNDER_100})?"
_GROUP = f"(?:{_HUNDREDS}|{UNDER_100})"
CARDINAL = f"(?:(?:{_GROUP}|a) {SCALE}(?: (?:and )?{_GROUP}(?: {SCALE})?)*|{_GROUP})"
DECIMAL = f"(?:(?:{CARDINAL}|{ZERO}) )?point(?: {TWO_DIGITS}|(?: {DIGIT})+)"
NUMBER = rf"(?:{DECIMAL}(?: {SCALE})?|{CARDINAL}|zero\b)"
# A house or a byte may also be said as "seven three three" or "seven thirty three".
SHORT_NUMBER = f"(?:{CARDINAL}|{UNDER_100} {LAST_PAIR}|{REPEATED}(?: {REPEATED})*)"

UNIT_TH = _one_of(_UNITS_TH)
DAY_TH = f"(?:(?:{TENS} )?{UNIT_TH}|{_one_of(f'{_TEENS_TH} {_TENS_TH}')})"
_SCALE_TH = _one_of("hundredth thousandth")
ORDINAL = rf"(?:(?:{UNIT} |a )?hundred (?:and )?{DAY_TH}|(?:{UNDER_100} )?{_SCALE_TH}|{DAY_TH})"

_COUNTING = f"{_UNITS} {_TEENS} {_TENS} zero hundred {' '.join(_SCALES)}"
_PARTS = f"{_UNITS_TH} {_TEENS_TH} {_TENS_TH} hundredth thousandth millionth".split()
COUNTING_WORD = _one_of(_COUNTING)
NUMBER_WORD = f"(?:{COUNTING_WORD}|{_one_of(' '.join(_PARTS))})"
# Half an expression in digits would say something else, so none may end before one of these.
GOES_ON = ";| (?:{}|(?:{}|point) {}|and (?:a|{}) (?:half|quarter|third)s?\\b)".format(
    _one_of(
        f"{_COUNTING} {_DECADES} hundreds thousands millions {' '.join(_PARTS)} "
        + " ".join(f"{x}s" for x in _PARTS if x != "second")
    ),
    _one_of(f"oh o {' '.join(_REPEATS)}"),
    DIGIT,
    UNIT,
)


def value(said: str) -> int | None:
    """Return the value of a cardinal or an ordinal, or None if its scales do not descend."""
    total, group, last_scale = 0, 0, 10**15
    for word in said.split():
        if word.startswith("hundred"):
            if group >= 10 and total:  # "twelve hundred" cannot follow "one thousand"
                return None
            group = (group or 1) * 100
        elif scale := _SCALES.get(word.removesuffix("th")):
            if (group or 1) * scale >= last_scale:
                return None
            total, group, last_scale = total + (group or 1) * scale, 0, scale
        else:
            group += _VALUES[word]
    return total + group


def digits(said: str) -> str:
    """Return the digits of a number that is said singly or in pairs, as in "double oh, twelve"."""
    found = ""
    for repeat, part in re.findall(rf"(?:({'|'.join(_REPEATS)}) )?({TWO_DIGITS}|\w+)", said):
        zeros = {"hundred": "00", "thousand": "000"}.get(part)
        found += zeros or str(value(part)) * _REPEATS.get(repeat, 1)
    return found


def short_number(said: str) -> str:
    """Return the digits of a `SHORT_NUMBER`."""
    return str(value(said) or "") if re.fullmatch(CARDINAL, said) else digits(said)


def numeral(said: str) -> str | None:
    """Write a `NUMBER`, such as 1,450, 0.03 or 3.5 million."""
    rest, _, last = said.rpartition(" ")
    is_round = last in _SCALES and not re.search(SCALE, rest)
    if is_round and (last != "thousand" or "point" in rest):
        return (count := numeral(rest)) and f"{count} {last}"
    whole, point, fraction = said.partition("point")
    if (number := value(whole)) is None:
        return None
    is_like_year = 1000 <= number < 2100 and not point and "hundred" not in said
    return f"{number:{'' if is_like_year else ','}}" + (point and f".{digits(fraction)}")


def ordinal_numeral(said: str) -> str:
    number = value(said) or 0
    ending = {1: "st", 2: "nd", 3: "rd"}.get(number % 10 * (number % 100 not in (11, 12, 13)), "th")
    return f"{number:,}{ending}"
