"""What the rest of wordpath asks of an acoustic model. All are immutable, and thread-safe."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Protocol

import numpy as np

from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.models.onnx.runtime import checked_samples
from wordpath.text.tokens.table import TokenTable


class Model(ABC):
    _tokens: TokenTable
    _hop: int  # samples from one frame to the next

    @property
    def tokens(self) -> tuple[str, ...]:
        """The token, or for an HMM model the pdf, of each column of the scores."""
        return self._tokens.symbols

    @property
    def frame_seconds(self) -> float:
        return self._hop / SAMPLE_RATE

    @abstractmethod
    def log_probs(self, samples: Floats) -> Floats: ...

    def _no_frames(self) -> Floats:
        return np.empty((0, len(self._tokens)), np.float32)


class CtcModel(Model):
    def log_probs(self, samples: Floats) -> Floats:
        """Natural-log probabilities, (frames, tokens), of mono 16 kHz samples."""
        return np.concatenate([self._no_frames(), *self._score_blocks([checked_samples(samples)])])

    @abstractmethod
    def _score_blocks(self, blocks: Iterable[Floats]) -> Iterator[Floats]:
        """The scores of audio of any length, in pieces, holding little of it at a time."""


class RunningScorer(Protocol):
    """Scores utterances in turn, each as its audio comes."""

    partial_seconds: float  # how often it has enough that is new to show

    def advance(self, samples: Floats, at_end: bool) -> tuple[Floats, Floats]:
        """Scores of newly settled frames, and tentative ones of those after them.

        Only `at_end` must the tentative ones reach the end of the audio. More may come even then.
        """

    def next_utterance(self) -> None: ...

    def forget(self) -> None:
        """The next utterance has nothing to do with those before."""


class OnePassModel(Model):
    """It scores live audio as well as it does whole utterances, and so needs no second pass."""

    @abstractmethod
    def _running_scorer(self, live: bool) -> RunningScorer: ...
