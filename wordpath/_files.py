"""Reading text as people save it, and writing so that a failure loses nothing."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import secrets
import shutil
import unicodedata
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, BinaryIO

from wordpath._errors import InputError, WordpathError

PathLike = str | os.PathLike[str]

MAX_TEXT_BYTES = 256 << 20

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMPRESSIONS: tuple[tuple[bytes, str, Callable[..., Any]], ...] = (
    (b"\x1f\x8b", ".gz", lambda file, mode: gzip.GzipFile("", mode, 4, file)),
    (b"BZh", ".bz2", bz2.open),
    (b"\xfd7zXZ", ".xz", lzma.open),
)
_BLOCK_CHARACTERS = 1 << 20
_NOT_TEXT = re.compile("[\0\udc80-\udcff]")  # the surrogates stand for bytes that are not UTF-8


def open_input(path: PathLike) -> BinaryIO:
    try:
        return open(path, "rb")
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a file.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {error}") from None


@contextmanager
def open_decompressed(path: PathLike) -> Iterator["io.BufferedReader[Any]"]:
    """The content of a plain, gzip, bzip2 or xz file. Its first bytes tell which, not its name."""
    with open_input(path) as raw:
        try:
            file: Any = raw
            head = file.peek(8)
            for mark, _, opener in _COMPRESSIONS:
                file = opener(raw, "rb") if head.startswith(mark) else file
            yield io.BufferedReader(file, 1 << 20)
        except (OSError, EOFError, zlib.error, lzma.LZMAError, UnicodeError) as error:
            raise InputError(f"{path} is damaged or cut short ({error}). Copy it again.") from None


def read_to_end(file: BinaryIO, name: PathLike, most_bytes: int) -> bytes:
    blocks: list[bytes] = []
    while block := file.read(1 << 24):
        blocks.append(block)
        if len(blocks) << 24 > most_bytes:
            raise InputError(f"{name} is over the limit of {most_bytes >> 30} GB for such files.")
    return b"".join(blocks)


def marked_encoding(head: bytes) -> str:
    """The encoding that a byte-order mark announces, or else UTF-8."""
    return next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8-sig")


def read_text(path: PathLike, compose: bool = True) -> str:
    """The file's text, with every line ending as a newline. `compose` is for its accents."""
    with open_input(path) as file:
        data = file.read(MAX_TEXT_BYTES + 1)
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_TEXT_BYTES >> 20} MB for text files.")
    try:
        text = data.decode(marked_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text. Save the file as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text: it holds zero bytes. Save it as UTF-8.")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text) if compose else text


def read_lines(path: PathLike) -> list[tuple[int, str]]:
    """The lines that are not blank, stripped, each with its number counted from 1."""
    lines = (line.strip() for line in read_text(path).split("\n"))
    return [(number, line) for number, line in enumerate(lines, start=1) if line]


def text_blocks(path: PathLike) -> Iterator[str]:
    """A text file of any size, perhaps compressed, in pieces that never split a word."""
    with open_decompressed(path) as file:
        text = io.TextIOWrapper(file, marked_encoding(file.peek(4)), errors="surrogateescape")
        line, rest = 1, ""
        while block := text.read(_BLOCK_CHARACTERS):
            if ("\0" in block or not block.isascii()) and (bad := _NOT_TEXT.search(block)):
                line += block.count("\n", 0, bad.start())
                raise InputError(f"{path}, line {line}: not UTF-8 text. Save the file as UTF-8.")
            line += block.count("\n")
            cut = max(map(block.rfind, " \t\n")) + 1 or len(block)
            yield rest + block[:cut]
            rest = block[cut:]
        yield rest


def write_text(path: Path, text: str) -> None:
    write_blocks(path, [text.encode()])


def write_blocks(path: Path, blocks: Iterable[bytes], compress: bool = False) -> None:
    """Replace `path` once all is written. If `compress`, its suffix may choose a compression."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write.")
    with _explaining_failure(path):
        # A device or a pipe must not be replaced, nor /dev/stdout when it leads to a file.
        if path.exists() and (not path.is_file() or path.parent == Path("/dev")):
            with open(path, "ab") as device:
                device.writelines(blocks)
            return
        openers = [each for _, suffix, each in _COMPRESSIONS if compress and path.suffix == suffix]
        path = path.resolve()  # and a link stays a link
        draft = _beside(path, "partial")
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with (
                open(draft, "wb") as raw,
                openers[0](raw, "wb") if openers else nullcontext(raw) as file,
            ):
                file.writelines(blocks)
            _sync(draft)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def replacing_folder(path: Path) -> Iterator[Path]:
    """Yield an empty folder, which takes the place of `path` only if the block completes."""
    path = path.resolve()
    draft, former = _beside(path, "partial"), _beside(path, "former")
    with _explaining_failure(path):
        draft.mkdir(parents=True)
        try:
            yield draft
            for file in draft.iterdir():
                _sync(file)
            if path.exists():
                path.rename(former)
            draft.rename(path)
        finally:
            if former.exists() and not path.exists():
                former.rename(path)
            shutil.rmtree(draft, ignore_errors=True)
            shutil.rmtree(former, ignore_errors=True)


def remove_drafts(path: Path) -> None:
    """Clear what a killed writer of the folder `path` left. No other writer may be running."""
    for sibling in path.parent.iterdir():
        if sibling.name.startswith(f".{path.name}.") and sibling.suffix == ".partial":
            shutil.rmtree(sibling, ignore_errors=True)


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.{suffix}")


def _sync(path: Path) -> None:
    with open(path, "rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def _explaining_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WordpathError(
            f"Cannot write {path}: {error.strerror or error}. Free some space or write elsewhere."
        ) from error
