"""Telling a channel's own words from those that leak into it."""

import numpy as np
import pytest
import soxr

from wordpath import Word
from wordpath.audio.gaps import gap
from wordpath.speakers.leaks import LeakWatch


def syllables(samples, after_seconds=0.0):
    """Return a word for each 0.3 s of the samples that is loud."""
    levels = samples[: len(samples) // 4800 * 4800].reshape(-1, 4800).std(axis=1)
    starts = after_seconds + 0.3 * np.flatnonzero(levels > 0.5 * levels.max())
    return [Word("la", start, start + 0.3, 1.0) for start in starts]


def watching(*channels, size=100_000):
    watch, block = LeakWatch(len(channels)), np.stack(channels, axis=1).astype(np.float32)
    for first in range(0, len(block), size):
        watch.hear(block[first : first + size])
    return watch


@pytest.mark.parametrize(("gain", "delay"), [(0.5, 0), (0.2, 77), (0.03, 1600), (-0.1, 6000)])
@pytest.mark.parametrize("size", [333, 100_000])
def test_a_leak_is_dropped_and_its_source_is_kept(speech, gain, delay, size):
    muffled = np.convolve(speech, np.ones(4) / 4, "same")
    watch = watching(
        gain * np.pad(muffled, (delay, 16000)), np.pad(speech, (0, delay + 16000)), size=size
    )
    assert len(words := syllables(speech)) > 5
    assert watch.own_words(words, 1) == words
    assert watch.own_words(syllables(speech, delay / 16000), 0) == []


def test_a_quiet_voice_that_talks_over_a_loud_one_is_kept(speech):
    other = 0.05 * soxr.resample(speech, 16000, 21000)[: len(speech)]
    assert watching(speech, other).own_words(syllables(other), 1) == syllables(other)


@pytest.mark.parametrize("wobble", [0, 0.05, 0.5])
def test_of_two_nearly_equal_channels_one_keeps_each_word(speech, wobble):
    gains = 1 + wobble * np.sin(np.arange(len(speech)) / 700)
    watch, words = watching(speech, speech * gains), syllables(speech)
    first, second = (watch.own_words(words, channel) for channel in (0, 1))
    assert sorted(first + second, key=lambda word: word.start) == words
    assert not second or wobble > 0.1


def test_times_stay_right_after_a_gap_of_days(speech):
    watch = LeakWatch(2)
    watch.hear(gap((16000 * 300_000, 2)))
    watch.hear(np.stack([speech, speech / 5], axis=1))
    assert watch.own_words(syllables(speech, 300_000), 1) == []
