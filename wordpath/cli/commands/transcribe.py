"""The command `transcribe`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from wordpath.base.errors import InputError
from wordpath.batch.outputs.lattices import LatticeFolder
from wordpath.batch.outputs.results import Outputs, output_names
from wordpath.batch.runner import Batch
from wordpath.batch.sources.inputs import listed, named, with_channel
from wordpath.batch.sources.recording import Recording
from wordpath.batch.work import Outcome, Worker
from wordpath.cli import console
from wordpath.cli.options import (
    Decoding,
    OutputDirOption,
    OverwriteOption,
    Scaling,
    bearing_on_results,
    with_options,
)
from wordpath.output.formats import Format

DEMO = Path(__file__).parents[1] / "demo.flac"


@with_options(Decoding, Scaling)
def transcribe(
    decoding: Decoding,
    scaling: Scaling,
    audio: Annotated[
        list[str] | None,
        typer.Argument(help="Audio or video files, or folders of them; - is standard input."),
    ] = None,
    manifest: Annotated[
        Path | None,
        typer.Option(help="A table with a `path` column, or a Kaldi data folder.", metavar="TSV"),
    ] = None,
    demo: Annotated[bool, typer.Option("--demo", help="Use the built-in sample clip.")] = False,
    form: Annotated[Format, typer.Option("--format", help="What to write.")] = Format.TEXT,
    channel: Annotated[
        str | None, typer.Option(help="One channel, from 1, or `each` on its own.", metavar="N")
    ] = None,
    output_dir: OutputDirOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Transcribe recordings, with word times."""
    recordings = [recording for name in audio or [] for recording in named(name)]
    recordings += listed(manifest) if manifest else []
    recordings += [Recording(DEMO.name, DEMO)] if demo else []
    if not recordings:
        raise InputError("Name a recording, as in `wordpath transcribe talk.mp3`, or try --demo.")
    recordings = with_channel(recordings, channel)
    outputs = Outputs(recordings, output_dir, form, bearing_on_results(decoding), manifest)
    with Transcription(recordings, decoding, scaling) as batch:
        for recording, outcome in batch.results(outputs.missing(overwrite), output_dir is None):
            result = outcome.value
            if result.rejected and form is not Format.JSON:
                console.note(f"{recording.label}: rejected, as the speech is not in the grammar.")
            elif not result.words and form is not Format.JSON:
                console.note(f"{recording.label}: no speech was found.")
            outputs.write(recording, result, outcome.seconds)


class Transcription(Batch):
    """It also writes the lattices, if they are asked for."""

    def __init__(self, recordings: list[Recording], decoding: Decoding, scaling: Scaling) -> None:
        if decoding.lattices and scaling.scheduler:
            raise InputError("Lattices are not sent back from a cluster. Use --jobs for them.")
        load = partial(_load, scaling.portable(decoding))
        super().__init__(recordings, "Transcribing", load, scaling)
        self._lattices = LatticeFolder(decoding.lattices) if decoding.lattices else None
        self._names = output_names(recordings) if decoding.lattices else {}

    def _passed(self, recording: Recording, outcome: Outcome) -> bool:
        passed = super()._passed(recording, outcome)
        if passed and self._lattices and outcome.value.lattice:
            self._lattices.write(self._names[recording], outcome.value.lattice)
        return passed


def _load(decoding: Decoding) -> Worker:
    recognizer = decoding.recognizer()
    setup = recognizer._setup(decoding.hotwords, decoding.grammar, {})
    return Worker(recognizer.model, lambda _, blocks, x: recognizer._transcribe(blocks, setup, x))
