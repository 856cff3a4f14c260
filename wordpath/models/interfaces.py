"""The interfaces through which the rest of wordpath uses an acoustic model.

A model declares its abilities by overriding members of `Model` or `FrameModel`, so that no caller
needs to know its family. Models are immutable and thread-safe.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from wordpath.base.arrays import SAMPLE_RATE, Bools, Floats, Ints
from wordpath.base.errors import InputError
from wordpath.hmm_system.system import HmmSystem
from wordpath.model_facts import ModelFacts
from wordpath.text.languages import Language
from wordpath.text.tokens.table import TokenTable

_TRIAL_SAMPLES = 3200


class AcousticModel(Protocol):
    """The interface of a custom CTC model, for `Recognizer(model=...)` and `Aligner(model=...)`.

    The blank is the token named `<blk>`, `<blank>`, `<pad>`, `[PAD]` or `<eps>`. If it has another
    name, the model must also have an attribute `blank` that gives its column, or -1 for the last.
    """

    @property
    def tokens(self) -> Sequence[str]:
        """The token of each column of the scores."""

    @property
    def frame_seconds(self) -> float:
        """The time from one frame of scores to the next, in seconds from 0.001 to 1."""

    def log_probs(self, samples: Floats) -> ArrayLike:
        """Score a stretch of audio.

        This is called from every thread that uses the recognizer, so it must be thread-safe.

        Args:
            samples: Mono float32 samples at 16 kHz.

        Returns:
            A (frames, tokens) matrix of natural-log probabilities. Logits and probabilities are
            also accepted.
        """


class RunningScorer(Protocol):
    """Scores successive utterances as their audio arrives, accurately enough for final results.

    A frame is settled once later audio can no longer change its scores.
    """

    @property
    def partial_seconds(self) -> float:
        """How much new audio makes a new partial result worth computing."""

    def advance(self, samples: Floats, at_end: bool) -> tuple[Floats, Floats]:
        """Return the scores of newly settled frames, and tentative scores of the frames after them.

        The tentative scores need to reach the end of the audio only if `at_end` is true. More
        audio may arrive even then.
        """

    def next_utterance(self, best_pdfs: Callable[[], Ints]) -> None:
        """Start an utterance that follows the last one.

        For an HMM model, `best_pdfs` returns the pdf of each frame on the last one's best path.
        """

    def forget(self) -> None:
        """Drop the context, because the next utterance is unrelated to those before."""


class PartialScorer(Protocol):
    """Estimates the scores of live audio for partial results.

    For the final result, the whole utterance is scored again.
    """

    def advance(self, utterance: Floats) -> tuple[Floats, Floats]:
        """Return the scores of newly settled frames, and tentative scores of those after them.

        `utterance` holds all the samples of the utterance so far.
        """

    def rewind(self, frames: int) -> None:
        """Begin an utterance, and forget the unsettled frames and this many settled ones.

        The rest stays as context.
        """


class FinalScorer:
    """Scores the whole utterances of one source. A model may extend it, to do some work early."""

    def __init__(self, model: "FrameModel") -> None:
        self._model, self.hop = model, model.hop

    def log_probs(self, window: Floats, utterance: slice) -> Floats:
        """Score a window of audio. The utterance is a part of it that starts at a whole frame."""
        return self._model.log_probs(window)

    def work_ahead(self, utterance: Floats) -> None:
        """Do what can be done before the utterance has ended. This changes no score."""

    def begin_after(self, earlier: Floats) -> None:
        """Begin an utterance that follows these samples, of which there may be none."""


class RecordingScores(NamedTuple):
    """The HMM scores of a recording. They are too large to keep, so they are computed on demand."""

    num_frames: int
    is_mute: Bools  # This marks the frames that are digital silence.
    blocks: Callable[[], Iterator[Floats]]  # yields the scores of all frames anew, in order


class Adaptation(NamedTuple):
    """What an HMM model has learned from all the recordings of one speaker."""

    cmvn: Floats | None = None  # These are the statistics of the speaker's cepstra.
    fmllr: Floats | None = None  # This transforms the speaker's features.


BestPdfs = Callable[[Iterable[Floats]], Ints]  # It finds the best path's pdfs in blocks of scores.


class HmmScoring(Protocol):
    """The extra interface of a model whose score columns are the pdfs of hidden Markov models."""

    @property
    def system(self) -> HmmSystem:
        """The phones, the tree and the transition model, from which graphs are built."""

    def recording_scores(self, blocks: Iterable[Floats]) -> RecordingScores:
        """Compute the features of a whole recording, ready to be scored more than once."""


Prefix = tuple[int, ...]  # the first tokens of a text, as columns of an attention model's scores


class PrefixScorer(Protocol):
    """An attention model's decoder, for one stretch of audio in one language.

    The last column of its scores stands for the end of the text.
    """

    most_tokens: int  # the length of the longest prefix that it can score

    def log_probs(self, prefixes: Sequence[Prefix]) -> Floats:
        """Return the log-probabilities of the token after each prefix."""

    def expect(self, prefix: Prefix, guess: Prefix = ()) -> None:
        """Score a prefix that has no scores yet, in one step with the tokens that may follow it.

        Several tokens cost little more than one, so each right guess nearly saves a step.
        """

    def attention(self, prefix: Prefix) -> Floats:
        """Return the weight on each frame of the audio for the token after a scored prefix."""


class Request(NamedTuple):
    """What an attention model is asked to write."""

    language: Language  # This is the language that is spoken.
    spells_numbers: bool = False  # If it is true, the model should avoid numerals.
    context: str = ""  # This is the text just before.
    translates: bool = False  # If it is true, the model writes English.
    prompt: str = ""  # The user gave this sample of the wanted spellings and style.


class EncodedSpeech(Protocol):
    """A stretch of audio as an attention model's encoder has heard it."""

    language_log_probs: Mapping[str, float]  # The keys are `AttentionScoring.languages`.
    no_speech_prob: float | None  # It is None if the model has not learned to tell.

    def language_log_probs_between(
        self, start_seconds: float, end_seconds: float
    ) -> Mapping[str, float]:
        """Judge the language of a part. The rest of the audio still has some influence."""

    def scorer(self, request: Request) -> PrefixScorer:
        """Return a decoder of this speech."""


