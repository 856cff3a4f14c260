"""Finals, and the second pass that makes them for a model trained on whole utterances."""

import threading
from abc import ABC, abstractmethod
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.decoder.setup import Hypothesis, SearchSpace
from wordpath.models.onnx.runtime import count_cores
from wordpath.models.windowed import TwoPassModel
from wordpath.result import Result, within

CONTEXT_SECONDS = 1.5
ROOM_SECONDS = 0.26  # the model garbles speech that touches the edges of its input
ALONE_SECONDS = 1.5  # a lone word or two is heard better after itself than after nothing

_HISTORY_WORDS = 8  # more than any usual n-gram order
# A pass over a long utterance needs far more memory than a stream holds, and more of them at once
# than there are cores would end no sooner.
_LIVE_TURNS = threading.Semaphore(count_cores())


class Finals(ABC):
    """Decodes utterances in turn. The last words of each are context for the LM of the next."""

    def __init__(self) -> None:
        self.history: list[str] = []

    @abstractmethod
    def decode(
        self, space: SearchSpace, samples: Floats, start: int, quiet: tuple[int, int]
    ) -> Hypothesis:
        """`start` is where the samples are, and `quiet` how many at each end hold no voice."""

    def commit(self, samples: Floats, result: Result) -> None:
        """Take these as the last utterance's audio and words."""
        self.history = (self.history + [word.word for word in result.words])[-_HISTORY_WORDS:]

    def forget(self) -> None:
        self.history = []


class SecondPass(Finals):
    """The network and the search over the whole utterance, after the end of the one before."""

    def __init__(self, model: TwoPassModel, live: bool = False) -> None:
        super().__init__()
        self._model, self._turn = model, _LIVE_TURNS if live else nullcontext()
        self._hop = model._hop
        self._context: Floats = np.empty(0, np.float32)

    def decode(
        self, space: SearchSpace, samples: Floats, start: int, quiet: tuple[int, int]
    ) -> Hypothesis:
        room = round(ROOM_SECONDS * SAMPLE_RATE)
        before, after = (max(room - count, 0) // self._hop * self._hop for count in quiet)
        context = self._context
        if len(context):
            before = 0
        padded = np.pad(samples, (before, after), constant_values=samples.mean())
        if not len(context) and len(padded) <= ALONE_SECONDS * SAMPLE_RATE:
            context = padded[: len(padded) // self._hop * self._hop]
        with self._turn:
            log_probs = self._model.log_probs(np.concatenate([context, padded]))
        hypothesis = space.decode(
            log_probs[len(context) // self._hop :], (start - before) / SAMPLE_RATE, self.history
        )
        return fitted(hypothesis, start, start + len(samples))

    def commit(self, samples: Floats, result: Result) -> None:
        super().commit(samples, result)
        kept = min(round(CONTEXT_SECONDS * SAMPLE_RATE), len(samples)) // self._hop * self._hop
        self._context = samples[len(samples) - kept :].copy()

    def forget(self) -> None:
        super().forget()
        self._context = self._context[:0]


def fitted(hypothesis: Hypothesis, start: int, end: int) -> Hypothesis:
    """With its words between these positions in the stream."""
    words = within(hypothesis.result.words, start / SAMPLE_RATE, end / SAMPLE_RATE)
    return hypothesis._replace(result=replace(hypothesis.result, words=words))
