"""Live audio from a microphone or a pipe, delivered through a bounded queue and monitored."""

import io
import os
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, BinaryIO, NamedTuple, cast

import numpy as np

from wordpath.audio.containers import SIGNATURE_BYTES, has_signature
from wordpath.audio.file import Part, decode_audio
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import InputError, WordpathError, warn

MAX_BACKLOG_SECONDS = 300

_STALL_SECONDS = 5.0  # a sleeping sound server can take two seconds to wake
_BEHIND_SECONDS = 2.5  # One utterance's second pass cannot explain a backlog this long.
_CAUGHT_UP_SECONDS = 5.0  # partials resume after this long without such a backlog
_MUTED_SECONDS = 3.0
_MUTED_PEAK = 1.5 / 32768  # Muted audio uses at most the last bit of 16-bit samples.


class Captured(NamedTuple):
    """The audio that one call of `Capture.read` returns."""

    samples: Floats  # Silence replaces lost audio, so that word times stay correct.
    lost_seconds: float
    overflowed: bool  # whether the device itself dropped a short stretch of unknown length


class Capture(ABC):
    """A source of live audio. One thread queues the audio, and another reads it.

    The audio is mono, unless the source `splits` its channels. It is then (frames, channels).
    """

    def __init__(self, name: str, sample_rate: int, splits: bool = False) -> None:
        self.name, self.sample_rate, self._splits = name, sample_rate, splits
        self.description = f"{name} at {sample_rate} Hz"
        self.failure: str | None = None  # why the audio ended, if it ended unexpectedly
        self._changed = threading.Condition()
        self._blocks: list[Floats] = []
        self._queued = self._lost = 0
        self._overflowed = self._ended = False

    @abstractmethod
    def start(self) -> None: ...

    def stop(self) -> None:
        """Stop queuing audio. `read` still returns what is already queued."""
        self._end()

    def read(self, timeout_seconds: float) -> Captured | None:
        """Wait up to `timeout_seconds` for audio, and return all that is queued.

        The result has no samples after a timeout. It is None once the source has ended and the
        queue is empty.
        """
        with self._changed:
            self._changed.wait_for(lambda: self._blocks or self._ended, timeout_seconds)
            if self._ended and not self._blocks:
                return None
            blocks, lost, overflowed = self._blocks, self._lost, self._overflowed
            self._blocks, self._queued, self._lost, self._overflowed = [], 0, 0, False
            self._changed.notify_all()
        channels = blocks[0].shape[1:] if blocks else ()
        silence = np.zeros((min(lost, MAX_BACKLOG_SECONDS * self.sample_rate), *channels), "f4")
        return Captured(np.concatenate([*blocks, silence]), lost / self.sample_rate, overflowed)

    def _has_room(self) -> bool:
        return self._queued < MAX_BACKLOG_SECONDS * self.sample_rate

    def _put(self, samples: Floats, overflowed: bool = False) -> None:
        with self._changed:
            if self._ended:
                return
            if self._has_room():
                self._blocks.append(samples)
                self._queued += len(samples)
            else:
                self._lost += len(samples)
            self._overflowed |= overflowed
            self._changed.notify_all()

    def _end(self, failure: str | None = None) -> None:
        with self._changed:
            if not self._ended:
                self._ended, self.failure = True, failure
            self._changed.notify_all()


class Device(NamedTuple):
    """An audio input device, as PortAudio lists it."""

    number: int
    name: str
    sample_rate: int
    channels: int
    is_default: bool


class Microphone(Capture):
    """A source that records from an input device."""

    def __init__(
        self, wanted: str | None, sample_rate: int | None = None, splits: bool = False
    ) -> None:
        """Choose the device by `wanted`, which is its number or part of its name.

        By default the system's default device is used, at that device's own sample rate.
        """
        self._device = _choose_device(wanted)
        super().__init__(self._device.name, sample_rate or self._device.sample_rate, splits)
        self._stream: Any = None
        self._stalled_seconds = 0.0

    def start(self) -> None:
        sounddevice = _sounddevice()
        # Some hardware offers no mono, and a sound server offers dozens of channels.
        for channels in (2 if self._splits else 1, self._device.channels):
            try:
                self._stream = sounddevice.InputStream(
                    self.sample_rate, self.sample_rate // 20, self._device.number, channels,
                    "float32", "high", callback=self._callback, finished_callback=self._vanished,
                )  # fmt: skip
                self._stream.start()
                return
            except sounddevice.PortAudioError as error:
                cause = error
        raise WordpathError(
            f"Cannot record from {self.name} at {self.sample_rate} Hz: {cause}. Close other "
            "programs that use it, or choose another from `wordpath listen --list-devices`."
        )

    def read(self, timeout_seconds: float) -> Captured | None:
        captured = super().read(timeout_seconds)
        # Add up timeouts, because the clock would also count time that the process was suspended.
        stalled = captured is not None and not len(captured.samples)
        self._stalled_seconds = self._stalled_seconds + timeout_seconds if stalled else 0.0
        if self._stalled_seconds > _STALL_SECONDS:
            self._vanished()
        return captured

    def stop(self) -> None:
        if self._stream is not None and not self._ended:
            time.sleep(min(self._stream.latency + 0.05, 0.5))  # let buffered audio arrive
        super().stop()
        if self._stream is not None:
            with suppress(_sounddevice().PortAudioError):
                self._stream.close()
            self._stream = None

    def _callback(self, block: Floats, frames: int, times: object, status: Any) -> None:
        self._put(block.copy() if self._splits else block.mean(axis=1), status.input_overflow)

    def _vanished(self) -> None:
        self._end(f"The device {self.name} stopped sending audio. Was it unplugged? Reconnect it.")


