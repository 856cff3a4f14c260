"""Opening a language model file, whatever its format and compression."""

import bz2
import gzip
import io
import lzma
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from wordpath._cache import package_file
from wordpath._errors import InputError
from wordpath._files import PathLike, marked_encoding, open_input
from wordpath.graphs._arpa import read_arpa
from wordpath.graphs._ngram import NgramModel
from wordpath.graphs._sphinx_lm import SPHINX_MAGIC, read_sphinx_lm

_MAX_SPHINX_BYTES = 4 << 30
_MAX_LINE_LENGTH = 1 << 16

_DECOMPRESSORS: dict[bytes, Callable[[BinaryIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


def default_lm_path() -> Path:
    return package_file("pocketsphinx", "model/en-us/en-us.lm.bin")


def read_lm(path: PathLike) -> NgramModel:
    """Read ARPA or Sphinx binary, plain or compressed. The content tells which, not the name."""
    with open_input(path) as raw:
        try:
            file = io.BufferedReader(_decompressed(raw), 1 << 20)
            head = file.peek(64)
            if head.startswith(SPHINX_MAGIC):
                return read_sphinx_lm(b"".join(_blocks(file)), str(path))
            if head.startswith(b"mmap lm "):
                raise InputError(f"{path} is a KenLM binary. Give the ARPA file it was built from.")
            return read_arpa(_lines(file, marked_encoding(head)), str(path))
        except (OSError, EOFError, zlib.error, lzma.LZMAError, UnicodeError) as error:
            raise InputError(f"{path} is damaged or cut short ({error}). Copy it again.") from None


def _decompressed(file: Any) -> Any:
    head = file.peek(8)
    return next(
        (read(file) for mark, read in _DECOMPRESSORS.items() if head.startswith(mark)), file
    )


def _blocks(file: BinaryIO) -> Iterator[bytes]:
    for _ in range(_MAX_SPHINX_BYTES >> 24):
        yield (block := file.read(1 << 24))
        if not block:
            return


def _lines(file: BinaryIO, encoding: str) -> Iterator[bytes]:
    """Lines as UTF-8. Bytes that are not pass through, for the parser to report by line."""
    text = io.TextIOWrapper(file, encoding, errors="surrogateescape")
    while line := text.readline(_MAX_LINE_LENGTH):
        yield line.encode(errors="surrogateescape")
