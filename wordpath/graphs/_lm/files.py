"""Opening a language model file, whatever its format and compression."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from wordpath._cache import package_file
from wordpath._errors import InputError
from wordpath._files import PathLike, marked_encoding, open_decompressed, read_to_end
from wordpath.graphs._lm.arpa import read_arpa
from wordpath.graphs._lm.ngram import NgramModel
from wordpath.graphs._lm.sphinx import SPHINX_MAGIC, read_sphinx_lm

DEFAULT_LM = "default"

_MAX_SPHINX_BYTES = 4 << 30
_MAX_LINE_LENGTH = 1 << 16


def default_lm_path() -> Path:
    return package_file("pocketsphinx", "model/en-us/en-us.lm.bin")


def read_lm(path: PathLike = DEFAULT_LM) -> NgramModel:
    """Read ARPA or Sphinx binary, plain or compressed. "default" is CMU's English trigram."""
    with open_decompressed(default_lm_path() if str(path) == DEFAULT_LM else path) as file:
        head = file.peek(64)
        if head.startswith(SPHINX_MAGIC):
            return read_sphinx_lm(read_to_end(file, path, _MAX_SPHINX_BYTES), str(path))
        if head.startswith(b"mmap lm "):
            raise InputError(f"{path} is a KenLM binary. Give the ARPA file it was built from.")
        return read_arpa(_lines(file, marked_encoding(head)), str(path))


def _lines(file: BinaryIO, encoding: str) -> Iterator[bytes]:
    """Lines as UTF-8. Bytes that are not pass through, for the parser to report by line."""
    text = io.TextIOWrapper(file, encoding, errors="surrogateescape")
    while line := text.readline(_MAX_LINE_LENGTH):
        yield line.encode(errors="surrogateescape")
