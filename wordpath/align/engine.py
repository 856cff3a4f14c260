"""Forced alignment with a model of any family. `Aligner` and batches both run on it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from wordpath.align.ctc import CtcAlignment
from wordpath.align.timeline import Method, Placed, moved, timed_words, without_silent_asides
from wordpath.audio.gaps import Squeezer
from wordpath.audio.speech import STEP, levelled, matching_gain, speech_level
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import InputError
from wordpath.graphs.per_call.transcript import WrittenWord, read_transcript
from wordpath.models.interfaces import Adaptation, FrameModel
from wordpath.models.registry import load_model
from wordpath.models.runtime import Runtime
from wordpath.models.vad.detector import VoiceDetector
from wordpath.output.subtitles import retimed
from wordpath.result import Result
from wordpath.settings import AlignmentSettings
from wordpath.text.languages import optional_language
from wordpath.text.scripts import join_words
from wordpath.text.transcripts import Subtitles, fields, read_subtitles

MAX_ALIGNED_HOURS = 12

_REMEDY = (
    "Name a CTC or HMM model for the language, such as facebook/mms-1b-all with --language, or "
    "take the word times of `wordpath transcribe --format json`."
)

_PIECE_SAMPLES = 1000 * STEP  # 32 s
# An HMM's front end takes the soft sounds of a recording much quieter than this for silence.
_LEAST_LEVEL = 0.02


class Aligned(NamedTuple):
    """The words of a text with their times and, if the text was subtitles, those with new times."""

    result: Result
    subtitles: Subtitles | None


class AlignmentEngine:
    """A loaded model, ready to align texts with recordings. It is safe to share between threads."""

    def __init__(self, settings: AlignmentSettings) -> None:
        self._least_heard, lexicon = settings.least_heard, settings.lexicon
        wanted = optional_language(settings.language)
        if settings.model is None and wanted and not wanted.is_english:
            raise InputError(f"The default model aligns English, and not {wanted.name}. {_REMEDY}")
        model, _ = load_model(
            settings.model, Runtime.of(settings.threads, settings.provider), wanted
        )
        if not isinstance(model, FrameModel):
            raise InputError(
                f"The model {settings.model} cannot align, because it scores no frames of audio. "
                + _REMEDY
            )
        self.model = model
        if self.model.hmm:
            from wordpath.graphs.lexicon.phones import PhoneSpeller

            self.model.hmm.system.require_tree()
            self._phones = PhoneSpeller(self.model.hmm.system, lexicon)
        elif lexicon is not None:
            raise InputError("This model spells words itself, and takes no lexicon. Leave it out.")

    def align(
        self, blocks: Iterable[Floats], text: str, adaptation: Adaptation | None = None
    ) -> Aligned:
        """Find the times of the words of `text` in blocks of audio.

        `adaptation` has the statistics of the speaker, to which the model is adapted.
        """
        if not isinstance(text, str):
            raise InputError(f"The text must be a string of the words, not {text!r}.")
        method, squeezer, samples = self._method(self.model.for_speaker(adaptation)), Squeezer(), 0

        def counted() -> Iterator[Floats]:
            nonlocal samples
            for block in squeezer.squeezed(blocks):
                if (samples := samples + len(block)) > MAX_ALIGNED_HOURS * 3600 * SAMPLE_RATE:
                    raise InputError(
                        f"The audio is over the limit of {MAX_ALIGNED_HOURS} hours. Cut it up."
                    )
                yield block

        subtitles = read_subtitles(text)
        written = read_transcript(fields(text, subtitles), method.speller)
        # A speaker's statistics were taken at the recording's own level.
        placed = method.place(levelled_blocks(counted(), keeps_level=bool(adaptation)), written)
        kept = without_silent_asides(written, placed)
        texts, found = [written[x] for x in kept], [placed.get(x) for x in kept]
        self._check_match(texts, found)
        words = timed_words(texts, [x.word if x else None for x in found], samples / SAMPLE_RATE)
        words = [moved(x, squeezer.removed_seconds((x.start + x.end) / 2)) for x in words]
        return Aligned(
            Result(join_words(word.word for word in words), words),
            subtitles and retimed(subtitles, words, [word.cue for word in texts]),
        )

    def _check_match(self, texts: list[WrittenWord], found: list[Placed | None]) -> None:
        if not any(found):
            raise InputError(
                "The text does not match the audio: none of its words has a place in it. Check "
                "that the two belong together, and that the model knows their language."
            )
        pairs = zip(texts, found, strict=True)
        heard = [bool(placed and placed.is_heard) for word, placed in pairs if word.spoken]
        # One word is too little to judge by, so every text is credited with one extra heard word.
        if sum(heard) + 1 < self._least_heard * (len(heard) + 1):
            raise InputError(
                f"The text does not match the audio: only {sum(heard)} of {len(heard)} words are "
                "heard. Check that the two belong together, or force it with --least-heard 0."
            )

    def _method(self, model: FrameModel) -> Method:
        if model.hmm is None:
            return CtcAlignment(model)
        from wordpath.align.hmm import HmmAlignment

        return HmmAlignment(model, self._phones)


def levelled_blocks(blocks: Iterable[Floats], keeps_level: bool) -> Iterator[Floats]:
    """Yield the audio with its quiet speakers raised. Most recordings come out unchanged.

    A recording that is quiet throughout is raised too, unless it `keeps_level`.
    """
    detector, earlier_level = VoiceDetector(), 0.0
    for piece in _pieces(blocks):
        voice = detector.probabilities(piece)
        level = speech_level(piece := levelled(piece, voice), voice)
        gain = matching_gain(level, earlier_level)
        if level and not keeps_level:
            gain = max(gain, _LEAST_LEVEL / level)
        earlier_level = gain * level or earlier_level
        yield piece * np.float32(gain)


def _pieces(blocks: Iterable[Floats]) -> Iterator[Floats]:
    held: Floats = np.empty(0, np.float32)
    for block in blocks:
        held = np.concatenate([held, block])
        while len(held) >= _PIECE_SAMPLES:
            yield held[:_PIECE_SAMPLES]
            held = held[_PIECE_SAMPLES:]
    yield held
