"""Audio as callers hold it, made into mono float32 at the models' rate."""

import numpy as np
import soxr
from numpy.typing import ArrayLike

from wordpath._arrays import SAMPLE_RATE, Floats
from wordpath._errors import InputError

Audio = ArrayLike | bytes | bytearray | memoryview

MIN_RATE, MAX_RATE = 4_000, 384_000
_MAX_CHANNELS = 32
_MAX_AMPLITUDE = 1e12  # far above any integer scale, and its square still fits a float32


def to_float(samples: ArrayLike) -> Floats:
    """Integer samples scaled to [-1, 1). Floats keep their scale, to which nothing is sensitive."""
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
    # Python's own integers arrive as int64, and are taken for 16-bit samples.
    full_scale = np.float32(2.0 ** (15 if array.itemsize == 8 else 8 * array.itemsize - 1))
    return array.astype(np.float32) / full_scale - np.float32(array.dtype.kind == "u")


def to_mono(samples: Floats) -> Floats:
    """The mean of (frames, channels), or of (channels, frames) where the shape says so."""
    if samples.ndim <= 1:
        return np.atleast_1d(samples)
    if samples.ndim > 2 or min(samples.shape) > _MAX_CHANNELS:
        raise InputError(f"Audio must be (frames,) or (frames, channels), not {samples.shape}.")
    if not samples.size:
        return samples.ravel()
    channels_first = samples.shape[1] > max(len(samples), 8)
    return np.asarray(samples.mean(axis=0 if channels_first else 1))


class Converter:
    """Converts audio piece by piece. How it is sliced has no effect on the output."""

    def __init__(self, sample_rate: float) -> None:
        is_number = isinstance(sample_rate, int | float | np.number)
        if not (is_number and MIN_RATE <= sample_rate <= MAX_RATE):
            raise InputError(
                f"The sample rate must be from {MIN_RATE} to {MAX_RATE} Hz, not {sample_rate!r}."
            )
        self.sample_rate = sample_rate
        self._resampler = None
        if sample_rate != SAMPLE_RATE:
            self._resampler = soxr.ResampleStream(float(sample_rate), SAMPLE_RATE, 1, "float32")
        self._odd_byte = b""
        self._received = self._returned = 0

    def convert(self, audio: Audio) -> Floats:
        """Bytes are little-endian 16-bit mono, and may stop in the middle of a sample."""
        if isinstance(audio, memoryview) and audio.itemsize > 1:
            audio = np.asarray(audio)
        elif isinstance(audio, bytes | bytearray | memoryview) or _is_c_buffer(audio):
            data = self._odd_byte + bytes(audio)  # type: ignore[arg-type]
            self._odd_byte = data[len(data) & ~1 :]
            audio = np.frombuffer(data, "<i2", len(data) // 2)
        samples = to_mono(to_float(audio))
        self._received += len(samples)
        if self._resampler is not None:
            samples = self._resampler.resample_chunk(np.ascontiguousarray(samples))
        self._returned += len(samples)
        return samples

    def flush(self) -> Floats:
        """What the resampler holds back. The output never lasts longer than the input did."""
        rest: Floats = np.empty(0, np.float32)
        if self._resampler is not None:
            rest = self._resampler.resample_chunk(rest, last=True)
        return rest[: max(int(self._received * SAMPLE_RATE / self.sample_rate) - self._returned, 0)]


def _is_c_buffer(audio: object) -> bool:
    """Whether this is what sounddevice's raw streams deliver."""
    return type(audio).__module__ == "_cffi_backend"
