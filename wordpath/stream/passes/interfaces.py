"""What the cutting of utterances and the passes over them ask of each other."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Protocol

from wordpath.audio.buffer import SampleBuffer
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.decoder.setup import Hypothesis, SearchSetup
from wordpath.result import Result, within

_HISTORY_WORDS = 8  # more than any usual n-gram order


class Finals(ABC):
    """Decodes utterances in turn. The last words of each are context for the LM of the next."""

    def __init__(self) -> None:
        self.history: list[str] = []

    @abstractmethod
    def decode(
        self, setup: SearchSetup, samples: Floats, start: int, quiet: tuple[int, int]
    ) -> Hypothesis:
        """`start` is where the samples are, and `quiet` how many at each end hold no voice."""

    def commit(self, samples: Floats, result: Result) -> None:
        """Take these as the last utterance's audio and words."""
        self.history = (self.history + [word.word for word in result.words])[-_HISTORY_WORDS:]

    def forget(self) -> None:
        self.history = []


def fitted(hypothesis: Hypothesis, start: int, end: int) -> Hypothesis:
    """With its words between these positions in the stream."""
    words = within(hypothesis.result.words, start / SAMPLE_RATE, end / SAMPLE_RATE)
    return hypothesis._replace(result=replace(hypothesis.result, words=words))


class CurrentUtterance(Protocol):
    """The utterance that is being spoken. Positions count samples from the start of the stream."""

    audio: SampleBuffer
    voice_end: int  # where voice was last heard

    @property
    def end(self) -> int:
        """Where the utterance would end if it ended now."""

    @property
    def paused(self) -> bool:
        """Whether the speaker has stopped for long enough that the last word is over."""

    @property
    def history(self) -> list[str]:
        """The last words of the utterances before, which are context for the LM."""

    @property
    def setup(self) -> SearchSetup:
        """The graph, options and hotwords to search with."""


class Partials(Protocol):
    """Shows the words of an utterance while it is being spoken. No final depends on it."""

    def update(self, current: CurrentUtterance, start: int) -> Result | None:
        """Return a new partial of the utterance that began at `start`, or None if none is due."""
