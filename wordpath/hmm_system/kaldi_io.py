"""Reading Kaldi's tokens, numbers, vectors and matrices, in its binary or its text format."""

import copy
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.base.errors import InputError
from wordpath.base.files import PathLike, open_decompressed, read_to_end

MAX_KALDI_BYTES = 2 << 30

_BINARY = b"\0B"
_TOKEN = re.compile(rb"\s*(\S{1,256})\s?")
_LINE = re.compile(rb"[^\n]*\n")
_TEXT_VALUES = re.compile(rb"[^<]*")
_BRACKETED = re.compile(rb"\s*\[([^\]]*)\]")


class KaldiReader:
    """A cursor over the bytes of a Kaldi file, which detects whether they are binary or text.

    Its methods raise ValueError, IndexError, OverflowError or struct.error on malformed input.
    """

    def __init__(self, data: bytes, offset: int = 0) -> None:
        self.binary = data.startswith(_BINARY, offset)
        self._data, self.offset = data, offset + len(_BINARY) * self.binary

    def fork(self) -> "KaldiReader":
        """Return another cursor at the same place."""
        return copy.copy(self)

    def peek(self) -> str:
        """Return the next token without consuming it, or an empty string at the end."""
        match = _TOKEN.match(self._data, self.offset)
        return match[1].decode(errors="replace") if match else ""

    def token(self) -> str:
        if not (match := _TOKEN.match(self._data, self.offset)):
            raise ValueError("it ends too soon")
        self.offset = match.end()
        return match[1].decode(errors="replace")

    def line(self) -> str:
        """Consume the rest of the current line of text."""
        if not (match := _LINE.match(self._data, self.offset)):
            raise ValueError("it ends too soon")
        self.offset = match.end()
        return match[0].decode(errors="replace")

    def skip_values(self) -> None:
        """Consume numbers, flags, vectors and matrices, up to the next token in angle brackets."""
        if not self.binary and (match := _TEXT_VALUES.match(self._data, self.offset)):
            self.offset = match.end()
        while (head := self._data[self.offset : self.offset + 3])[:1] != b"<":
            if head in (b"FV ", b"DV "):
                self._array(self._element_type("V"), self.count())
            elif head in (b"FM ", b"DM "):
                self._array(self._element_type("M"), self.count() * self.count())
            elif head[:1] in (b"T", b"F"):
                self.flag()
            elif head[:1] in (b"\x04", b"\x08", b"\xfc"):
                self.real()
            else:
                raise ValueError("a value is of an unknown type" if head else "it ends too soon")

    def expect(self, *tokens: str) -> None:
        """Consume these tokens in order. Raise ValueError if a different one is found."""
        for wanted in tokens:
            if (found := self.token()) != wanted:
                raise ValueError(f"{found[:30]!r} stands where {wanted} should")

    def skip(self, token: str) -> bool:
        """Consume the next token if it is `token`, and return whether it was."""
        return self.peek() == token and bool(self.token())

    def integer(self) -> int:
        if not self.binary:
            return int(np.int32(self.token()))
        if self._unpack("<b") not in (4, -4):  # the size, negated for an unsigned type
            raise ValueError("a number is not 32 bits long")
        return int(self._unpack("<i"))

    def count(self) -> int:
        """Read the number of items that follow. It may not exceed the size of the file."""
        if not 0 <= (count := self.integer()) <= len(self._data):
            raise ValueError(f"the count {count} is out of range")
        return count

    def real(self) -> float:
        if not self.binary:
            return float(self.token())
        return self._unpack("<d" if self._unpack("<b") == 8 else "<f")

    def integers(self) -> list[int]:
        if not self.binary:
            return [int(field) for field in self._bracketed().split()]
        return list(map(int, self._array("<i4", self.count())))

    def integer_pairs(self) -> list[list[int]]:
        if not self.binary:
            return [list(map(int, pair.split(b","))) for pair in self._bracketed().split()]
        return [list(map(int, x)) for x in self._array("<i4", 2 * self.count()).reshape(-1, 2)]

    def flag(self) -> bool:
        return chr(int(self._unpack("B"))) == "T" if self.binary else self.token() == "T"

    def vector(self) -> Floats:
        if not self.binary:
            return np.array(self._bracketed().split(), np.float64)
        return self._array(self._element_type("V"), self.count()).astype(np.float64)

    def matrix(self) -> Floats:
        if not self.binary:
            lines = [line.split() for line in self._bracketed().splitlines() if line.strip()]
            return np.array(lines, np.float64, ndmin=2)
        dtype, rows, columns = self._element_type("M"), self.count(), self.count()
        return self._array(dtype, rows * columns).astype(np.float64).reshape(rows, columns)

    def symmetric_matrix(self) -> Floats:
        """Read a matrix of which only the lower triangle is stored."""
        if self.binary:
            dtype, size = self._element_type("P"), self.count()
            values = self._array(dtype, size * (size + 1) // 2)
        else:
            size = int(np.sqrt(2 * len(values := self.vector())))
        lower = np.zeros((size, size))
        lower[np.tril_indices(size)] = values
        return lower + np.tril(lower, -1).T

    def _element_type(self, shape: str) -> str:
        if (name := self.token()) not in (f"F{shape}", f"D{shape}"):
            raise ValueError(f"{name[:30]!r} stands where F{shape} should; compression is not read")
        return "<f4" if name[0] == "F" else "<f8"

    def _unpack(self, layout: str) -> float:
        (value,) = struct.unpack_from(layout, self._data, self.offset)
        self.offset += struct.calcsize(layout)
        return value  # type: ignore[no-any-return]

    def _array(self, dtype: str, count: int) -> Floats:
        values = np.frombuffer(self._data, dtype, count, self.offset)
        self.offset += values.nbytes
        return values

    def _bracketed(self) -> bytes:
        if not (match := _BRACKETED.match(self._data, self.offset)):
            raise ValueError("a list in [ ] is missing")
        self.offset = match.end()
        return match[1]


@contextmanager
def reading_kaldi(path: PathLike, what: str) -> Iterator[KaldiReader]:
    """Yield a reader of a Kaldi file, and turn parsing errors in the block into InputError.

    `what` names the expected content in the message, such as "tree".
    """
    with open_decompressed(path) as file:
        data = read_to_end(file, path, MAX_KALDI_BYTES)
    reader = KaldiReader(data.removeprefix(b"\xef\xbb\xbf"))
    try:
        with np.errstate(all="ignore"):
            yield reader
    except InputError:
        raise
    except (ValueError, LookupError, OverflowError, RecursionError, struct.error) as error:
        raise InputError(
            f"{path} cannot be read as a Kaldi {what}: near byte {reader.offset}, {error}. "
            "Check that it is one, and that it is whole."
        ) from None
