"""Checks that FFmpeg lacks: whether a file is a media container, is cut short, or is a chain.

A chain is several complete files, its links, stored one after another. Ogg defines chains, and
radio recorders write them. Joining files end to end makes them too.
"""

import io
import os
import re
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import Any, BinaryIO, cast

import av

from wordpath.audio.tracks import open_container
from wordpath.base.errors import InputError

SIGNATURE_BYTES = 12

_SIGNATURE = re.compile(
    rb"(?:RIFF|RIFX|RF64|BW64)....(?:WAVE|AVI )|riff\x2e\x91|FORM....AIF[FC]|fLaC|OggS\0|"
    rb"ID3[\x02-\x04]\0|....(?:ftyp|moov|mdat|wide)|\x1a\x45\xdf\xa3|NIST_1A|#!AMR|caff\0|\.snd\0|"
    rb"FLV\x01|\x30\x26\xb2\x75\x8e\x66|wvpk|MAC |\.RMF|\x06\x0e\x2b\x34\x02\x05",
    re.DOTALL,
)
# MP3, AAC, AC-3, and MPEG's program and transport streams start with a mark that samples may have.
_SYNC = re.compile(rb"\xff[\xe0-\xfe]|\x0b\x77|\0\0\x01\xba|(?:....)?G.{187}(?:....)?G", re.DOTALL)
_TRIAL_BYTES, _TRIAL_PACKETS = 4 << 20, 4

_HEAD_BYTES = 4096
_SLACK_BYTES = 256  # writers disagree on whether headers and padding count
_UNKNOWN_SIZE = 0x7F00_0000  # sizes from here up are placeholders that recorders write

_BLOCK_BYTES = 1 << 20
_OVERLAP_BYTES = 64  # This is longer than any match of the patterns below.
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


def has_signature(head: bytes) -> bool:
    """Return whether the first SIGNATURE_BYTES bytes of some data prove it to be a media file."""
    return bool(_SIGNATURE.match(head))


def is_media(data: bytes | bytearray | memoryview) -> bool:
    """Return whether these bytes are a media file, and not raw samples."""
    head = bytes(data[:256])
    return has_signature(head) or (bool(_SYNC.match(head)) and _decodes(bytes(data[:_TRIAL_BYTES])))


def _decodes(data: bytes) -> bool:
    try:
        with open_container(io.BytesIO(data), "") as container:
            packets = islice(container.demux(container.streams.audio[0]), _TRIAL_PACKETS)
            return sum(len(packet.decode()) for packet in packets) >= _TRIAL_PACKETS - 1
    except (InputError, av.FFmpegError):
        return False


def is_cut_short(file: BinaryIO) -> bool:
    """Return whether a file is shorter than its header declares. A seekable file is rewound."""
    if not file.seekable():
        return False
    size = file.seek(0, os.SEEK_END)
    try:
        return size + _SLACK_BYTES < _promised_bytes(file, size) < _UNKNOWN_SIZE
    finally:
        file.seek(0)


def _promised_bytes(file: BinaryIO, size: int) -> int:
    """Return the file size that the header implies, or 0 if it implies none."""
    head = read_at(file, 0)
    if head[:4] in (b"RIFF", b"FORM"):
        return int.from_bytes(head[4:8], "little" if head[:4] == b"RIFF" else "big")
    if head[:7] == b"NIST_1A" and b"shorten" not in head:
        fields = dict(re.findall(rb"(\w+) -i (\d{1,12})", head[:1024]))
        count, width, channels = b"sample_count", b"sample_n_bytes", b"channel_count"
        return int(fields.get(count, 0)) * int(fields.get(width, 1)) * int(fields.get(channels, 1))
    if head[:4] == b"OggS":  # a complete file's last page has the end-of-stream flag
        tail = read_at(file, max(size - (1 << 16), 0), 1 << 16)
        return 0 if re.search(rb"OggS\0[\x04-\x07]", tail) else size + _HEAD_BYTES
    if head[:4] == b"\x1a\x45\xdf\xa3" and (at := head.find(b"\x18\x53\x80\x67\x01")) > 0:
        return int.from_bytes(head[at + 5 : at + 12])  # the size of Matroska's one segment
    head = read_at(file, tag_bytes(head))
    if head[:1] == b"\xff" and (xing := re.search(rb"(?s)(?:Xing|Info)\0\0\0\x0f.{8}", head[:64])):
        return int.from_bytes(xing[0][-4:])  # the size in an MP3's Xing header
    return 0


def tag_bytes(head: bytes) -> int:
    """Return the size of the ID3 tag with which a file starts, or 0 if it has none."""
    size = sum(byte << 7 * (3 - i) for i, byte in enumerate(head[6:10]))
    return 10 + size if head[:3] == b"ID3" else 0


def read_at(file: BinaryIO, offset: int, count: int = _HEAD_BYTES) -> bytes:
    file.seek(offset)
    return file.read(count)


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
