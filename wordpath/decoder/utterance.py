"""An utterance with all that the search made of it, for the steps that come after the search."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.result import Word, words_after


class Utterance(NamedTuple):
    """An utterance as the graph search heard it. Times count from the start of the input."""

    samples: Floats
    start_seconds: float
    words: list[Word]  # These are the spoken forms, before hotwords get their written ones.
    log_probs: Floats
    voice: Floats  # the voice detector's probability at each frame of `log_probs`
    frames_start_seconds: float  # the scores may begin with padding, before the samples do
    frame_seconds: float
    written: Sequence[Word] = ()  # These are the words with punctuation, if the model wrote any.

    @property
    def seconds(self) -> float:
        return len(self.samples) / SAMPLE_RATE

    @property
    def end_seconds(self) -> float:
        return self.start_seconds + self.seconds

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
        later = words_after(self.written, seconds)
        before = self._replace(
            samples=self.samples[:sample],
            words=self.words[:count],
            log_probs=self.log_probs[:frame],
            voice=self.voice[:frame],
            written=self.written[: len(self.written) - len(later)],
        )
        return before, Utterance(
            self.samples[sample:],
            seconds,
            self.words[count:],
            self.log_probs[frame:],
            self.voice[frame:],
            self.frames_start_seconds + frame * self.frame_seconds,
            self.frame_seconds,
            later,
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
