"""How far a recording has been decoded, in a form from which a later run can go on.

That run hears the audio again from its start, but with the voice detector alone. It cuts the
utterances where they were cut before, and takes their words from the steps. Its state is then that
of an unbroken run, so it finds the same words from there on.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from wordpath.base.arrays import SAMPLE_RATE
from wordpath.output.times import short_clock
from wordpath.result import Result, Word
from wordpath.text.scripts import join_words


class Cut(NamedTuple):
    """The end of one utterance. Positions count samples from the start of the recording."""

    now: int  # This is how far the detector had come.
    start: int
    end: int
    size: int  # This many of the utterance's samples were kept.
    goes_on: bool  # If so the next utterance starts at `end`.
    memory: Any  # This is the `memory` of the `Finals` afterwards.


class Step(NamedTuple):
    """Some utterances, with the finals that the finishers of their kind of model made of them."""

    channel: int
    cuts: list[Cut]
    results: list[Result]
    written: list[list[Word]]  # These are each result's words with punctuation.
    memories: list[Any]  # These are those finishers' memories afterwards.


class Progress:
    """The steps of one recording so far. `keep` is given each new one that can be gone on from."""

    def __init__(
        self, earlier: Iterable[Step] = (), keep: Callable[[Step], None] = lambda step: None
    ) -> None:
        self.steps, self._keep, self._channels = list(earlier), keep, 0
        self.can_resume = bool(self.steps)

    def next_channel(self) -> int:
        """Return the number of one more channel that is decoded by itself. The first is 0."""
        self._channels += 1
        return self._channels - 1

    def add(self, step: Step, can_resume: bool) -> None:
        self.steps.append(step)
        self.can_resume |= can_resume
        if can_resume:
            self._keep(step)

    @property
    def time_reached(self) -> str:
        """How far all channels have come, such as 12:34."""
        ends = {step.channel: cut.end for step in self.steps for cut in step.cuts}
        return short_clock(min(ends.values(), default=0) / SAMPLE_RATE)

    @property
    def so_far(self) -> Result:
        """The words so far, which have no speakers."""
        words = [word for step in self.steps for result in step.results for word in result.words]
        words.sort(key=lambda word: word.start)
        return Result(join_words(word.word for word in words), words)
