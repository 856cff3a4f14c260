"""What the rest of wordpath asks of an acoustic model. All are immutable, and thread-safe."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import InputError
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


class AcousticModel(Protocol):
    """A CTC model, for `Recognizer(model=...)` and `Aligner(model=...)`.

    If no token has a usual name for the blank, an attribute `blank` gives its column.
    """

    @property
    def tokens(self) -> Sequence[str]:
        """The token of each column of the scores."""

    @property
    def frame_seconds(self) -> float: ...

    def log_probs(self, samples: Floats) -> ArrayLike:
        """(frames, tokens) for mono 16 kHz float32 samples. Logits and probabilities serve too.

        It is called from every thread that uses the Recognizer.
        """


class PartialScorer(Protocol):
    """A running guess at the scores of live audio."""

    def advance(self, samples: Floats) -> tuple[Floats, Floats]:
        """Log-probabilities of newly settled frames, and tentative ones of those after them."""

    def rewind(self, frames: int) -> None:
        """Forget all that is unsettled, and so many settled frames. The rest stays as context."""


def checked_samples(samples: Floats) -> Floats:
    samples = np.asarray(samples, np.float32)
    if samples.ndim != 1 or not np.isfinite(samples).all():
        raise InputError(
            f"log_probs takes one channel of finite samples; these have shape {samples.shape}"
            f"{'' if samples.ndim != 1 else ' and hold NaN or infinity'}."
        )
    return samples
