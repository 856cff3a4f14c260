"""The plain form of a text in any language: lower case, no punctuation, and numbers in words."""

import re
from collections.abc import Sequence
from contextlib import suppress

from wordpath.text.languages import Language
from wordpath.text.scripts import MARK, is_unspaced, regularized
from wordpath.text.verbalize.words import in_context, is_amount, said

_WORD = re.compile(
    rf"\d+(?:[.,:]\d+)+|(?:[^\W_]|{MARK}|[\u200c\u200d])+(?:'(?:[^\W_]|{MARK})+)*|[%$€£¥+=]"
)
_WHOLE_NUMBER = re.compile(r"0|[1-9][0-9]{0,11}|[1-9][0-9]{0,2}(?:[.,][0-9]{3}){1,3}")
_YEARS = range(1100, 2000)  # some languages say these in hundreds
_DOTLESS_I = ("tr", "az")
# num2words2 has more languages. These are the ones that it took over from num2words.
_SPELLED = {
    "am", "ar", "az", "be", "bn", "ca", "ce", "cs", "cy", "da", "de", "en", "eo", "es", "fa",
    "fi", "fr", "he", "hu", "id", "is", "it", "ja", "kn", "ko", "lt", "lv", "nl", "no", "pl",
    "pt", "ro", "ru", "sk", "sl", "sr", "sv", "te", "tet", "tg", "th", "tr", "uk", "vi",
}  # fmt: skip


def plain_words(written: Sequence[str], language: Language) -> list[list[str]]:
    """Return the spoken words for each written word of a text.

    Outside English only whole numbers are spelled out, in their dictionary form, and only in the
    languages of `_SPELLED`.
    """
    if not language.is_english:
        return [_plain(word, language.code) for word in written]
    words = list(written)
    for place in range(len(words) - 1):
        if is_amount(both := " ".join(words[place : place + 2])):  # "$5 million"
            *number, currency = _english(both)
            words[place : place + 2] = " ".join(number), currency
    return [_english(word) for word in in_context(words)]


def number_words(number: int, code: str) -> str | None:
    """Return a whole number in the words of a language, or None if they are not known."""
    from num2words2 import num2words

    if code in _SPELLED:
        with suppress(Exception):  # each language fails in its own way past its range
            is_year = number in _YEARS and code in ("de", "nl")
            name = "sr_Latn" if code == "sr" else code
            return str(num2words(number, lang=name, to="year" if is_year else "cardinal"))
    return None


def _english(written: str) -> list[str]:
    readings = said(written)
    return [word.lower() for word in readings[0]] if readings else _plain(written, "")


def _plain(written: str, code: str) -> list[str]:
    if code in _DOTLESS_I:
        written = written.replace("I", "\u0131").replace("\u0130", "i")
    words = []
    for word in _WORD.findall(regularized(written).lower()):
        is_number = _WHOLE_NUMBER.fullmatch(word)
        spelled = is_number and number_words(int(re.sub("[.,]", "", word)), code)
        words += _WORD.findall(spelled.lower()) if spelled else [word]
    return ["".join(words)] if words and is_unspaced(written) else words
