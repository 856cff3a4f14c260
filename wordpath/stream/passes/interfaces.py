"""What the cutting of utterances and the passes over them ask of each other."""

from abc import ABC, abstractmethod
from dataclasses import replace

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
