"""Conversion of in-memory audio to mono float32 samples at 16 kHz."""

import numpy as np
import soxr
from numpy.typing import ArrayLike

from wordpath.audio.channels import Mixer, as_channels, pick_channel
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import InputError

Audio = ArrayLike | bytes | bytearray | memoryview

MIN_RATE, MAX_RATE = 4_000, 384_000
_MAX_AMPLITUDE = 1e12  # far above any integer scale, and its square still fits a float32


def to_float(samples: ArrayLike) -> Floats:
    """Return the samples as float32. Integers are scaled to [-1, 1); floats keep their scale."""
    try:
        array = np.asarray(samples)
    except ValueError as error:
        raise InputError(f"Audio must be an array of numbers: {error}") from None
    if array.dtype.kind == "f":
        if array.size and not np.abs(array).max() < np.float64(_MAX_AMPLITUDE):
            raise InputError("The audio holds NaN, infinity or absurd values. Check its source.")
        return array.astype(np.float32, copy=False)
    if array.dtype.kind not in "iu":
        raise InputError(f"Audio must be floats, integers or 16-bit bytes, not {array.dtype}.")
    # Python's own integers arrive as int64, and are treated as 16-bit samples.
    full_scale = np.float32(2.0 ** (15 if array.itemsize == 8 else 8 * array.itemsize - 1))
    return array.astype(np.float32) / full_scale - np.float32(array.dtype.kind == "u")


class Converter:
    """Converts a stream of audio to mono 16 kHz samples, chunk by chunk.

    The output does not depend on how the input is split into chunks.
    """

    def __init__(self, sample_rate: float, channel: int | None = None) -> None:
        is_number = isinstance(sample_rate, int | float | np.number)
        if not (is_number and MIN_RATE <= sample_rate <= MAX_RATE):
            raise InputError(
                f"The sample rate must be from {MIN_RATE} to {MAX_RATE} Hz, not {sample_rate!r}."
            )
        self.sample_rate, self._channel, self._mixer = sample_rate, channel, Mixer(sample_rate)
        self._resampler = None
        if sample_rate != SAMPLE_RATE:
            self._resampler = soxr.ResampleStream(float(sample_rate), SAMPLE_RATE, 1, "float32")
        self._odd_byte = b""
        self._received = self._returned = 0

    @property
    def received_seconds(self) -> float:
        """The length of the input so far. The output comes later, and in uneven pieces."""
        return self._received / self.sample_rate

    def convert(self, audio: Audio) -> Floats:
        """Convert the next chunk, which is an array or bytes.

        Bytes are little-endian 16-bit mono PCM, and may end in the middle of a sample.
        """
        if isinstance(audio, memoryview) and audio.itemsize > 1:
            audio = np.asarray(audio)
        elif isinstance(audio, bytes | bytearray | memoryview) or _is_c_buffer(audio):
            data = self._odd_byte + bytes(audio)  # type: ignore[arg-type]
            self._odd_byte = data[len(data) & ~1 :]
            audio = np.frombuffer(data, "<i2", len(data) // 2)
        return self.convert_frames(as_channels(to_float(audio)))

    def convert_frames(self, frames: Floats) -> Floats:
        """Convert the next chunk, which is a (frames, channels) array of floats."""
        if self._channel is None:
            return self._resampled(self._mixer.mix(frames))
        return self._resampled(pick_channel(frames, self._channel))

    def _resampled(self, samples: Floats) -> Floats:
        self._received += len(samples)
        if self._resampler is not None:
            samples = self._resampler.resample_chunk(np.ascontiguousarray(samples))
        self._returned += len(samples)
        return samples

    def flush(self) -> Floats:
        """Return the samples that were held back. The output never lasts longer than the input."""
        mixed = self._resampled(self._mixer.flush())
        if self._resampler is None:
            return mixed
        most = max(int(self._received * SAMPLE_RATE / self.sample_rate) - self._returned, 0)
        return np.concatenate([mixed, self._resampler.resample_chunk(mixed[:0], last=True)[:most]])


def _is_c_buffer(audio: object) -> bool:
    """Return whether `audio` is a CFFI buffer, which sounddevice's raw streams deliver."""
    return type(audio).__module__ == "_cffi_backend"
