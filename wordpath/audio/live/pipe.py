"""Live audio from a pipe."""

import io
import os
import threading
from collections.abc import Iterator
from typing import BinaryIO, cast

from wordpath.audio.containers.signatures import SIGNATURE_BYTES, has_signature
from wordpath.audio.file import decode_audio
from wordpath.audio.live.capture import Capture
from wordpath.audio.samples import Converter
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import WordpathError


class Pipe(Capture):
    """A source that reads a file descriptor, and delivers its audio at 16 kHz.

    A header, such as a WAV's, says what the audio is. Without one it is little-endian 16-bit mono
    PCM at `raw_rate`. A full queue makes the writer wait, so no audio is lost.
    """

    def __init__(self, descriptor: int, raw_rate: int) -> None:
        super().__init__("standard input", SAMPLE_RATE)
        self.description = f"{self.name}, at {raw_rate} Hz unless it has a header"
        self._file, self._raw = _Arriving(descriptor), Converter(raw_rate)

    def start(self) -> None:
        threading.Thread(target=self._pump, daemon=True).start()

    def _pump(self) -> None:
        try:
            for block in self._decoded():
                for first in range(0, len(block), SAMPLE_RATE):  # a gap may be hours long
                    with self._changed:
                        self._changed.wait_for(self._has_room)
                    if self._ended:
                        return
                    self._put(block[first : first + SAMPLE_RATE])
        except OSError as error:
            self._end(f"Standard input failed: {error.strerror}.")
        except WordpathError as error:
            self._end(str(error))
        finally:
            self._end()

    def _decoded(self) -> Iterator[Floats]:
        if has_signature(self._file.peek(SIGNATURE_BYTES)):
            yield from decode_audio(cast(BinaryIO, self._file), "Standard input")
            return
        while data := self._file.read(1 << 16):
            yield self._raw.convert(data)
        yield self._raw.flush()


class _Arriving(io.RawIOBase):
    """A file descriptor whose reads return what has arrived, and do not wait for more."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._ahead = descriptor, b""

    def peek(self, count: int) -> bytes:
        while len(self._ahead) < count and (more := os.read(self._descriptor, count)):
            self._ahead += more
        return self._ahead

    def read(self, count: int = -1) -> bytes:
        data, self._ahead = self._ahead[:count], self._ahead[count:]
        return data or os.read(self._descriptor, count)
