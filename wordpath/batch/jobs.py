"""The jobs that a batch can run. Each imports the decoding code only when its model is loaded."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from wordpath.base.errors import InputError
from wordpath.base.files import open_input
from wordpath.batch.pools import Job, Scaling, Worker
from wordpath.batch.sources.recording import Recording
from wordpath.result import Result
from wordpath.settings import AlignmentSettings, Settings

if TYPE_CHECKING:
    from wordpath.align.kaldi import TransitionAligner
    from wordpath.base.arrays import Floats
    from wordpath.decoder.setup import SearchSetup
    from wordpath.engine.engine import Engine
    from wordpath.models.interfaces import Adaptation
    from wordpath.stream.progress import Progress

Note = Callable[[str], None]  # It is told why Whisper does not refine.
Follow = Callable[[Recording], AbstractContextManager["Progress"]]
Show = Callable[[Recording, Result], None]  # It is shown a result so far, each time that grows.


def load_engine(settings: Settings) -> "Engine":
    """Load the model and the graph, unless the hotword or grammar file is missing."""
    from wordpath.engine.engine import Engine

    for source in (settings.hotwords, settings.grammar):
        if isinstance(source, os.PathLike):
            open_input(source).close()
    return Engine(settings)


def reviewed_setup(engine: "Engine", live: bool, note: Note | None) -> "SearchSetup":
    """Return the setup of an engine whose settings are those of one run, and say what it lacks."""
    settings = engine.settings
    setup = engine.prepare(settings.hotwords, settings.grammar, live=live)
    if note and (sentence := engine.whisper_note(setup)):
        note(sentence)
    engine.review(setup, settings.search, live)
    return setup


def transcription(
    settings: Settings,
    scaling: Scaling,
    note: Note | None = None,
    show: Show | None = None,
    follow: Follow | None = None,
) -> Job:
    """Return a job whose value for each recording is its `Result`.

    `show` is used only if the recordings are decoded one at a time, on the caller's thread.
    `follow` gives each recording's progress, and is not used on a cluster.
    """
    if settings.search.get("lattice") and scaling.scheduler:
        raise InputError("Lattices are not sent back from a cluster. Use --jobs for them.")
    show = None if scaling.scheduler or (scaling.jobs or 1) > 1 else show
    follow = None if scaling.scheduler else follow
    return Job("Transcribing", partial(_transcriber, scaling.applied(settings), note, show, follow))


def _transcriber(
    settings: Settings, note: Note | None, show: Show | None, follow: Follow | None
) -> Worker:
    from wordpath.decoder.searcher import ViterbiSearcher
    from wordpath.models.whisper.family import RECORDING_WHISPER

    whisper = settings.default_whisper or RECORDING_WHISPER
    engine = load_engine(replace(settings, default_whisper=whisper))
    setup = reviewed_setup(engine, False, note)

    def work(recording: Recording, blocks: Iterable["Floats"], own: "Adaptation | None") -> Result:
        # An n-best list of the whole recording is known only at its end.
        report = partial(show, recording) if show and not setup.options.needs_lattice else None
        with follow(recording) if follow else nullcontext() as progress:
            return engine.transcribe(blocks, setup, own, report, progress)

    return Worker(engine.model, work, ViterbiSearcher(setup).best_pdfs, settings.splits_channels)


def alignment(settings: AlignmentSettings, scaling: Scaling, needs_phones: bool) -> Job:
    """Return a job whose value for each recording is its `Aligned`."""
    return Job("Aligning", partial(_aligner, scaling.applied(settings), needs_phones))


def _aligner(settings: AlignmentSettings, needs_phones: bool) -> Worker:
    from wordpath.align.engine import AlignmentEngine

    engine = AlignmentEngine(settings)
    if needs_phones and engine.model.hmm is None:
        raise InputError(
            "This model has no phones. Use an HMM model, such as --model sphinx:en-us."
        )
    return Worker(engine.model, lambda x, blocks, own: engine.align(blocks, x.text or "", own))


def kaldi_alignment(aligner: "TransitionAligner", keys: Mapping[Recording, str]) -> Job:
    """Return a job whose value for each recording is its entry in an archive of alignments."""

    def work(recording: Recording, blocks: Iterable["Floats"], own: "Adaptation | None") -> bytes:
        return aligner.entry(keys[recording], blocks, own)

    return Job("Aligning", lambda: Worker(aligner.model, work))