def input_devices() -> list[Device]:
    """Return the devices that can record. Raise WordpathError if there are none."""
    sounddevice = _sounddevice()
    default = sounddevice.default.device[0]
    devices = [
        Device(i, x["name"], round(x["default_samplerate"]), x["max_input_channels"], i == default)
        for i, x in enumerate(sounddevice.query_devices())
        if x["max_input_channels"] > 0
    ]
    if not devices:
        raise WordpathError(
            "No microphone was found. Connect one and allow this terminal to use it, or pipe "
            "audio to `wordpath listen --stdin`."
        )
    return devices


def _choose_device(wanted: str | None) -> Device:
    devices = input_devices()
    if wanted is None:
        return max(devices, key=lambda device: device.is_default)
    folded = wanted.casefold()
    matches = [x for x in devices if folded in (str(x.number), x.name.casefold())]
    if not matches and not wanted.isdecimal():
        matches = [x for x in devices if folded in x.name.casefold()]
    # Windows lists one device under the same name once for each host API.
    if len({device.name for device in matches}) == 1:
        return matches[0]
    listing = ", ".join(f"{device.number} ({device.name})" for device in matches or devices)
    problem = "matches several input devices" if matches else "is not an input device"
    raise InputError(f"{wanted!r} {problem}. Choose one of: {listing}.")


def _sounddevice() -> Any:
    try:
        import sounddevice
    except OSError:
        raise WordpathError(
            "Listening to a microphone needs the PortAudio library. Install it: "
            "`sudo apt install libportaudio2` on Debian and Ubuntu, `sudo dnf install portaudio` "
            "on Fedora. Or pipe audio to `wordpath listen --stdin`."
        ) from None
    except Exception as error:  # A module that failed to import cannot name its PortAudioError.
        raise WordpathError(
            f"The sound system cannot be started ({error}). Check that it runs for this user, or "
            "pipe audio to `wordpath listen --stdin`."
        ) from None
    return sounddevice


class Pipe(Capture):
    """A source that reads a file descriptor, and delivers its audio at 16 kHz.

    A header, such as a WAV's, says what the audio is. Without one it is little-endian 16-bit mono
    PCM at `raw_rate`. A full queue makes the writer wait, so no audio is lost.
    """

    def __init__(self, descriptor: int, raw_rate: int, splits: bool = False) -> None:
        super().__init__("standard input", SAMPLE_RATE, splits)
        self.description = f"{self.name}, at {raw_rate} Hz unless it has a header"
        self._file, self._part = _Arriving(descriptor), Part(splits=splits)
        self._raw = self._part.converter(raw_rate)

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
            yield from decode_audio(cast(BinaryIO, self._file), "Standard input", self._part)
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


class InputWatch:
    """Monitors the input, and warns of a backlog, dropped audio or a muted device."""

    def __init__(self, sample_rate: int, name: str) -> None:
        self._sample_rate, self._name = sample_rate, name
        self._seconds = 0.0
        self._behind_until = 0.0
        self._last_sound = 0.0
        self._warned_of_muting = False

    @property
    def keeping_up(self) -> bool:
        return self._seconds >= self._behind_until

    def observe(self, captured: Captured) -> float:
        """Check a block of captured audio for problems, and return its peak level."""
        seconds = len(captured.samples) / self._sample_rate
        self._seconds += seconds
        if seconds > _BEHIND_SECONDS:
            if not self._behind_until:
                warn("Decoding is behind the audio, so partials pause until it catches up.")
            self._behind_until = self._seconds + _CAUGHT_UP_SECONDS
        if captured.lost_seconds:
            warn(f"Decoding is too far behind: {captured.lost_seconds:.1f} s of audio was dropped.")
        if captured.overflowed:
            warn(f"The device dropped some audio near {self._seconds:.0f} s.")
        peak = float(abs(captured.samples).max(initial=0))
        if peak > _MUTED_PEAK:
            self._last_sound = self._seconds
        # Noise gates give pure zeros between sentences too, so after a first sound wait longer.
        patience = _MUTED_SECONDS * (10 if self._last_sound else 1)
        if self._seconds - self._last_sound > patience and not self._warned_of_muting:
            self._warned_of_muting = True
            warn(
                f"The input from {self._name} is silent. Is it muted, or not allowed for this "
                "terminal? `wordpath listen --list-devices` shows the others."
            )
        return peak