class AttentionScoring(Protocol):
    """The interface of a model that scores the next token of a text, and not frames."""

    @property
    def tokens(self) -> Sequence[str]:
        """The tokens of text. The end of the text has the column after them."""

    @property
    def frame_seconds(self) -> float:
        """The time from one weight of its attention to the next."""

    @property
    def width(self) -> int:
        """The number of channels in its layers, which shows how strong a model it is."""

    @property
    def languages(self) -> Sequence[str]:
        """The ISO 639 codes of the languages that it writes."""

    @property
    def window_seconds(self) -> float:
        """The length of the longest audio that it can encode."""

    def token_bytes(self, token: int) -> bytes:
        """Return the exact UTF-8 bytes of a token, which may be part of a character."""

    def tokenize(self, text: str) -> list[int]:
        """Return the tokens in which the model usually writes a text."""

    def encode(
        self, samples: Floats, roughly: bool = False, voice: Floats | None = None
    ) -> EncodedSpeech:
        """Run the encoder on 16 kHz samples. `roughly` gives up a little accuracy for speed.

        `voice` has the detector's probabilities over the samples, so that pauses can cost less.
        """


class Model(ABC):
    """An acoustic model. Programs may rely on `tokens`, `frame_seconds` and `log_probs`."""

    token_table: TokenTable
    facts: ModelFacts  # The code that loads the model sets these.
    hop: int  # samples from one frame to the next
    is_default = False  # whether it has the default model's weights, however it was named

    @property
    def tokens(self) -> tuple[str, ...]:
        """The token, or for an HMM model the pdf, of each column of the scores."""
        return self.token_table.symbols

    @property
    def frame_seconds(self) -> float:
        """The time from one frame to the next, in seconds."""
        return self.hop / SAMPLE_RATE

    def log_probs(self, samples: Floats) -> Floats:
        """Score one utterance.

        Args:
            samples: Mono float samples at 16 kHz.

        Returns:
            A (frames, tokens) matrix of natural-log probabilities. For an HMM model it holds the
            log-likelihood of each pdf.

        Raises:
            InputError: The samples have several channels, or are not all finite, or the model
                is one that scores no frames by themselves, such as Whisper or a transducer.
        """
        raise InputError(
            "This model gives no scores for frames, which this needs. Use a CTC or an HMM model."
        )

    def check(self) -> None:  # noqa: B027 (it is optional)
        """Raise ValueError if the model that was just loaded does not fit its header."""

    @abstractmethod
    def exercise(self, samples: Floats) -> None:
        """Run the network on these samples, and discard what it computes."""

    @property
    def hmm(self) -> HmmScoring | None:
        """The model's HMM interface, or None for a CTC model."""
        return None

    def adaptation_passes(self, can_align: bool) -> int:
        """Return how often the model goes over a speaker's recordings before it decodes them."""
        return 0

    def speaker_statistics(self, blocks: Iterable[Floats], align: BestPdfs | None = None) -> Floats:
        """Return a recording's statistics in one pass. Those of one speaker can be added up."""
        return np.zeros(0)

    def improved_speaker(self, statistics: Floats) -> Adaptation:
        """Return what this model knows of its speaker, improved by the statistics of one pass."""
        return Adaptation()

    def for_speaker(self, adaptation: Adaptation | None) -> Self:
        """Return the model adapted to a speaker, or the model itself if there is none."""
        return self


