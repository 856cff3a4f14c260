"""The jobs that a batch can run. Each imports the decoding code only when its model is loaded."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from wordpath.base.errors import InputError
from wordpath.base.files import PathLike, open_input
from wordpath.batch.pools import Scaling
from wordpath.batch.sources.recording import Recording
from wordpath.batch.work import Job, Worker

if TYPE_CHECKING:
    from wordpath.align.kaldi import TransitionAligner
    from wordpath.base.arrays import Floats
    from wordpath.decoder.options import SearchArguments
    from wordpath.decoder.setup import SearchSetup
    from wordpath.engine.engine import Engine
    from wordpath.graphs.per_call.grammar import GrammarSource
    from wordpath.graphs.per_call.hotwords import HotwordSource
    from wordpath.models.interfaces import Speaker
    from wordpath.models.registry import ModelSource
    from wordpath.refine.policy import Refine


@dataclass(frozen=True)
class Transcription:
    """The settings for transcribing recordings. Most are arguments of `transcribe_batch`."""

    model: "ModelSource"
    graph: PathLike | None
    threads: int | None
    greedy: bool
    provider: str | None
    hotwords: "HotwordSource | None"
    grammar: "GrammarSource | None"
    options: "SearchArguments"
    refine: "Refine"
    written: bool
    language: str | None
    # The rest are for the commands.
    whisper: str | None = None  # the one to use for everything, where the user names none
    note: Callable[[str], None] | None = None  # is told why Whisper does not refine

    def engine(self) -> "Engine":
        """Load the model and the graph."""
        from wordpath.engine.engine import Engine
        from wordpath.models.whisper.family import WhisperNames

        self.check_files()
        return Engine(
            self.model,
            self.graph,
            self.threads,
            greedy=self.greedy,
            provider=self.provider,
            refine=self.refine,
            language=self.language,
            options=self.options,
            whispers=WhisperNames(self.whisper, self.whisper) if self.whisper else WhisperNames(),
        )

    def prepare(self, engine: "Engine", live: bool) -> "SearchSetup":
        """Return the search setup for `live` audio or for recordings, and say what it lacks."""
        setup = engine.prepare(self.hotwords, self.grammar, live=live)
        if self.note and (sentence := engine.whisper_note(setup)):
            self.note(sentence)
        if self.written:
            engine.check_written(setup, live)
        return setup

    def check_files(self) -> None:
        """Raise an error if the hotword or grammar file is missing, before any model download."""
        for source in (self.hotwords, self.grammar):
            if isinstance(source, os.PathLike):
                open_input(source).close()

    def scaled(self, scaling: Scaling) -> "Transcription":
        """Return these settings with the thread count and the paths adapted to `scaling`."""
        if self.options.get("lattice") and scaling.scheduler:
            raise InputError("Lattices are not sent back from a cluster. Use --jobs for them.")
        options = self.options.copy()
        if isinstance(rescore := options.get("rescore"), list | tuple):
            options["rescore"] = list(map(scaling.portable, rescore))
        elif rescore is not None:
            options["rescore"] = scaling.portable(rescore)
        return replace(
            self,
            model=scaling.portable(self.model),
            graph=scaling.portable(self.graph),
            threads=scaling.network_threads(self.threads),
            hotwords=scaling.portable(self.hotwords),
            grammar=scaling.portable(self.grammar),
            options=options,
            refine=self.refine if self.refine in ("auto", "off") else scaling.portable(self.refine),
        )

    def job(self, scaling: Scaling) -> Job:
        """Return a job whose value for each recording is its `Result`."""
        return Job("Transcribing", partial(_transcriber, self.scaled(scaling)))


def _transcriber(settings: Transcription) -> Worker:
    from wordpath.models.whisper.family import RECORDING_WHISPER

    engine = replace(settings, whisper=settings.whisper or RECORDING_WHISPER).engine()
    setup = settings.prepare(engine, live=False)
    return Worker(
        engine.model,
        lambda _, blocks, speaker: engine.transcribe(blocks, setup, speaker, settings.written),
        setup.best_pdfs,
    )


@dataclass(frozen=True)
class Alignment:
    """The settings for aligning recordings with their texts. Most are arguments of `Aligner`."""

    model: str | None
    lexicon: Path | None
    threads: int | None
    least_heard: float | None
    provider: str | None
    language: str | None
    needs_phones: bool  # whether a model without phones is refused

    def job(self, scaling: Scaling) -> Job:
        """Return a job whose value for each recording is its `Aligned`."""
        scaled = replace(
            self,
            model=scaling.portable(self.model),
            lexicon=scaling.portable(self.lexicon),
            threads=scaling.network_threads(self.threads),
        )
        return Job("Aligning", partial(_aligner, scaled))


def _aligner(settings: Alignment) -> Worker:
    from wordpath.align.engine import LEAST_HEARD, AlignmentEngine

    least_heard = LEAST_HEARD if settings.least_heard is None else settings.least_heard
    engine = AlignmentEngine(
        settings.model,
        settings.lexicon,
        settings.threads,
        least_heard=least_heard,
        provider=settings.provider,
        language=settings.language,
    )
    if settings.needs_phones and engine.model.hmm is None:
        raise InputError(
            "This model has no phones. Use an HMM model, such as --model sphinx:en-us."
        )
    return Worker(
        engine.model, lambda x, blocks, speaker: engine.align(blocks, x.text or "", speaker)
    )


def kaldi_alignment(aligner: "TransitionAligner", keys: Mapping[Recording, str]) -> Job:
    """Return a job whose value for each recording is its entry in an archive of alignments."""

    def work(recording: Recording, blocks: Iterable["Floats"], speaker: "Speaker | None") -> bytes:
        return aligner.entry(keys[recording], blocks, speaker)

    return Job("Aligning", lambda: Worker(aligner.model, work))
