"""What the rest of wordpath asks of an acoustic model.

Every model scores whole utterances. What else it can do, it declares by overriding a member of
`Model`, so that no caller needs to know its family. Models are immutable and thread-safe.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from wordpath.base.arrays import SAMPLE_RATE, Bools, Floats
from wordpath.base.errors import InputError
from wordpath.hmm_system.system import HmmSystem
from wordpath.text.tokens.table import TokenTable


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


class RunningScorer(Protocol):
    """Scores utterances in turn as their audio comes, and as well as it would score them whole."""

    partial_seconds: float  # of new audio that makes a new partial worth computing

    def advance(self, samples: Floats, at_end: bool) -> tuple[Floats, Floats]:
        """Return the scores of newly settled frames, and tentative scores of the frames after them.

        The tentative scores must reach the end of the audio only if `at_end`. More audio may
        come even then.
        """

    def next_utterance(self) -> None:
        """Start an utterance that follows the last one."""

    def forget(self) -> None:
        """Drop the context, because the next utterance is unrelated to those before."""


class PartialScorer(Protocol):
    """Estimates the scores of live audio for partials. Finals are scored again, whole."""

    def advance(self, samples: Floats) -> tuple[Floats, Floats]:
        """Return the scores of newly settled frames, and tentative scores of those after them."""

    def rewind(self, frames: int) -> None:
        """Forget the unsettled frames and this many settled ones. The rest stays as context."""


class RecordingScores(NamedTuple):
    """The HMM scores of a recording. They are too large to keep, so they are made on demand."""

    num_frames: int
    is_mute: Bools  # for each frame, whether it is digital silence
    blocks: Callable[[], Iterator[Floats]]  # yields the scores of all frames anew, in order


class HmmScoring(Protocol):
    """What a model offers if its columns are the pdfs of hidden Markov models."""

    @property
    def system(self) -> HmmSystem:
        """The phones, the tree and the transition model, from which graphs are built."""

    def recording_scores(self, blocks: Iterable[Floats]) -> RecordingScores:
        """Compute the features of a whole recording, ready to be scored more than once."""


class Model(ABC):
    """An acoustic model. Programs may rely on `tokens`, `frame_seconds` and `log_probs`."""

    token_table: TokenTable
    hop: int  # samples from one frame to the next

    @property
    def tokens(self) -> tuple[str, ...]:
        """The token, or for an HMM model the pdf, of each column of the scores."""
        return self.token_table.symbols

    @property
    def frame_seconds(self) -> float:
        """The time from one frame to the next."""
        return self.hop / SAMPLE_RATE

    def log_probs(self, samples: Floats) -> Floats:
        """Score one utterance.

        Args:
            samples: Mono float samples at 16 kHz.

        Returns:
            A (frames, tokens) matrix of natural-log probabilities. For an HMM model it holds the
            log-likelihood of each pdf.

        Raises:
            InputError: The samples have several channels, or are not all finite.
        """
        return np.concatenate([self.no_frames(), *self.score_blocks([checked_samples(samples)])])

    @abstractmethod
    def score_blocks(self, blocks: Iterable[Floats]) -> Iterator[Floats]:
        """Yield the scores of audio of any length in pieces, so that they need little memory."""

    def no_frames(self) -> Floats:
        """Return an empty matrix of scores."""
        return np.empty((0, len(self.token_table)), np.float32)

    def running_scorer(self, live: bool) -> RunningScorer | None:
        """Return a new scorer if the model streams. Without one, utterances are scored whole."""
        return None

    def partial_scorer(self) -> PartialScorer | None:
        """Return a new scorer if the model has a cheaper way than overlapping windows."""
        return None

    @property
    def hmm(self) -> HmmScoring | None:
        """The HMM side of the model, or None for a CTC model."""
        return None

    @property
    def adapts_to_speakers(self) -> bool:
        """Whether the model gains from statistics over all that one speaker says."""
        return False

    def speaker_statistics(self, blocks: Iterable[Floats]) -> Floats:
        """Return a recording's statistics. Those of one speaker's recordings can be added up."""
        return np.zeros(0)

    def for_speaker(self, statistics: Floats | None) -> Self:
        """Return the model adapted to a speaker, or the model itself if there are no statistics."""
        return self


def checked_samples(samples: Floats) -> Floats:
    samples = np.asarray(samples, np.float32)
    if samples.ndim != 1 or not np.isfinite(samples).all():
        raise InputError(
            f"log_probs takes one channel of finite samples; these have shape {samples.shape}"
            f"{'' if samples.ndim != 1 else ' and hold NaN or infinity'}."
        )
    return samples
