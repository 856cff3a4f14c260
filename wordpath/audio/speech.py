"""A stretch of audio, with what the voice detector heard in it."""

from typing import NamedTuple

from wordpath.audio.levels import STEP
from wordpath.base.arrays import SAMPLE_RATE, Floats

STEP_SECONDS = STEP / SAMPLE_RATE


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
