"""The interfaces between `Utterances` and the passes that decode each utterance."""

import math
import threading
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Protocol

from wordpath.audio.samples import SampleBuffer
from wordpath.audio.speech import Speech
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.decoder.setup import Hypothesis, SearchSetup
from wordpath.decoder.utterance import Utterance
from wordpath.models.interfaces import Speaker
from wordpath.models.runtime import count_cores
from wordpath.result import Result, within

_HISTORY_WORDS = 8  # more than the order of any practical n-gram LM


# Live second passes are limited to one for each core. A pass over a long utterance needs far more
# memory than a stream holds, and running more at once would be no faster.
LIVE_TURNS = threading.Semaphore(count_cores())


class Finals(ABC):
    """Decodes utterances in turn. The last words of each are context for the LM of the next."""

    longest_seconds = math.inf  # of an utterance that it can decode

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

    def update(self, current: CurrentUtterance, start: int, is_rested: bool) -> Result | None:
        """Return a new partial of the utterance that began at `start`, or None if none is due.

        If the stream `is_rested`, there is CPU time to spare for making one early.
        """


class Finisher(Protocol):
    """Turns each utterance that has ended into a final, in order."""

    def accept(self, result: Result, utterance: Utterance, setup: SearchSetup) -> list[Result]:
        """Take the search's result for an utterance, and return the finals that are now ready."""

    def refine_ahead(self, utterance: Utterance, setup: SearchSetup) -> None:
        """Use spare time on an utterance that may be about to end. This changes no final."""

    def flush(self, setup: SearchSetup) -> list[Result]:
        """Return the finals that were held back, now that the audio has ended."""


class Passes(Protocol):
    """Makes the passes that suit one model. It is immutable, and safe to share between threads."""

    def prepare(self, setup: SearchSetup, live: bool | None) -> SearchSetup:
        """Return the setup as the passes will use it.

        All that it needs for `live` audio, or for recordings, is loaded. With None no Whisper is.
        """

    def check_written(self, setup: SearchSetup, live: bool) -> None:
        """Warn if the written form will be a poor one."""

    def run_networks(self, samples: Floats) -> None:
        """Run the model once, and discard what it computes."""

    def for_file(self, speaker: Speaker | None, written: bool) -> tuple[Finals, Finisher]:
        """Return the passes for one recording."""

    def for_live(self, written: bool) -> tuple[Finals, Finisher, Partials]:
        """Return the passes for one source of live audio."""
