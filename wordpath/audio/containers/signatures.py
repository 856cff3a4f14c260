"""Telling the bytes of a media file from raw samples."""

import io
import re
from itertools import islice

import av

from wordpath.audio.containers.opening import open_container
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
