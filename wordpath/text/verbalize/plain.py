"""The plain form of a text in any language: lower case, no punctuation, and numbers in words."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

from wordpath.text.languages import Language
from wordpath.text.scripts import MARK, is_unspaced, regularized
from wordpath.text.verbalize.signs import with_sign
from wordpath.text.verbalize.words import in_context, is_amount, said

_WORD = re.compile(
    rf"\d+(?:[.,:]\d+)+|(?:[^\W_]|{MARK}|[\u200c\u200d])+(?:'(?:[^\W_]|{MARK})+)*|[%$€£¥+=]"
)
_SIGNED = re.compile(
    r"(?P<first>[%$€£¥])?(?P<numeral>\d+(?:[.,:]\d+)*)(?: ?(?P<last>[%$€£¥°]))?"
    r"|(?P<alone>[%$€£¥+=°])"
)
_ORDINAL = re.compile(
    r"\b([0-9]{1,4})(?:er|re|\u00e8me|e|ste|de|\.?[\u00ba\u00aa]|-[\u0430-\u044f]{1,2})\b"
)
_DEGREES = re.compile(r"° ?C\b|\u2103")
_WHOLE_NUMBER = re.compile(r"0|[1-9][0-9]{0,11}|[1-9][0-9]{0,2}(?:[.,][0-9]{3}){1,3}")
_LIBRARY_NAMES = {"sr": "sr_Latn", "zh": "zh_CN"}
_DECIMAL = re.compile(r"([0-9]{1,9})[.,]([0-9]{1,6})")
_YEARS = range(1100, 2000)  # some languages say these in hundreds
_DOTLESS_I = ("tr", "az")
_TRADITIONAL_NUMBERS = str.maketrans("万亿点负欧镑两", "萬億點負歐鎊兩")
_SERBIAN_LATIN = dict(
    zip(
        "абвгдђежзијклљмнњопрстћуфхцчџш",
        "a b v g d đ e ž z i j k l lj m n nj o p r s t ć u f h c č dž š".split(),  # noqa: SIM905
        strict=True,
    )
)
_SERBIAN_CYRILLIC = {latin: cyrillic for cyrillic, latin in _SERBIAN_LATIN.items()}
# num2words2 has more languages. These are Chinese and those that it took from num2words.
_SPELLED = {
    "am", "ar", "az", "be", "bn", "ca", "ce", "cs", "cy", "da", "de", "en", "eo", "es", "fa",
    "fi", "fr", "he", "hu", "id", "is", "it", "ja", "kn", "ko", "lt", "lv", "nl", "no", "pl",
    "pt", "ro", "ru", "sk", "sl", "sr", "sv", "te", "tet", "tg", "th", "tr", "uk", "vi", "zh",
}  # fmt: skip


def plain_words(written: Sequence[str], language: Language) -> list[list[str]]:
    """Return the spoken words for each written word of a text.

    Outside English, numbers are spelled out in their dictionary form, and only in the languages of
    `_SPELLED`.
    """
    if not language.is_english:
        texts = _chinese_years(written) if language.code == "zh" else written
        plain = (_plain(word, language.code, before) for before, word in pairwise(["", *texts]))
        return [[_in_script(word, language) for word in words] for words in plain]
    words = list(written)
    for place in range(len(words) - 1):
        if is_amount(both := " ".join(words[place : place + 2])):  # "$5 million"
            *number, currency = _english(both)
            words[place : place + 2] = " ".join(number), currency
    return [_english(word) for word in in_context(words)]


def number_words(number: float, code: str, form: str = "cardinal") -> str | None:
    """Return a number in the words of a language, or None if they are not known."""
    from num2words2 import num2words

    if code in _SPELLED:
        with suppress(Exception):  # each language fails in its own way past its range
            is_year = number in _YEARS and code in ("de", "nl") and form == "cardinal"
            name = _LIBRARY_NAMES.get(code, code)
            return str(num2words(number, lang=name, to="year" if is_year else form))
    return None


def _in_script(word: str, language: Language) -> str:
    """Put a word in the script that was asked for. Numbers are spelled in the library's own."""
    if language.script == "hant":
        return word.translate(_TRADITIONAL_NUMBERS)
    if (language.code, language.script) == ("sr", "latn"):
        return "".join(_SERBIAN_LATIN.get(letter, letter) for letter in word)
    if (language.code, language.script) == ("sr", "cyrl") and not re.search("[qwxy]", word):
        return re.sub("lj|nj|d\u017e|.", lambda x: _SERBIAN_CYRILLIC.get(x[0], x[0]), word)
    return word


def _chinese_years(written: Sequence[str]) -> list[str]:
    """Set apart the digits of each year, since they are said one by one."""
    return [
        " ".join(word) if re.fullmatch(r" ?\d{4}", word) and after.startswith("\u5e74") else word
        for word, after in pairwise([*written, ""])
    ]


def _english(written: str) -> list[str]:
    readings = said(written)
    return [word.lower() for word in readings[0]] if readings else _plain(written, "")


def _plain(written: str, code: str, before: str = "") -> list[str]:
    if code in _DOTLESS_I:
        written = written.replace("I", "\u0131").replace("\u0130", "i")
    text = regularized(written)
    if code in _SPELLED:
        text = _ORDINAL.sub(lambda x: number_words(int(x[1]), code, "ordinal") or x[0], text)
        text = _SIGNED.sub(lambda x: f" {_signed(x, code, before)} ", _DEGREES.sub("\u00b0", text))
    words = _WORD.findall(text.lower())
    return ["".join(words)] if any(map(is_unspaced, [written, *words[:1]])) and words else words


def _signed(match: re.Match[str], code: str, before: str) -> str:
    """Say a number with any sign beside it, or a sign whose number is the word `before`."""
    numeral, sign = match["numeral"] or "", match["first"] or match["last"] or match["alone"]
    counted = numeral or before
    count = int(re.sub("[.,]", "", counted)) if _WHOLE_NUMBER.fullmatch(counted) else None
    said = numeral and _numeral(numeral, code)
    return with_sign(said, count, sign, code) if sign else said


def _numeral(numeral: str, code: str) -> str:
    """Say an amount or a decimal. A time or a date is said in parts, and a code by its digits."""
    numeral = re.sub(r"\d", lambda digit: str(int(digit[0])), numeral)
    if _WHOLE_NUMBER.fullmatch(numeral):
        said = number_words(int(re.sub("[.,]", "", numeral)), code)
    else:
        said = (
            _decimal(decimal[1], decimal[2], code)
            if (decimal := _DECIMAL.fullmatch(numeral))
            else None
        )
    if said is None and not numeral.isdecimal():
        return " ".join(
            _numeral(part, code) for part in re.split("[.,:]", numeral.removesuffix(":00"))
        )
    return said or " ".join(number_words(int(digit), code) or digit for digit in numeral)


def _decimal(whole: str, fraction: str, code: str) -> str | None:
    if code == "ar":  # The library writes a comma, and not its name.
        return f"{_numeral(whole, code)} \u0641\u0627\u0635\u0644\u0629 {_numeral(fraction, code)}"
    return number_words(float(f"{whole}.{fraction}"), code)
