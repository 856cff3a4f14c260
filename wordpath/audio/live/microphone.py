"""Live audio from an input device, through PortAudio."""

import time
from contextlib import suppress
from typing import Any, NamedTuple

from wordpath.audio.live.capture import Capture, Captured
from wordpath.base.arrays import Floats
from wordpath.base.errors import InputError, WordpathError

_STALL_SECONDS = 5.0  # a sleeping sound server can take two seconds to wake


class Device(NamedTuple):
    """An audio input device, as PortAudio lists it."""

    number: int
    name: str
    sample_rate: int
    channels: int
    is_default: bool


class Microphone(Capture):
    """A source that records from an input device."""

    def __init__(self, wanted: str | None, sample_rate: int | None = None) -> None:
        """Choose the device by `wanted`, which is its number or part of its name.

        By default the system's default device is used, at that device's own sample rate.
        """
        self._device = _choose_device(wanted)
        super().__init__(self._device.name, sample_rate or self._device.sample_rate)
        self._stream: Any = None
        self._stalled_seconds = 0.0

    def start(self) -> None:
        sounddevice = _sounddevice()
        for channels in (1, self._device.channels):  # some hardware offers no mono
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
        self._put(block.mean(axis=1), status.input_overflow)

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
    return sounddevice
