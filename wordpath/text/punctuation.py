"""Mending a model's punctuation: stray commas and quotes, and the marks of another script."""

import re
from collections.abc import Sequence
from itertools import groupby

from wordpath.text.languages import Language
from wordpath.text.numerals.context import FUNCTION_WORD

_FULL_WIDTH = dict(zip(",.?!:;", "\uff0c\u3002\uff1f\uff01\uff1a\uff1b", strict=True))
_ARABIC = {",": "\u060c", ";": "\u061b", "?": "\u061f"}
_OWN_MARKS = {
    **dict.fromkeys(("zh", "yue"), _FULL_WIDTH),
    "ja": _FULL_WIDTH | {",": "\u3001"},
    **dict.fromkeys(("ar", "fa", "ps", "sd"), _ARABIC),
    "ur": _ARABIC | {".": "\u06d4"},
    **{code: {".": "\u0964"} for code in ("hi", "bn", "as", "ne", "pa", "sa")},
}
# A mark inside a number or an address, or in an ellipsis, belongs to no script.
_MARK = re.compile(r"(?<!\.)[,.?!:;](?![.A-Za-z0-9])|(?<=[^\x00-\x7f])[,?!:;]")
_LEAST_COMMA_RUN = 4
_ASIDE = re.compile(r"(?i)(?:u[hm]+|oh|ah|yes|yeah|no|okay|ok|well|like|so|and|but|or|right),")


def punctuated(words: Sequence[str], language: Language | None) -> list[str]:
    """Return a text's words, each with its punctuation mended."""
    words = _without_lone_quotes(words)
    if language and language.is_english:
        return _without_stray_commas(words)
    if marks := _OWN_MARKS.get(language.code if language else ""):
        return [_MARK.sub(lambda x: marks.get(x[0], x[0]), word) for word in words]
    return words


def _without_lone_quotes(words: Sequence[str]) -> list[str]:
    """Drop each double quotation mark that has no partner. Any pair of shapes will do."""
    places = [
        (index, found.start())
        for index, word in enumerate(words)
        for found in re.finditer('["\u201c-\u201e\u00ab\u00bb\u300c\u300d]', word)
    ]
    lone, opened = [], list[tuple[int, int]]()
    for index, place in places:
        word = words[index]
        # A mark between letters, as in Chinese, or with no letter near it, may be of either kind.
        is_after, is_before = (any(map(str.isalnum, x)) for x in (word[:place], word[place:]))
        if opened and (is_after or not is_before):
            opened.pop()
        elif is_before or not word.isascii():
            opened.append((index, place))
        elif not word[:place].isdecimal():  # After a number it may stand for inches.
            lone.append((index, place))
    found = list(words)
    for index, place in sorted([*lone, *opened], reverse=True):
        found[index] = (found[index][:place] + found[index][place + 1 :]).strip() or found[index]
    return found


def _without_stray_commas(words: Sequence[str]) -> list[str]:
    """Drop the commas of a sentence that has one after every word. Lists and stutters keep theirs.

    Such a run has several different function words in a row, which a list has not.
    """
    found: list[str] = []
    for has_commas, group in groupby(words, lambda x: x.endswith(",") and not _ASIDE.fullmatch(x)):
        run = list(group)
        functions = {x.lower() for x in run if re.fullmatch(f"{FUNCTION_WORD},", x.lower())}
        is_stray = has_commas and len({*run}) >= _LEAST_COMMA_RUN and 3 * len(functions) > len(run)
        found += (word.removesuffix(",") for word in run) if is_stray else run
    return found
