"""Hotwords and phrases as callers give them, in a list or a file, and the limits on a client's."""

import os
import re
from collections.abc import Iterable

from wordpath.base.errors import InputError
from wordpath.base.files import PathLike
from wordpath.text.files import read_text
from wordpath.text.scripts import without_escapes

_COMMENT = re.compile(r"#(\s|$)")
_JSGF_ENCODING = re.compile(rb"\s*#JSGF\s+[^\s;]+\s+([\w.:-]+)", re.IGNORECASE)
_INVISIBLE = dict.fromkeys(map(ord, "\N{ZERO WIDTH SPACE}\N{SOFT HYPHEN}\N{BYTE ORDER MARK}\x1a"))

MAX_LIST_WORDS, MAX_WORD_CHARACTERS = 10_000, 100  # These limit a client's hotwords or phrases.

MAX_ALTERNATIVES = 100


def read_entry_file(path: PathLike, argument: str) -> str:
    """Return the text of a hotword or grammar file. `argument` names its role in messages."""
    if not os.path.exists(path):
        raise InputError(
            f"{path}: no such {argument} file. Check the path; in Python, give entries as a list."
        )
    return without_escapes(read_text(path, declaration=_JSGF_ENCODING))


def entries(lines: Iterable[str], argument: str) -> list[tuple[int, str]]:
    """Return the lines that are neither blank nor comments, each with its number counted from 1."""
    if not isinstance(lines, Iterable):
        raise InputError(f"{argument} must be a list of strings or a path, not {lines!r}.")
    found = []
    for number, line in enumerate(lines, start=1):
        if not isinstance(line, str):
            raise InputError(
                f"{argument} must be a list of strings, but item {number} is {line!r}."
            )
        line = without_escapes(line if line.isascii() else line.translate(_INVISIBLE)).strip()
        if line and not _COMMENT.match(line):
            found.append((number, line))
    return found


def checked_list(value: object, name: str) -> list[str]:
    """Return a client's hotwords or phrases, after checking their type and size.

    They must be a list, because the library would treat a string as the path of a file.
    """
    if not (isinstance(value, list) and all(isinstance(entry, str) for entry in value)):
        raise InputError(f"{name} must be a list of strings.")
    words = " ".join(value).split()
    if len(words) > MAX_LIST_WORDS or any(len(word) > MAX_WORD_CHARACTERS for word in words):
        raise InputError(
            f"{name} is over the limit of {MAX_LIST_WORDS:,} words of {MAX_WORD_CHARACTERS} "
            "characters. Shorten it."
        )
    return value
