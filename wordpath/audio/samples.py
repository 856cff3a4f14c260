"""Converting audio in memory to mono float32 samples at 16 kHz, and buffering those."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
import soxr
from numpy.typing import ArrayLike

from wordpath.base.arguments import between
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import InputError

_MAX_CHANNELS = 32
_BLOCK_SECONDS = 0.032
_OPPOSED = -0.5  # a channel is inverted if its correlation with the mix is below this
# In surround sound the dialogue is in the centre, and the other channels hold music and effects.
# None is left out, because a recorder may call its microphones by these names too.
_SURROUND_WEIGHTS, _OTHER_WEIGHT = {"FC": 1.0, "FL": 0.2, "FR": 0.2}, 0.1

Audio = ArrayLike | bytes | bytearray | memoryview

MIN_RATE, MAX_RATE = 4_000, 384_000
CHANGING_CHANNELS = "The number of channels changes in mid-audio. Use `--speakers auto`."
_MAX_AMPLITUDE = 1e12  # This is far above any integer scale, and its square fits a float32.


def as_channels(samples: Floats) -> Floats:
    """Return the samples as (frames, channels).

    An array whose shape is clearly (channels, frames) is transposed.
    """
    if samples.ndim <= 1 or not samples.size:
        return samples.reshape(-1, 1)
    if samples.ndim > 2 or min(samples.shape) > _MAX_CHANNELS:
        raise InputError(f"Audio must be (frames,) or (frames, channels), not {samples.shape}.")
    return samples.T if samples.shape[1] > max(len(samples), 8) else samples


def pick_channel(frames: Floats, channel: int) -> Floats:
    """Return one channel of a (frames, channels) array. Channels are counted from 1."""
    if not len(frames):
        return frames[:, 0]
    if not (isinstance(channel, Integral) and 1 <= channel <= frames.shape[1]):
        raise InputError(
            f"There is no channel {channel!r}. The audio has {frames.shape[1]}, counted from 1."
        )
    return frames[:, channel - 1]


def weighted(frames: Floats, layout: Sequence[str]) -> Floats:
    """Scale the channels of surround sound so that their mean favours the centre."""
    if len(layout) < 3 or "FC" not in layout:
        return frames
    weights = np.array([_SURROUND_WEIGHTS.get(name, _OTHER_WEIGHT) for name in layout], np.float32)
    return np.asarray(frames * (weights / weights.mean()))


class Mixer:
    """Averages the channels of a stream, inverting any that would cancel those before it.

    The signs are chosen for one fixed-size block at a time, from all the audio up to the block's
    end. The output therefore does not depend on how the input is split into chunks.
    """

    def __init__(self, sample_rate: float) -> None:
        self._block = round(_BLOCK_SECONDS * sample_rate)
        self._held: Floats = np.empty((0, 1), np.float32)
        self._products: Floats = np.zeros((1, 1))

    def mix(self, frames: Floats) -> Floats:
        """Return the mono mix of (frames, channels) audio, holding back any incomplete block."""
        if not len(frames):
            return frames[:, 0]
        if (count := frames.shape[1]) != self._held.shape[1]:
            earlier = self.flush()
            self._held, self._products = frames[:0].copy(), np.zeros((count, count))
            return np.concatenate([earlier, self.mix(frames)])
        if count == 1:
            return frames[:, 0]
        frames = np.concatenate([self._held, frames])
        whole = len(frames) // self._block * self._block
        self._held = frames[whole:].copy()
        return self._mixed(frames[:whole].reshape(-1, self._block, count))

    def flush(self) -> Floats:
        """Return the mix of the frames that were held back."""
        rest, self._held = self._held, self._held[:0]
        return self._mixed(rest[None]) if len(rest) else rest[:, 0]

    def _mixed(self, blocks: Floats) -> Floats:
        channels = np.ascontiguousarray(blocks.transpose(0, 2, 1))
        centred = channels - channels.mean(axis=2, keepdims=True)
        products = np.einsum("bit,bjt->bij", centred, centred)
        totals = np.cumsum(np.concatenate([self._products[None], products]), axis=0)
        self._products, totals = totals[-1], totals[1:]
        signs = np.zeros(channels.shape[:2], np.float32)
        for channel in range(channels.shape[1]):
            shared = (signs * totals[:, channel]).sum(axis=1)
            power = np.einsum("bi,bij,bj->b", signs, totals, signs) * totals[:, channel, channel]
            signs[:, channel] = np.where(shared < _OPPOSED * np.sqrt(np.abs(power)), -1, 1)
        return np.asarray((channels * signs[:, :, None]).mean(axis=1).ravel())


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
        between(MIN_RATE, MAX_RATE, "Hz").check("The sample rate", sample_rate)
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


class Splitter(Converter):
    """Converts each channel of a stream by itself. Its output is (frames, channels)."""

    def __init__(self, sample_rate: float, channel: int | None = None) -> None:
        if channel is not None:
            raise InputError("Speakers by channel need all the channels. Leave --channel out.")
        super().__init__(sample_rate)
        self._converters: list[Converter] = []

    def convert_frames(self, frames: Floats) -> Floats:
        if not len(frames):
            return frames
        count = frames.shape[1]
        self._converters = self._converters or [Converter(self.sample_rate) for _ in range(count)]
        if count == 1:
            raise InputError(
                "The audio has one channel, which tells no speakers apart. Use `--speakers auto`."
            )
        if count != len(self._converters):
            raise InputError(CHANGING_CHANNELS)
        pairs = zip(self._converters, frames.T, strict=True)
        return np.stack([each.convert_frames(own[:, None]) for each, own in pairs], axis=1)

    def flush(self) -> Floats:
        return np.array([each.flush() for each in self._converters], np.float32).T


def _is_c_buffer(audio: object) -> bool:
    """Return whether `audio` is a CFFI buffer, which sounddevice's raw streams deliver."""
    return type(audio).__module__ == "_cffi_backend"


class SampleBuffer:
    """A buffer whose samples are addressed by their position from the start of the stream."""

    def __init__(self) -> None:
        self._array = np.empty(1 << 15, np.float32)
        self._offset = 0  # the position of _array[0]
        self._start = 0  # the samples before this position have been released
        self.end = 0

    def append(self, samples: Floats) -> None:
        if self.end + len(samples) > self._offset + len(self._array):
            kept = self.between(self._start, self.end)
            self._array = np.empty(max(2 * (len(kept) + len(samples)), 1 << 15), np.float32)
            self._array[: len(kept)], self._offset = kept, self._start
        self._array[self.end - self._offset :][: len(samples)] = samples
        self.end += len(samples)

    def skip(self, count: int) -> None:
        """Move all the samples this much later."""
        self._offset, self._start, self.end = (
            x + count for x in (self._offset, self._start, self.end)
        )

    def between(self, start: int, end: int) -> Floats:
        """Return a view of the samples from `start` up to `end`. None may have been released."""
        assert self._start <= start <= end <= self.end
        return self._array[start - self._offset : end - self._offset]

    def release_before(self, position: int) -> None:
        """Allow the samples before `position` to be discarded."""
        self._start = max(self._start, position)
