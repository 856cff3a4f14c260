"""Cutting a chain of streams into its links. FFmpeg alone would stop at the first, or garble it.

Ogg defines such chains, and radio recorders write them. Joining files end to end makes them too.
"""

import io
import os
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, BinaryIO, cast

from wordpath.audio.containers.headers import read_at, tag_bytes

_BLOCK_BYTES = 1 << 20
_OVERLAP_BYTES = 64  # more than any match below
_SHORTEST_LINK_BYTES = 100
_NEXT_PAGE = re.compile(rb"OggS\0[\0\x01\x04\x05]")

# How a link starts, in each format whose files can be joined. The first four bytes name the format.
_STARTS = {
    **dict.fromkeys([b"ID3\3", b"ID3\4"], re.compile(rb"ID3[\x03\x04]\0[\0-\x80]{5}[A-Z]{3}")),
    b"OggS": re.compile(rb"OggS\0\x02\0{8}"),
    b"fLaC": re.compile(rb"fLaC[\0\x80]\0\0\x22"),
    b"RIFF": re.compile(rb"RIFF....WAVE(?:fmt |JUNK|LIST|bext)", re.DOTALL),
    b"\x1a\x45\xdf\xa3": re.compile(rb"\x1a\x45\xdf\xa3.{1,8}\x42\x86\x81\x01", re.DOTALL),
}


def links(file: BinaryIO) -> list[BinaryIO]:
    """Return each link of a file as a file of its own. Most files have one."""
    if not file.seekable():
        return [file]
    size = file.seek(0, os.SEEK_END)
    edges = [0]
    if not _is_one_link(head := read_at(file, 0, _OVERLAP_BYTES), size):
        for offset in _matches(file, _STARTS[head[:4]], size):
            if _is_complete(file, edges[-1], offset):
                edges.append(offset)
    file.seek(0)
    if len(edges) == 1:
        return [file]
    return [cast(BinaryIO, _Range(file, *span)) for span in pairwise([*edges, size])]


def _is_one_link(head: bytes, size: int) -> bool:
    """Return whether a file need not be searched, as its format or its stated size shows."""
    if head[:4] == b"RIFF":
        return head[8:12] != b"WAVE" or 8 + int.from_bytes(head[4:8], "little") == size
    if (at := head.find(b"\x18\x53\x80\x67\x01")) > 0:  # the size of Matroska's segment follows
        return at + 12 + int.from_bytes(head[at + 5 : at + 12]) == size or head[:4] not in _STARTS
    return head[:4] not in _STARTS


def _is_complete(file: BinaryIO, start: int, end: int) -> bool:
    """Return whether a link may end here. In Ogg each of its tracks opens with a first page."""
    head = read_at(file, start, min(end - start, _BLOCK_BYTES))
    if head[:4] == b"OggS":
        return bool(_NEXT_PAGE.search(head))
    return end - start >= tag_bytes(head) + _SHORTEST_LINK_BYTES


def _matches(file: BinaryIO, pattern: re.Pattern[bytes], size: int) -> Iterator[int]:
    for offset in range(0, size, _BLOCK_BYTES):
        block = read_at(file, offset, _BLOCK_BYTES + _OVERLAP_BYTES)
        yield from (offset + x.start() for x in pattern.finditer(block) if x.start() < _BLOCK_BYTES)


class _Range(io.RawIOBase):
    """The bytes of a file from `start` up to `end`, as a file."""

    def __init__(self, file: BinaryIO, start: int, end: int) -> None:
        self._file, self._start, self._size, self._position = file, start, end - start, 0

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}
        if whence not in origins or origins[whence] + offset < 0:
            raise ValueError("The position is outside the file.")
        self._position = origins[whence] + offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        count = max(min(len(buffer), self._size - self._position), 0)
        data = read_at(self._file, self._start + self._position, count)
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
