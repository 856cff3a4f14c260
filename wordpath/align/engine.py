"""Forced alignment with a model of any family. `Aligner` and batches both run on it."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from wordpath.align.ctc import CtcAlignment
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import InputError
from wordpath.base.files import PathLike
from wordpath.graphs.per_call.transcript import read_transcript
from wordpath.models.interfaces import Model
from wordpath.models.onnx.runtime import Runtime
from wordpath.models.registry import ModelSource, load_model
from wordpath.result import Result, within
from wordpath.text.scripts import join_words

if TYPE_CHECKING:
    from wordpath.align.hmm import HmmAlignment

MAX_ALIGNED_HOURS = 12
LEAST_HEARD = 0.35


class AlignmentEngine:
    """A loaded model, ready to align texts with recordings. It is safe to share between threads."""

    def __init__(
        self,
        model: ModelSource = None,
        lexicon: PathLike | None = None,
        threads: int | None = None,
        *,
        least_heard: float = LEAST_HEARD,
        provider: str | None = None,
    ) -> None:
        if not 0 <= least_heard <= 1:
            raise InputError(f"least_heard must be from 0 to 1, not {least_heard}.")
        self._least_heard = least_heard
        self.model, _ = load_model(model, Runtime.of(threads, provider))
        if self.model.hmm:
            from wordpath.graphs.recipes.hclg.phones import PhoneSpeller

            self._phones = PhoneSpeller(self.model.hmm.system, lexicon)
        elif lexicon is not None:
            raise InputError("This model spells words itself, and takes no lexicon. Leave it out.")

    def align(self, blocks: Iterable[Floats], text: str, speaker: Floats | None = None) -> Result:
        """Find the times of the words of `text` in blocks of audio.

        `speaker` holds the speaker's statistics, to which the model is adapted.
        """
        if not isinstance(text, str):
            raise InputError(f"The text must be a string of the words, not {text!r}.")
        method, samples = self._method(self.model.for_speaker(speaker)), 0

        def counted() -> Iterator[Floats]:
            nonlocal samples
            for block in blocks:
                if (samples := samples + len(block)) > MAX_ALIGNED_HOURS * 3600 * SAMPLE_RATE:
                    raise InputError(
                        f"The audio is over the limit of {MAX_ALIGNED_HOURS} hours. Cut it up."
                    )
                yield block

        words, heard = method.words(counted(), read_transcript(text, method.speller))
        if not words:
            raise InputError(
                "The text does not match the audio: the end of the text was never reached. Check "
                "that the two belong together, and that the model knows their language."
            )
        # One word is too little to judge by, so every text is credited with one extra heard word.
        if sum(heard) + 1 < self._least_heard * (len(heard) + 1):
            raise InputError(
                f"The text does not match the audio: only {sum(heard)} of {len(heard)} words are "
                "heard. Check that the two belong together, or force it with --least-heard 0."
            )
        words = within(words, 0.0, samples / SAMPLE_RATE)
        return Result(join_words(word.word for word in words), words)

    def _method(self, model: Model) -> "CtcAlignment | HmmAlignment":
        if model.hmm is None:
            return CtcAlignment(model)
        from wordpath.align.hmm import HmmAlignment

        return HmmAlignment(model, self._phones)
