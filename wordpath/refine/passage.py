"""Decoded utterances, and the passages into which they are joined for Whisper to read."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from wordpath.audio.levels import STEP, loudness, matching_gain
from wordpath.audio.speech import STEP_SECONDS, Speech
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.result import Word, within

MOST_PADDING_SECONDS = 0.6  # by which an utterance's frames may be longer than its samples


class Utterance(NamedTuple):
    """An utterance as the graph search heard it. Times count from the start of the input."""

    samples: Floats
    start_seconds: float
    words: list[Word]  # as they are spoken, before hotwords get their written forms
    log_probs: Floats
    voice: Floats  # the voice detector's probability at each frame of `log_probs`
    frames_start_seconds: float  # the scores may begin with padding, before the samples do
    frame_seconds: float

    @property
    def seconds(self) -> float:
        return len(self.samples) / SAMPLE_RATE

    @property
    def scored_seconds(self) -> float:
        return len(self.log_probs) * self.frame_seconds

    @property
    def scored_samples(self) -> Floats:
        """The samples, padded or cut so that they span just the frames of the scores."""
        before = round((self.start_seconds - self.frames_start_seconds) * SAMPLE_RATE)
        size = round(self.scored_seconds * SAMPLE_RATE)
        return np.pad(self.samples[max(-before, 0) :], (max(before, 0), size), "edge")[:size]

    def split(self, seconds: float) -> tuple["Utterance", "Utterance"]:
        """Return the parts before and after a time that lies between words."""
        sample = round((seconds - self.start_seconds) * SAMPLE_RATE)
        frame = max(round((seconds - self.frames_start_seconds) / self.frame_seconds), 0)
        count = sum(word.start + word.end < 2 * seconds for word in self.words)
        before = self._replace(
            samples=self.samples[:sample],
            words=self.words[:count],
            log_probs=self.log_probs[:frame],
            voice=self.voice[:frame],
        )
        return before, Utterance(
            self.samples[sample:],
            seconds,
            self.words[count:],
            self.log_probs[frame:],
            self.voice[frame:],
            self.frames_start_seconds + frame * self.frame_seconds,
            self.frame_seconds,
        )

    def parts(self, most_seconds: float) -> Iterator["Utterance"]:
        """Yield the utterance in parts of at most this length, cut at the widest pauses."""
        rest = self
        while rest.seconds > most_seconds:
            earliest, latest = (rest.start_seconds + most_seconds * x for x in (0.5, 0.99))
            edges = [(-math.inf,) * 2, *((x.start, x.end) for x in rest.words), (math.inf,) * 2]
            gaps = [(max(a[1], earliest), min(b[0], latest)) for a, b in pairwise(edges)]
            start, end = max(gaps, key=lambda gap: gap[1] - gap[0])
            part, rest = rest.split(min((start + end) / 2, latest))
            yield part
        yield rest


class Passage:
    """Utterances joined without the pauses between them. Its times count the joined frames."""

    def __init__(self, utterances: Sequence[Utterance]) -> None:
        self.utterances, self.frame_seconds = utterances, utterances[0].frame_seconds
        levels = [loudness(each.samples) for each in utterances]
        gains = (np.float32(matching_gain(level, max(levels))) for level in levels)
        samples = np.concatenate([x.scored_samples * next(gains) for x in utterances])
        self.log_probs = np.concatenate([each.log_probs for each in utterances])
        self.voice = np.concatenate([each.voice for each in utterances])
        windows = (np.arange(len(samples) // STEP) + 0.5) * STEP_SECONDS / self.frame_seconds
        self.speech = Speech(samples, 0, (0, 0), self.voice[windows.astype(int)])
        self._edges = self.frame_seconds * np.cumsum([0, *(len(x.log_probs) for x in utterances)])
        self.words = [
            _moved(word, -self._offset(index))
            for index, each in enumerate(utterances)
            for word in each.words
        ]

    def frames(self, start_seconds: float, end_seconds: float) -> slice:
        first, last = (max(round(x / self.frame_seconds), 0) for x in (start_seconds, end_seconds))
        return slice(first, last)

    def owner(self, word: Word) -> int:
        """Return the index of the utterance in which the middle of a word lies."""
        return int(np.searchsorted(self._edges[1:-1], (word.start + word.end) / 2, "right"))

    def in_input(self, words: Sequence[Word]) -> list[Word]:
        """Return the words with the input's times, in order and each inside its utterance."""
        owners = np.maximum.accumulate([0, *map(self.owner, words)])[1:]
        placed = []
        for index, each in enumerate(self.utterances):
            own = [_moved(x, self._offset(index)) for x in compress(words, owners == index)]
            placed += within(own, each.start_seconds, each.start_seconds + each.seconds)
        return placed

    def _offset(self, index: int) -> float:
        return self.utterances[index].frames_start_seconds - float(self._edges[index])


def _moved(word: Word, seconds: float) -> Word:
    return replace(word, start=round(word.start + seconds, 7), end=round(word.end + seconds, 7))
