"""Speech with what the voice detector heard in it, and evening out the levels of its speakers.

A model that normalizes a whole utterance cannot hear a quiet voice beside a loud one. Audio whose
speech is all within an ordinary range is left exactly as it is.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wordpath.base.arrays import SAMPLE_RATE, Bools, Floats

STEP = 512  # Levels and voice probabilities are given for steps of this many samples.

_QUIET_RATIO = 8.0  # A step is quiet if it is more than 18 dB below the loudest.
# The model copes with speech 24 dB below the rest, and raising one voice's soft words adds errors.
_UNHEARD_RATIO = 16.0
_UNEVEN_RATIO = 4.0  # Two utterances are uneven if they differ by 12 dB or more.
_CLEAR_VOICE = 0.5  # The detector's probability counts as clear voice above this.
_NO_VOICE = 0.2
# These count steps of 32 ms.
_HANGOVER_STEPS = 8  # The detector still reports a loud voice for this long after it stops.
_LEAST_VOICE_STEPS = 8
_MARGIN_STEPS = 10  # A quiet voice gets this margin, because the detector reports it late.
_TYPICAL_PERCENTILE = 85

STEP_SECONDS = STEP / SAMPLE_RATE


def loudness(samples: Floats) -> float:
    """Return the RMS level of the loudest step."""
    return float(_levels(samples).max(initial=0))


def speech_level(samples: Floats, voice: Floats) -> float:
    """Return the level of the typical syllable, or 0 if there is too little speech to tell."""
    voiced = _levels(samples)[voice > _CLEAR_VOICE]
    is_enough = len(voiced) >= _LEAST_VOICE_STEPS
    return float(np.percentile(voiced, _TYPICAL_PERCENTILE)) if is_enough else 0.0


def matching_gain(level: float, wanted: float) -> float:
    """Return the gain that brings one loudness to another, or 1 if they are near enough."""
    is_uneven = level > 0 and wanted > 0 and not 1 / _UNEVEN_RATIO < wanted / level < _UNEVEN_RATIO
    return wanted / level if is_uneven else 1.0


def levelled(samples: Floats, voice: Floats) -> Floats:
    """Raise each stretch of quiet speech to the level of the loud speech."""
    levels = _levels(samples)
    loudest, gains = levels.max(initial=0), np.ones(len(levels))
    is_quiet = levels < loudest / _QUIET_RATIO
    for first, end in true_runs(is_quiet):
        begin = first + _HANGOVER_STEPS * (first > 0)
        voiced = begin + np.flatnonzero(voice[begin:end] > _CLEAR_VOICE)
        if len(voiced) >= _LEAST_VOICE_STEPS:
            wanted, own = (
                np.percentile(x, _TYPICAL_PERCENTILE) for x in (levels[~is_quiet], levels[voiced])
            )
            if wanted > _UNHEARD_RATIO * own:
                start, stop = voiced[0] - _MARGIN_STEPS, voiced[-1] + _MARGIN_STEPS
                gains[max(start, first) : min(stop, end)] = wanted / max(own, loudest * 1e-3)
    if (gains == 1).all():
        return samples
    # The fading end of a loud word must not be raised above the word itself.
    nearby = sliding_window_view(np.pad(levels, 1), 3).max(axis=1)
    gains = np.clip(loudest / np.maximum(nearby, 1e-10), 1, gains)
    smooth = np.interp(np.arange(len(samples)), (np.arange(len(gains)) + 0.5) * STEP, gains)
    return np.asarray((samples - samples.mean()) * smooth, np.float32)


def pauses(samples: Floats, voice: Floats) -> Iterator[tuple[int, int]]:
    """Return the first step and the end of each stretch that has no voice and is quiet.

    The detector alone would not do, since it misses some speech under music or noise.
    """
    levels = _levels(samples)
    return true_runs((voice < _NO_VOICE) & (levels < levels.max(initial=0) / _QUIET_RATIO))


def _levels(samples: Floats) -> Floats:
    return np.asarray(samples[: len(samples) // STEP * STEP].reshape(-1, STEP).std(axis=1))


def true_runs(flags: Bools) -> Iterator[tuple[int, int]]:
    """Return the first index and the end of each run of true flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)


def clear_voice_seconds(voice: Floats, step_seconds: float = STEP / SAMPLE_RATE) -> float:
    """Return for how long the detector clearly hears a voice, from its probability at each step."""
    return float((voice > _CLEAR_VOICE).sum() * step_seconds)


class Speech(NamedTuple):
    """The audio of an utterance so far, or of a part of it."""

    samples: Floats
    start: int  # the position of the first sample in the stream
    quiet: tuple[int, int]  # how many samples have no voice, at the beginning and at the end
    voice: Floats  # the detector's probability for each of its windows in the samples

    @property
    def start_seconds(self) -> float:
        return self.start / SAMPLE_RATE

    @property
    def end_seconds(self) -> float:
        return (self.start + len(self.samples)) / SAMPLE_RATE

    def window_at(self, seconds: float) -> int:
        """Return the index of the detector's window that starts nearest to a time in the stream."""
        return max(round((seconds - self.start_seconds) / STEP_SECONDS), 0)

    def voice_between(self, start_seconds: float, end_seconds: float) -> Floats:
        return self.voice[self.window_at(start_seconds) : self.window_at(end_seconds)]

    def windows(self, first: int, end: int) -> "Speech":
        """Return the part that some of the detector's windows cover."""
        samples, start = self.samples[first * STEP : end * STEP], self.start + first * STEP
        return Speech(samples, start, (0, 0), self.voice[first:end])
