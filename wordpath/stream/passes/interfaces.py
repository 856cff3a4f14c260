"""The interfaces between `Utterances` and the passes that decode each utterance."""

import threading
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Protocol

from wordpath.audio.buffer import SampleBuffer
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.decoder.setup import Hypothesis, SearchSetup
from wordpath.models.onnx.runtime import count_cores
from wordpath.result import Result, within

_HISTORY_WORDS = 8  # more than the order of any practical n-gram LM


# Live second passes are limited to one for each core. A pass over a long utterance needs far more
# memory than a stream holds, and running more at once would be no faster.
LIVE_TURNS = threading.Semaphore(count_cores())


class Finals(ABC):
    """Decodes utterances in turn. The last words of each are context for the LM of the next."""

    def __init__(self) -> None:
        self.history: list[str] = []

    @abstractmethod
    def decode(
        self, setup: SearchSetup, samples: Floats, start: int, quiet: tuple[int, int]
    ) -> Hypothesis:
        """Decode an utterance's samples. This may be repeated as the utterance grows.

        `start` is the position of the first sample in the stream. `quiet` is the number of samples
        without voice at the beginning and at the end.
        """

    def heard(self, samples: Floats, voice: Floats) -> Floats:
        """Return an utterance's samples as they are to be decoded.

        `voice` has the detector's probability for each of its windows in the samples.
        """
        return samples

    def commit(self, samples: Floats, result: Result) -> None:
        """Finish the utterance, and keep its audio and words as context for the next."""
        self.history = (self.history + [word.word for word in result.words])[-_HISTORY_WORDS:]

    def forget(self) -> None:
        """Drop the context from earlier utterances."""
        self.history = []


def fitted(hypothesis: Hypothesis, start: int, end: int) -> Hypothesis:
    """Return the hypothesis with its word times clamped between two positions in the stream."""
    words = within(hypothesis.result.words, start / SAMPLE_RATE, end / SAMPLE_RATE)
    return hypothesis._replace(result=replace(hypothesis.result, words=words))


class CurrentUtterance(Protocol):
    """The utterance that is being spoken. Positions count samples from the start of the stream."""

    audio: SampleBuffer
    voice_end: int  # where voice was last heard

    @property
    def end(self) -> int:
        """The position at which the utterance would end if it ended now."""

    @property
    def paused(self) -> bool:
        """Whether the speaker has stopped for long enough that the last word is over."""

    @property
    def history(self) -> list[str]:
        """The last words of the earlier utterances, which are context for the LM."""

    @property
    def setup(self) -> SearchSetup:
        """The graph, options and hotwords to search with."""


class Partials(Protocol):
    """Shows the words of an utterance while it is being spoken. No final depends on it."""

    def update(self, current: CurrentUtterance, start: int) -> Result | None:
        """Return a new partial of the utterance that began at `start`, or None if none is due."""
