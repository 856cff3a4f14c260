"""The interfaces between `Utterances` and the passes that decode each utterance."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol

from wordpath.audio.samples import SampleBuffer
from wordpath.audio.speech import Speech
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.decoder.results import Hypothesis
from wordpath.decoder.setup import SearchSetup
from wordpath.models.interfaces import Adaptation
from wordpath.result import Result, within
from wordpath.stream.finishing import Finisher

_HISTORY_WORDS = 8  # This is more than the order of any practical n-gram LM.


class Finals(ABC):
    """Decodes utterances in turn. The last words of each are context for the LM of the next."""

    longest_seconds = math.inf  # It can decode no utterance longer than this.
    # If it is true, `commit` and `recall` restore all that an utterance leaves behind.
    can_resume = True

    def __init__(self) -> None:
        self.history: list[str] = []

    @abstractmethod
    def decode(self, setup: SearchSetup, speech: Speech) -> Hypothesis:
        """Decode an utterance. This may be repeated as the utterance grows."""

    def heard(self, samples: Floats, voice: Floats) -> Floats:
        """Return an utterance's samples as they are to be decoded.

        `voice` has the detector's probability for each of its windows in the samples.
        """
        return samples

    def work_ahead(self, samples: Floats) -> None:  # noqa: B027 (most passes have nothing to do)
        """Use spare time on the samples of an utterance so far. This changes no final."""

    def commit(self, samples: Floats, result: Result) -> None:
        """Finish the utterance, and keep its audio and words as context for the next."""
        self.history = (self.history + [word.word for word in result.words])[-_HISTORY_WORDS:]

    def forget(self) -> None:
        """Drop the context from earlier utterances."""
        self.history = []

    def memory(self) -> Any:
        """Return what it knows of the words so far, in values that JSON has."""
        return list(self.history)

    def recall(self, memory: Any) -> None:
        """Take up a `memory`."""
        self.history = memory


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

    @property
    def decoded(self) -> Hypothesis | None:
        """The final's decoding of all the audio up to `end`, if one has been made already."""

    def speech(self, start: int) -> Speech:
        """Return the audio from the position `start` up to where the utterance would end now."""


class Partials(Protocol):
    """Shows the words of an utterance while it is being spoken. No final depends on it."""

    are_free: bool  # This is true if making partials is work that the final needs anyway.

    def update(self, current: CurrentUtterance, start: int, is_rested: bool) -> Hypothesis | None:
        """Return a new partial of the utterance that began at `start`, or None if none is due.

        If the stream `is_rested`, there is CPU time to spare for making one early.
        """


class Passes(ABC):
    """Makes the passes of one engine. It is immutable, and safe to share between threads."""

    finishers: Sequence[type[Finisher]] = ()  # These come first in the chain.

    @abstractmethod
    def load(self, setup: SearchSetup, live: bool) -> None:
        """Load the further networks that the setup needs for `live` audio, or for recordings."""

    def ready(self, setup: SearchSetup) -> SearchSetup:
        """Make the search ready to start, and return the setup as the passes will use it."""
        return setup

    def check_written(self, setup: SearchSetup, live: bool) -> None:  # noqa: B027 (it is optional)
        """Warn if the written form will be a poor one."""

    @abstractmethod
    def for_file(self, adaptation: Adaptation | None) -> Finals:
        """Return the pass for one recording."""

    @abstractmethod
    def for_live(self) -> tuple[Finals, Partials]:
        """Return the passes for one source of live audio."""
