"""Opening and reading files, which may be compressed or piped."""

import bz2
import gzip
import io
import lzma
import os
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO, cast

from wordpath.base.errors import InputError, WordpathError

PathLike = str | os.PathLike[str]

MAX_PIPED_BYTES = 8 << 30
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")

COMPRESSIONS: tuple[tuple[bytes, str, Callable[..., Any]], ...] = (
    (b"\x1f\x8b", ".gz", lambda file, mode: gzip.GzipFile("", mode, 4, file)),
    (b"BZh", ".bz2", bz2.open),
    (b"\xfd7zXZ", ".xz", lzma.open),
)


def open_input(path: PathLike) -> BinaryIO:
    """Open a file for binary reading, or raise an InputError that says why it cannot be opened."""
    try:
        return open(path, "rb")
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except (OSError, ValueError) as error:
        if os.path.isdir(path):  # Windows would report a folder as a PermissionError.
            raise InputError(f"{path} is a folder. Name a file.") from None
        raise InputError(f"{path} cannot be read: {error}") from None


@contextmanager
def open_decompressed(path: PathLike) -> Iterator["io.BufferedReader[Any]"]:
    """Yield a reader of the content of a plain, gzip, bzip2 or xz file.

    The compression is detected from the file's first bytes, not from its name.
    """
    with open_input(path) as raw:
        try:
            file: Any = raw
            head = file.peek(8)
            for mark, _, opener in COMPRESSIONS:
                file = opener(raw, "rb") if head.startswith(mark) else file
            yield io.BufferedReader(file, 1 << 20)
        except (OSError, EOFError, zlib.error, lzma.LZMAError, UnicodeError) as error:
            raise InputError(f"{path} is damaged or cut short ({error}). Copy it again.") from None


@contextmanager
def seekable_copy(pipe: BinaryIO, name: str) -> Iterator[BinaryIO]:
    """Yield a temporary copy of what a pipe delivers, because formats such as MP4 need seeking."""
    with ExitStack() as stack:
        with _explaining_no_room(name):
            file = stack.enter_context(tempfile.TemporaryFile(buffering=0))
        while block := pipe.read(1 << 20):
            with _explaining_no_room(name):
                while block := block[file.write(block) :]:  # A full disk may take only a part.
                    pass
            if file.tell() > MAX_PIPED_BYTES:
                raise InputError(
                    f"{name} is over the limit of {MAX_PIPED_BYTES >> 30} GB. Name the file "
                    "instead, or pipe endless audio to `wordpath listen --stdin`."
                )
        file.seek(0)
        yield cast(BinaryIO, file)  # on Windows it is a wrapper


@contextmanager
def _explaining_no_room(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WordpathError(
            f"{name} needs a temporary copy, which cannot be written: {error.strerror}. Free some "
            "space, set TMPDIR to another folder, or name the file."
        ) from None


def read_to_end(file: BinaryIO, name: PathLike, most_bytes: int) -> bytes:
    """Read the rest of a file. Raise InputError if it is larger than about `most_bytes`."""
    blocks: list[bytes] = []
    while block := file.read(1 << 24):
        blocks.append(block)
        if len(blocks) << 24 > most_bytes:
            raise InputError(f"{name} is over the limit of {most_bytes >> 30} GB for such files.")
    return b"".join(blocks)


def is_litter(name: str) -> bool:
    """Return whether this is the name of a file that macOS or Windows adds to folders by itself."""
    return name in _LITTER or name.startswith("._")