class FrameModel(Model):
    """A model that scores each frame of a whole utterance, as CTC and HMM models do."""

    def log_probs(self, samples: Floats) -> Floats:
        return np.concatenate([self.no_frames(), *self.score_blocks([checked_samples(samples)])])

    def exercise(self, samples: Floats) -> None:
        self.log_probs(samples)

    def check(self) -> None:
        if self.hmm is None and self.token_table.blank is None:
            raise ValueError("it has no blank")
        if self.hmm is None and not len(self.log_probs(np.zeros(_TRIAL_SAMPLES, np.float32))):
            raise ValueError("it gives no scores")

    @abstractmethod
    def score_blocks(self, blocks: Iterable[Floats]) -> Iterator[Floats]:
        """Yield the scores of audio of any length in pieces, so that they need little memory."""

    def no_frames(self) -> Floats:
        """Return an empty matrix of scores."""
        return np.empty((0, len(self.token_table)), np.float32)

    def running_scorer(self, live: bool) -> RunningScorer | None:
        """Return a new running scorer, or None if the model can only score whole utterances.

        `live` is true for live audio, whose frames should settle before the utterance ends.
        """
        return None

    def live_scorers(self) -> tuple[PartialScorer, FinalScorer] | None:
        """Return new scorers for one live source, if any are cheaper than the general ones."""
        return None


def checked_samples(samples: Floats) -> Floats:
    """Return the samples as float32. Raise InputError unless they are mono and finite."""
    samples = np.asarray(samples, np.float32)
    if samples.ndim != 1 or not np.isfinite(samples).all():
        raise InputError(
            f"log_probs takes one channel of finite samples; these have shape {samples.shape}"
            f"{'' if samples.ndim != 1 else ' and hold NaN or infinity'}."
        )
    return samples


class SpeakerModel(ABC):
    """Turns speech into a vector whose direction stands for the voice. Threads can share it."""

    # Two voices are different people's if they are further apart than this. The measure is a
    # cosine distance, which speakers/clustering.py defines.
    least_separation: float

    @abstractmethod
    def embed(self, samples: Floats) -> Floats:
        """Return the vector of a quarter of a second or more of 16 kHz samples."""
