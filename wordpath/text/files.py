"""Reading text files in the common encodings. Every reader of a text file uses this module."""

import codecs
import io
import os
import re
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from wordpath.base.errors import InputError, WordpathWarning
from wordpath.base.files import PathLike, open_decompressed

MAX_TEXT_CHARACTERS = 256 << 20

# UTF-32's little-endian byte order mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Java's names that Python lacks, and Latin-1, which in practice means its superset.
_OTHER_NAMES = {"jis": "iso2022_jp", "8859_1": "cp1252", "iso8859-1": "cp1252"}
_BLOCK_CHARACTERS = 1 << 20
_STRAY_BYTE = re.compile("[\udc80-\udcff]")  # the surrogate escapes of bytes that are not UTF-8
_DECODED = re.compile("[^\0-\x7f\udc80-\udcff]")
# Western text has isolated accented letters. Other scripts, read as Windows-1252, give long runs.
_NOT_WESTERN = re.compile("[\ufffd\u00a4\u00a6\u00a8\u00ac\u00af\u00b8]|[\u00c0-\u00ff]{4}")

MAX_LABEL = 1 << 22


def _as_text(file: "io.BufferedReader[Any]") -> io.TextIOWrapper:
    """Wrap a file as text in its detected Unicode encoding, with universal newlines.

    Invalid bytes become surrogate escapes, so the text must still go through a `_CodePage`.
    """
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
    """Decodes the parts of one file that are not UTF-8.

    Few files declare their code page. It is otherwise taken from WORDPATH_ENCODING, or else assumed
    to be Windows-1252 if the result looks like Western text.
    """

    def __init__(self, name: PathLike, declared: str | None = None) -> None:
        self._name, self._declared, self._has_warned = name, declared, False

    def decoded(self, text: str, line: int) -> str:
        """Return the text with its escaped bytes decoded. `line` is its first line's number."""
        if (zero := text.find("\0")) >= 0:
            line += text.count("\n", 0, zero)
            raise InputError(f"{self._name}, line {line}: this is not text. Save it as UTF-8.")
        if text.isascii() and "\x1b" in text and (self._declared or "").startswith("iso2022"):
            with suppress(UnicodeError):  # these encodings have only ASCII bytes
                return text.encode().decode(self._declared or "")
        if text.isascii() or not (stray := _STRAY_BYTE.search(text)):
            return text
        place = f"{self._name}, line {line + text.count(chr(10), 0, stray.start())}: not UTF-8 text"
        remedy = "Save it as UTF-8, or name its code page, as in WORDPATH_ENCODING=cp1251."
        data = text.encode(errors="surrogateescape")
        if named := self._declared or os.environ.get("WORDPATH_ENCODING"):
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


def _declared_code_page(head: bytes, declaration: re.Pattern[bytes] | None) -> str | None:
    """Return the encoding that a file's first bytes name, if it is known and is not Unicode."""
    if not (declaration and (match := declaration.match(head))):
        return None
    name = re.sub(r"^(?:x-)?(?:ms|windows-?)(?=\d)", "cp", match[1].decode().lower())
    with suppress(LookupError):
        name = codecs.lookup(_OTHER_NAMES.get(name, name)).name
        return None if name.startswith(("utf", "ascii")) else _OTHER_NAMES.get(name, name)
    return None


def text_blocks(path: PathLike, declaration: re.Pattern[bytes] | None = None) -> Iterator[str]:
    """Yield a text file, which may be compressed, in blocks that do not split words.

    `declaration` matches a header that names the file's encoding. Editors save files as Unicode
    whatever their headers say, so that encoding is used only for bytes that are not Unicode.
    """
    with open_decompressed(path) as file:
        page = _CodePage(path, _declared_code_page(file.peek(256)[:256], declaration))
        text, line, rest = _as_text(file), 1, ""
        while block := text.read(_BLOCK_CHARACTERS):
            cut = max(map(block.rfind, " \t\n")) + 1 or len(block)
            cut = len(block) if len(block) < _BLOCK_CHARACTERS else cut
            yield page.decoded(rest + block[:cut], line)
            line, rest = line + block.count("\n"), block[cut:]
        yield page.decoded(rest, line)


def line_blocks(file: "io.BufferedReader[Any]", name: PathLike) -> Iterator[str]:
    """Yield a file's text in blocks of whole lines. Each block ends with a newline.

    A line that is longer than a block may be broken up.
    """
    text, page, line = _as_text(file), _CodePage(name), 1
    while block := text.read(_BLOCK_CHARACTERS):
        block = (block + text.readline(_BLOCK_CHARACTERS)).removesuffix("\n") + "\n"
        yield page.decoded(block, line)
        line += block.count("\n")


def read_text(
    path: PathLike, compose: bool = True, declaration: re.Pattern[bytes] | None = None
) -> str:
    """Read a whole text file. If `compose` is true, normalize it to NFC."""
    blocks, size = [], 0
    for block in text_blocks(path, declaration):
        blocks.append(block)
        if (size := size + len(block)) > MAX_TEXT_CHARACTERS:
            raise InputError(
                f"{path} is over the limit of {MAX_TEXT_CHARACTERS >> 20} MB for text files."
            )
    # Concatenated files have byte order marks inside them, and DOS files can end with Ctrl-Z.
    text = "".join(blocks).replace("\N{BYTE ORDER MARK}", "").removesuffix("\x1a")
    return unicodedata.normalize("NFC", text) if compose else text


def read_lines(path: PathLike, compose: bool = True) -> list[tuple[int, str]]:
    """Return (line number, stripped line) for each non-blank line. Numbers count from 1."""
    lines = (line.strip() for line in read_text(path, compose).split("\n"))
    return [(number, line) for number, line in enumerate(lines, start=1) if line]


def read_symbols(path: PathLike) -> dict[int, str]:
    """Read lines of `symbol id`, and return the symbols by id."""
    symbols: dict[int, str] = {}
    for number, line in read_lines(path):
        *symbol, label = line.rsplit(maxsplit=1)
        if not (symbol and label.isdecimal() and len(label) < 9 and int(label) < MAX_LABEL):
            raise InputError(f"{path}, line {number}: expected `symbol id`, not {line[:80]!r}.")
        if symbols.setdefault(int(label), symbol[0]) != symbol[0]:
            raise InputError(f"{path}, line {number}: id {label} is taken. Use each id once.")
    if not symbols:
        raise InputError(f"{path} lists no symbols. Write `symbol id` on each line.")
    return symbols
