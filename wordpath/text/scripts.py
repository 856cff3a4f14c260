"""Unicode normalization, punctuation, and scripts that have no spaces between words."""

import re
import unicodedata
from collections.abc import Iterable

_UNSPACED = (
    "\u0e00-\u0fff"  # Thai, Lao, Tibetan
    "\u1000-\u109f"  # Myanmar
    "\u1780-\u17ff"  # Khmer
    "\u3001-\u30ff\u31f0-\u31ff\uff01\uff0c\uff1a\uff1b\uff1f\uff66-\uff9f"  # kana, punctuation
    "\u3400-\u9fff\uf900-\ufaff\U00020000-\U000323af"  # Han
)
# Combining marks, which regular expressions do not count as letters: accents, and the vowel signs
# of Hebrew, Arabic and the scripts of South and South-East Asia.
MARK = "[{}]".format(
    "".join(x for x in map(chr, range(0x1E00)) if unicodedata.category(x)[0] == "M")
)
_CHARACTER = re.compile(f"[{_UNSPACED}]")
_NEEDLESS_SPACE = re.compile(f"(?<=[{_UNSPACED}]) | (?=[{_UNSPACED}])")
# A terminal's colour codes and other escape sequences, which come along with copied logs.
_ESCAPE = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(?:\x07|\x1b\\)|\([0-B])")
_UNIT = re.compile(f"[{_UNSPACED}]|[^{_UNSPACED}]+")

# The full stop of an initial, a title or an abbreviation such as "p.m." need not end a sentence.
# Quotes and brackets may follow the mark, but a comma shows that the sentence goes on.
_NO_INITIAL = r"(?:(?<!\b[^\W\d])|(?<=\w['\u2019]\w))"
_NO_TITLE = r"(?<!\bMr|\bMs|\bDr|\bSt)(?<!\bMrs)"
_STOPS = "!?\u3002\uff01\uff1f\u061f\u06d4\u0964"
_ENDS_SENTENCE = re.compile(rf"(?:[{_STOPS}]|{_NO_INITIAL}{_NO_TITLE}\.)[^\w,;:]*$")
_MARKS = re.escape(".,;:!?\"'()[]-\u2013\u2014\u2018\u2019\u201c\u201d\u2026")
_PARTS = re.compile(f"([{_MARKS}]*)(.*?)([{_MARKS}]*)", re.DOTALL)


def is_unspaced(text: str) -> bool:
    """Return whether the text's first character is of a script that is written without spaces."""
    return bool(_CHARACTER.match(text))


def join_words(words: Iterable[str]) -> str:
    """Join words with spaces, except next to characters of a script that has no spaces."""
    text = " ".join(words)
    return text if text.isascii() else _NEEDLESS_SPACE.sub("", text)


def split_unspaced(word: str) -> list[str]:
    """Split a word so that each character of a script without spaces is a unit of its own.

    Combining marks stay with the character before them, and runs of other characters stay whole.
    """
    if word.isascii():
        return [word]
    units: list[str] = []
    for unit in _UNIT.findall(word):
        if units and unicodedata.category(unit[0])[0] == "M":
            units[-1] += unit
        else:
            units.append(unit)
    return units


def regularized(text: str) -> str:
    """Return the text in NFC, with typographic apostrophes replaced by straight ones."""
    if text.isascii():
        return text
    return re.sub("[\u2018\u2019\u02bc]", "'", unicodedata.normalize("NFC", text))


def without_escapes(text: str) -> str:
    """Return the text without the codes that colour it on a terminal."""
    return _ESCAPE.sub("", text) if "\x1b" in text else text


def folded(word: str) -> str:
    """Return the word regularized and case-folded, so that differently typed forms are equal."""
    return regularized(word).casefold()


def ends_sentence(text: str) -> bool:
    """Return whether a text ends with a mark that closes a sentence."""
    return bool(_ENDS_SENTENCE.search(text))


def ends_clause(text: str) -> bool:
    """Return whether a text ends with a comma or the like, or with the end of a sentence."""
    return text.endswith((",", ";", ":", "\uff0c", "\u3001", "\u060c")) or ends_sentence(text)


def split_punctuation(word: str) -> tuple[str, str, str]:
    """Return the marks before a word, the word itself, and the marks after it."""
    parts = _PARTS.fullmatch(word)
    assert parts is not None
    return parts[1], parts[2], parts[3]


def capitalized(word: str) -> str:
    """Return a word with a capital first letter. Its other letters stay as they are."""
    before, core, after = split_punctuation(word)
    return before + core[:1].upper() + core[1:] + after
