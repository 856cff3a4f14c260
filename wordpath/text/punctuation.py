"""The punctuation and capitals of written English."""

import re

# The full stop of an initial, a title or an abbreviation such as "p.m." need not end a sentence.
# Quotes and brackets may follow the mark, but a comma shows that the sentence goes on.
_NO_INITIAL = r"(?:(?<!\b[^\W\d])|(?<=\w['\u2019]\w))"
_NO_TITLE = r"(?<!\bMr|\bMs|\bDr|\bSt)(?<!\bMrs)"
_ENDS_SENTENCE = re.compile(rf"(?:[!?\u3002\uff01\uff1f]|{_NO_INITIAL}{_NO_TITLE}\.)[^\w,;:]*$")
_MARKS = re.escape(".,;:!?\"'()[]-\u2013\u2014\u2018\u2019\u201c\u201d\u2026")
_PARTS = re.compile(f"([{_MARKS}]*)(.*?)([{_MARKS}]*)", re.DOTALL)


def ends_sentence(text: str) -> bool:
    """Return whether a text ends with a mark that closes a sentence."""
    return bool(_ENDS_SENTENCE.search(text))


def split_punctuation(word: str) -> tuple[str, str, str]:
    """Return the marks before a word, the word itself, and the marks after it."""
    parts = _PARTS.fullmatch(word)
    assert parts is not None
    return parts[1], parts[2], parts[3]


def capitalized(word: str) -> str:
    """Return a word with a capital first letter. Its other letters stay as they are."""
    before, core, after = split_punctuation(word)
    return before + core[:1].upper() + core[1:] + after
