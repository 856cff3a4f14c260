"""Noticing where one channel holds only a fainter copy of another, as an echo or a near voice does.

Spectra are compared by their fine structure, which has the harmonics of the voice. A leak keeps
that through filters and codecs, and two people do not share it.
"""

from collections import deque
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wordpath.audio.gaps import is_gap
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.result import Word

_WINDOW, _HOP = 768, 256  # samples
_BINS = slice(5, 125)  # This is from 100 to 2,600 Hz.
_SMOOTHING_BINS = 9
_STEP_FRAMES = 4  # Evidence is kept for steps of this many frames.
_STEP = _STEP_FRAMES * _HOP
_LAGS = 40  # An echo may come this many frames late, which is 0.64 s.
_PATH_MEMORY = 0.99  # With each step, the earlier ones keep this share of their weight.
_KEPT_STEPS = 30 * 60 * SAMPLE_RATE // _STEP  # A final comes within this time of its words.
# Two voices may be alike for a moment. A word has leaked only if its channel has been like another
# for a while, at one lag, and the word itself is more so.
_LEAST_PATH_LIKENESS, _LEAST_LIKENESS = 0.12, 0.4
_OWN_VOICE_RATIO = 1.5  # A channel that is this much louder than its leak has a voice of its own.
_TIE_RATIO = 1.12  # Of two channels that are within 1 dB of each other, the later is the copy.


class _Step(NamedTuple):
    """For each channel, a comparison with its source, which is the channel that is most like it."""

    seconds: float  # This is the time of the step's middle.
    power: Floats
    source_power: Floats
    likeness: Floats  # It is from -1 to 1.


class LeakWatch:
    """Listens to all the channels of one recording or stream, in blocks of any size."""

    def __init__(self, channels: int) -> None:
        self._unheard: Floats = np.zeros((_WINDOW - _HOP, channels), np.float32)
        self._position = 0  # This many samples are in steps.
        frames, bins = _LAGS + _STEP_FRAMES - 1, _BINS.stop - _BINS.start - _SMOOTHING_BINS + 1
        self._shapes: Floats = np.zeros((channels, frames, bins))
        self._levels: Floats = np.zeros((channels, frames))
        # A path is a copy, a source and a lag. These sums give its mean likeness of late, in which
        # each step weighs as much as its source was loud.
        self._paths: Floats = np.zeros((channels, channels, _LAGS))
        self._weights: Floats = np.zeros((channels, _LAGS))
        # These sum the levels of each channel and of its source where they were alike.
        self._copied: Floats = np.zeros((2, channels))
        self._steps = deque[_Step](maxlen=_KEPT_STEPS)

    def hear(self, block: Floats) -> None:
        """Take the next samples, as (frames, channels)."""
        if is_gap(block):
            skipped = max(len(block) // _STEP - _LAGS, 0) * _STEP
            block, self._position = block[skipped:], self._position + skipped
        samples, span = np.concatenate([self._unheard, block]), _STEP + _WINDOW - _HOP
        while len(samples) >= span:
            self._add_step(samples[:span])
            samples = samples[_STEP:]
        self._unheard = samples.copy()

    def own_words(self, words: Sequence[Word], channel: int) -> list[Word]:
        """Return those of a channel's words that did not leak into it. Channels count from 0."""
        since = words[0].start - 1 if words else np.inf
        steps = list(takewhile(lambda x: x.seconds > since, reversed(self._steps)))
        if not steps:
            return list(words)
        middles, *by_channel = map(np.array, zip(*steps, strict=True))
        power, source_power, likeness = (field[:, channel] for field in by_channel)

        def has_leaked(word: Word) -> bool:
            reach = (word.end - word.start + _STEP / SAMPLE_RATE) / 2
            own = abs(middles - (word.start + word.end) / 2) < reach
            is_alike = power[own] @ (likeness[own] - _LEAST_LIKENESS) > 0
            return bool(is_alike and power[own].sum() < source_power[own].sum())

        return [word for word in words if not has_leaked(word)]

    def _add_step(self, samples: Floats) -> None:
        likeness, source_levels = self._compared(*_spectra(samples))
        levels, copies = source_levels[:, -1], np.arange(len(likeness))
        self._weights = _PATH_MEMORY * self._weights + source_levels
        self._paths = _PATH_MEMORY * self._paths + source_levels * likeness
        paths = self._paths / (self._weights + 1e-12)
        paths[copies, copies] = -1  # No channel is a copy of itself.
        sources, lags = np.divmod(paths.reshape(len(paths), -1).argmax(axis=1), _LAGS)
        best, source_levels = (copies, sources, lags), source_levels[sources, lags]
        likeness = likeness[best] * (paths[best] > _LEAST_PATH_LIKENESS)
        self._copied = _PATH_MEMORY * self._copied + likeness**4 * [levels, source_levels]
        gains = self._copied[0] / (self._copied[1] + 1e-12)
        step = _Step(
            (self._position + (_STEP - _WINDOW + _HOP) / 2) / SAMPLE_RATE,
            np.square(levels),
            np.square(source_levels * _TIE_RATIO ** np.sign(copies - sources)),
            likeness * (levels < _OWN_VOICE_RATIO * gains * source_levels),
        )
        self._steps.append(step)
        self._position += _STEP

    def _compared(self, shapes: Floats, levels: Floats) -> tuple[Floats, Floats]:
        """Take a step's frames. Return each path's likeness, and each channel's level at each lag.

        The lags fall, so the last is 0.
        """
        self._shapes = np.concatenate([self._shapes[:, _STEP_FRAMES:], shapes], axis=1)
        self._levels = np.concatenate([self._levels[:, _STEP_FRAMES:], levels], axis=1)
        weighted = shapes * (levels / (levels.sum(axis=1, keepdims=True) + 1e-12))[:, :, None]
        earlier = sliding_window_view(self._shapes, _STEP_FRAMES, axis=1)
        by_lag = sliding_window_view(self._levels, _STEP_FRAMES, axis=1).sum(axis=2)
        return np.einsum("cfb,slbf->csl", weighted, earlier), by_lag


def _spectra(samples: Floats) -> tuple[Floats, Floats]:
    """Return each frame's fine structure, as a vector of length 1, and its level, by channel."""
    frames = sliding_window_view(samples.T, _WINDOW, axis=1)[:, ::_HOP]
    magnitudes = np.abs(np.fft.rfft(frames * np.hanning(_WINDOW)))[:, :, _BINS]
    roots, edge = np.sqrt(magnitudes), _SMOOTHING_BINS // 2
    smooth = sliding_window_view(roots, _SMOOTHING_BINS, axis=2).mean(axis=3)
    fine = roots[:, :, edge:-edge] - smooth
    shapes = fine / (np.linalg.norm(fine, axis=2, keepdims=True) + 1e-12)
    return shapes, np.linalg.norm(magnitudes, axis=2)
