"""Detecting truncated files in the formats where FFmpeg stops without an error."""

import os
import re
from typing import BinaryIO

_HEAD_BYTES = 4096
_SLACK_BYTES = 256  # writers disagree on whether headers and padding count
_UNKNOWN_SIZE = 0x7F00_0000  # sizes from here up are placeholders that recorders write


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
