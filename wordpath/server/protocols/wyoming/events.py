"""Wyoming's events on the wire, and their audio, which is interleaved little-endian PCM.

The wyoming library's reader believes any length that a client states, and takes a malformed event
for the end of the connection. So events are cut from the bytes here, with limits and with reasons.
"""

import io
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from wyoming.audio import AudioFormat
from wyoming.event import Event, Eventable, write_event

from wordpath.audio.samples import MAX_RATE, MIN_RATE, Converter, to_float
from wordpath.base.arrays import Floats
from wordpath.base.errors import InputError
from wordpath.server.settings import MAX_FRAME_BYTES

MAX_JSON_BYTES = 1 << 20  # This limits an event's header and its data separately.

_RANGES = {"rate": (MIN_RATE, MAX_RATE), "width": (1, 4), "channels": (1, 32)}


class _Header(NamedTuple):
    type: str
    data: dict[str, Any]
    data_length: int
    payload_length: int


class EventReader:
    """Cuts a stream of bytes into events. How the bytes are split changes nothing."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._searched = 0  # this many bytes of the buffer hold no line break
        self._header: _Header | None = None

    def feed(self, data: bytes) -> Iterator[Event]:
        """Yield the events that these bytes complete. Raise InputError at a malformed one."""
        self._buffer += data
        while header := self._header or self._next_header():
            self._header = header
            if len(self._buffer) < header.data_length + header.payload_length:
                return
            self._header = None
            more = _json_object(self._take(header.data_length) or b"{}", "data")
            yield Event(header.type, header.data | more, self._take(header.payload_length) or None)

    def _next_header(self) -> _Header | None:
        end = self._buffer.find(b"\n", self._searched, MAX_JSON_BYTES)
        self._searched = len(self._buffer) if end < 0 else 0
        if self._searched >= MAX_JSON_BYTES:
            raise InputError(f"An event's header is over the limit of {MAX_JSON_BYTES:,} bytes.")
        if end < 0:
            return None
        fields = _json_object(self._take(end + 1), "header")
        kind, data = fields.get("type"), fields.get("data") or {}
        if not (isinstance(kind, str) and isinstance(data, dict)):
            raise InputError("An event's `type` must be a string, and its `data` an object.")
        data_length = _length(fields, "data_length", MAX_JSON_BYTES)
        return _Header(kind, data, data_length, _length(fields, "payload_length", MAX_FRAME_BYTES))

    def _take(self, count: int) -> bytes:
        taken = bytes(self._buffer[:count])
        del self._buffer[:count]
        return taken


def encoded(message: Eventable) -> bytes:
    """Return a message as it is sent."""
    write_event(message.event(), wire := io.BytesIO())
    return wire.getvalue()


def _json_object(text: bytes, part: str) -> dict[str, Any]:
    try:
        fields = json.loads(text.decode())
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict):
        raise InputError(f"A Wyoming event's {part} must be a JSON object, not {text[:40]!r}.")
    return fields


def _length(fields: dict[str, Any], name: str, most: int) -> int:
    length = fields.get(name) or 0
    if type(length) is not int or not 0 <= length <= most:
        raise InputError(f"An event's `{name}` must be a whole number from 0 to {most:,}.")
    return length


def audio_format(data: dict[str, Any]) -> AudioFormat:
    """Return the format that an `audio-start` or an `audio-chunk` states, after checking it."""
    for name, (least, most) in _RANGES.items():
        value: Any = data.get(name)
        if type(value) not in (int, float) or not least <= value <= most or value % 1:
            shown = repr(value)[:40] if isinstance(value, int | float | str) else "that"
            raise InputError(
                f"The audio's `{name}` must be a whole number from {least} to {most}"
                + (f", not {shown}." if name in data else ", but it is missing.")
            )
    return AudioFormat(**{name: int(data[name]) for name in _RANGES})


class PcmConverter:
    """Converts chunks to mono 16 kHz samples. A chunk may end anywhere, or change the format."""

    def __init__(self, form: AudioFormat) -> None:
        self._format, self._converter = form, Converter(form.rate)
        self._rest = b""  # the start of a frame

    def convert(self, form: AudioFormat, data: bytes) -> Floats:
        if form != self._format:
            earlier = self.flush()
            self._format, self._converter, self._rest = form, Converter(form.rate), b""
            return np.concatenate([earlier, self.convert(form, data)])
        data = self._rest + data
        whole = len(data) - len(data) % (form.width * form.channels)
        self._rest = data[whole:]
        samples = _integers(np.frombuffer(data, np.uint8, whole), form.width)
        return self._converter.convert_frames(to_float(samples).reshape(-1, form.channels))

    def flush(self) -> Floats:
        """Return the samples that were held back."""
        return self._converter.flush()


def _integers(data: np.ndarray[Any, Any], width: int) -> np.ndarray[Any, Any]:
    """Return the samples in an array of bytes. As in WAV, only those of one byte are unsigned."""
    if width == 3:
        return np.pad(data.reshape(-1, 3), ((0, 0), (1, 0))).view("<i4")
    return data if width == 1 else data.view(f"<i{width}")
