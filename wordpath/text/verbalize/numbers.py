"""The ways in which a number is said. Each function returns them with the likeliest first."""

import re
from collections.abc import Sequence
from functools import lru_cache

_DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
_LONGEST_CARDINAL = 15  # A cardinal number has at most this many digits.
_YEARS = (range(1100, 2000), range(2010, 2100))  # These are usually said in pairs of digits.
_FINE_DENOMINATORS = (12, 16, 32, 64, 100, 1000)


@lru_cache(maxsize=4096)
def in_words(number: int, form: str = "cardinal") -> str:
    from num2words2 import num2words

    return str(num2words(number, to=form)).replace("-", " ").replace(",", "")


def cardinals(digits: str) -> list[str]:
    """Say a whole number as an amount, as in "a hundred and five"."""
    if len(digits := digits.replace(",", "")) > _LONGEST_CARDINAL:
        return one_by_one(digits)
    forms = [(british := in_words(int(digits))).replace(" and ", " "), british]
    forms += [re.sub(r"^one (?=hundred|thousand|[mb]illion)", "a ", form) for form in forms]
    return list(dict.fromkeys(forms))


def integers(digits: str, may_be_year: bool = False) -> list[str]:
    """Say a whole number as an amount, as a year or a room number, or digit by digit."""
    plain = digits.replace(",", "")
    if len(plain) > 1 and not int(plain[0]):
        return [*one_by_one(plain), *with_repeats([plain])]
    usual, *others = cardinals(plain)
    is_year = may_be_year and len(digits) == 4 and any(int(plain) in years for years in _YEARS)
    first = [*in_pairs(plain), usual] if is_year else [usual, *in_pairs(plain)]
    return list(dict.fromkeys([*first, *others, *one_by_one(plain), *with_repeats([plain])]))


def in_pairs(digits: str) -> list[str]:
    """Say three or four digits as in "seven forty seven", "nineteen oh five", "twelve hundred"."""
    if len(digits) not in (3, 4) or not int(digits[0]):
        return []
    high, low = divmod(int(digits), 100)
    return [f"{in_words(high)} {minutes(low) if low else 'hundred'}"]


def minutes(number: int) -> str:
    """Say the last two digits of a time, a year or a price, as in "oh five"."""
    return f"oh {in_words(number)}" if number < 10 else in_words(number)


def one_by_one(digits: str) -> list[str]:
    words = " ".join(_DIGITS[int(digit)] for digit in digits)
    return list(dict.fromkeys([words, words.replace("zero", "oh")]))


def with_repeats(groups: Sequence[str]) -> list[str]:
    """Say digits with "double" and "triple". There is no form unless a group has such a run."""
    said = ", ".join(one_by_one(group)[0] for group in groups)
    forms = [said, re.sub(r"\b(\w+) \1 \1\b", r"triple \1", said)]
    forms = [re.sub(r"\b(\w+) \1\b", r"double \1", form) for form in forms]
    forms = [x.replace(",", "") for x in forms if x != said and len("".join(groups)) > 2]
    return list(dict.fromkeys([*(form.replace("zero", "oh") for form in forms), *forms]))


def decimals(whole: str, fraction: str) -> list[str]:
    """Say a number with a decimal point. `whole` may be empty, as in ".5"."""
    wholes = integers(whole) if whole.strip("0") else ["zero", "", "oh", "nought"]
    wholes = wholes if whole else ["", "zero"]
    forms = [f"{x} point {rest}".strip() for rest in one_by_one(fraction) for x in wholes[:4]]
    if len(fraction) == 2 and whole:  # a time or a price with no sign, such as "4.30"
        number = int(fraction)
        forms.append(f"{wholes[0]} {minutes(number)}" if number else wholes[0])
        forms += [f"{wholes[0]} point {in_words(number)}"] * (number >= 10)
    return forms + [f"{wholes[0]} and a half"] * (fraction == "5" and bool(whole.strip("0")))


def ordinal(digits: str) -> str:
    return in_words(int(digits.replace(",", "")), "ordinal")


def fractions(top: int, bottom: int) -> list[str]:
    """Say a fraction, as in "three quarters". There is no form unless it is a usual one."""
    if not (0 < top < bottom and (bottom <= 10 or bottom in _FINE_DENOMINATORS)):
        return []
    name = in_words(bottom, "ordinal").removeprefix("one ")
    names = {2: ["half"], 4: ["quarter", name]}.get(bottom, [name])
    if top > 1:
        return [f"{in_words(top)} {each}s" for each in names]
    article = "an" if bottom == 8 else "a"
    forms = [f"{count} {each}" for each in names for count in ("one", article)]
    return forms + ["half", "half a"] * (bottom == 2)
