"""Reading text as people save it. Every reader of a text file goes through here."""

import codecs
import io
import os
import re
import unicodedata
import warnings
from collections.abc import Iterator
from typing import Any

from wordpath.base.errors import InputError, WordpathWarning
from wordpath.base.files import PathLike, open_decompressed

MAX_TEXT_CHARACTERS = 256 << 20

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLOCK_CHARACTERS = 1 << 20
_STRAY_BYTE = re.compile("[\udc80-\udcff]")  # how bytes that are not UTF-8 come through
_DECODED = re.compile("[^\0-\x7f\udc80-\udcff]")
# Western text has its accents singly, among plain letters. Other scripts have runs of them.
_NOT_WESTERN = re.compile("[\ufffd\u00a4\u00a6\u00a8\u00ac\u00af\u00b8]|[\u00c0-\u00ff]{4}")


def _as_text(file: "io.BufferedReader[Any]") -> io.TextIOWrapper:
    """Every line ends as a newline. What it gives is still to go through a `_CodePage`."""
    return io.TextIOWrapper(file, _encoding(file.peek(256)[:256]), errors="surrogateescape")


def _encoding(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    for name, high, low in (
        ("utf-16-le", head[1::2], head[::2]),
        ("utf-16-be", head[::2], head[1::2]),
    ):
        if 2 * high.count(0) > len(high) and 8 * low.count(0) < len(low):
            return name
    return "utf-8-sig"


class _CodePage:
    """Decodes what is not UTF-8 in one file. No file says which code page it is in."""

    def __init__(self, name: PathLike) -> None:
        self._name, self._has_warned = name, False

    def decoded(self, text: str, line: int) -> str:
        """`line` is the number of the text's first."""
        if (zero := text.find("\0")) >= 0:
            line += text.count("\n", 0, zero)
            raise InputError(f"{self._name}, line {line}: this is not text. Save it as UTF-8.")
        if text.isascii() or not (stray := _STRAY_BYTE.search(text)):
            return text
        place = f"{self._name}, line {line + text.count(chr(10), 0, stray.start())}: not UTF-8 text"
        remedy = "Save it as UTF-8, or name its code page, as in WORDPATH_ENCODING=cp1251."
        data = text.encode(errors="surrogateescape")
        if named := os.environ.get("WORDPATH_ENCODING"):
            try:
                return data.decode(named)
            except (LookupError, UnicodeError):
                raise InputError(f"{place}, and not {named} either. {remedy}") from None
        western = data.decode("cp1252", "replace")
        if _DECODED.search(text) or _NOT_WESTERN.search(western):
            raise InputError(f"{place}. {remedy}")
        if not self._has_warned:
            self._has_warned = True
            example = western[max(stray.start() - 12, 0) : stray.end() + 12].split("\n")
            shown = next(x for x in example if not x.isascii())
            message = (
                f"{place}, so it is read as Windows-1252: {shown!r}. If that is wrong: {remedy}"
            )
            warnings.warn(message, WordpathWarning, stacklevel=2)
        return western


def text_blocks(path: PathLike) -> Iterator[str]:
    """A text file of any size, perhaps compressed, in pieces that never split a word."""
    with open_decompressed(path) as file:
        text, page, line, rest = _as_text(file), _CodePage(path), 1, ""
        while block := text.read(_BLOCK_CHARACTERS):
            cut = max(map(block.rfind, " \t\n")) + 1 or len(block)
            cut = len(block) if len(block) < _BLOCK_CHARACTERS else cut
            yield page.decoded(rest + block[:cut], line)
            line, rest = line + block.count("\n"), block[cut:]
        yield page.decoded(rest, line)


def line_blocks(file: "io.BufferedReader[Any]", name: PathLike) -> Iterator[str]:
    """Pieces of whole lines, each of which ends with a newline. An endless line is broken up."""
    text, page, line = _as_text(file), _CodePage(name), 1
    while block := text.read(_BLOCK_CHARACTERS):
        block = (block + text.readline(_BLOCK_CHARACTERS)).removesuffix("\n") + "\n"
        yield page.decoded(block, line)
        line += block.count("\n")


def read_text(path: PathLike, compose: bool = True) -> str:
    """`compose` is for its accents."""
    blocks, size = [], 0
    for block in text_blocks(path):
        blocks.append(block)
        if (size := size + len(block)) > MAX_TEXT_CHARACTERS:
            raise InputError(
                f"{path} is over the limit of {MAX_TEXT_CHARACTERS >> 20} MB for text files."
            )
    # Files that were joined have marks inside them, and DOS ended its own with Ctrl-Z.
    text = "".join(blocks).replace("\N{BYTE ORDER MARK}", "").removesuffix("\x1a")
    return unicodedata.normalize("NFC", text) if compose else text


def read_lines(path: PathLike, compose: bool = True) -> list[tuple[int, str]]:
    """The lines that are not blank, stripped, each with its number counted from 1."""
    lines = (line.strip() for line in read_text(path, compose).split("\n"))
    return [(number, line) for number, line in enumerate(lines, start=1) if line]
