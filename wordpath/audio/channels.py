"""Reducing multichannel audio to mono, by mixing the channels or by picking one."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.base.errors import InputError

_MAX_CHANNELS = 32
_BLOCK_SECONDS = 0.032
_OPPOSED = -0.5  # a channel is inverted if its correlation with the mix is below this
# In surround sound the dialogue is in the centre, and the other channels hold music and effects.
# None is left out, because a recorder may call its microphones by these names too.
_SURROUND_WEIGHTS, _OTHER_WEIGHT = {"FC": 1.0, "FL": 0.2, "FR": 0.2}, 0.1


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
