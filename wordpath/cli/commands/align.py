"""The command `align`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from wordpath.base.errors import InputError
from wordpath.batch.outputs.results import Outputs
from wordpath.batch.runner import Batch
from wordpath.batch.sources.inputs import listed, named
from wordpath.batch.sources.recording import Recording
from wordpath.batch.work import Worker
from wordpath.cli.options import (
    Aligning,
    OutputDirOption,
    OverwriteOption,
    Scaling,
    bearing_on_results,
    with_options,
)
from wordpath.output.formats import Format, phones_as_words
from wordpath.text.files import read_text


@with_options(Aligning, Scaling)
def align(
    aligning: Aligning,
    scaling: Scaling,
    audio: Annotated[
        str | None,
        typer.Argument(help="A recording, - for standard input, or a folder with .txt files too."),
    ] = None,
    textfile: Annotated[Path | None, typer.Argument(help="What is said in it.")] = None,
    manifest: Annotated[
        Path | None,
        typer.Option(help="A table with `path` and `text`, or a Kaldi data folder.", metavar="TSV"),
    ] = None,
    form: Annotated[
        Format, typer.Option("--format", help="What to write.", case_sensitive=False)
    ] = Format.JSON,
    output_dir: OutputDirOption = None,
    overwrite: OverwriteOption = False,
    phones: Annotated[
        bool, typer.Option("--phones", help="With ctm: a line for each phone.")
    ] = False,
) -> None:
    """Find when each word of a known text is said and, with an HMM model, each phone."""
    if phones and form is not Format.CTM:
        raise InputError("--phones is for --format ctm. JSON and TextGrid hold the phones anyway.")
    recordings = []
    if audio and textfile:
        path = None if audio == "-" else Path(audio)
        recordings.append(Recording(audio, path, read_text(textfile), text_file=textfile))
    elif audio:
        recordings += named(audio, needs_text=True)
    recordings += listed(manifest, needs_text=True) if manifest else []
    if not recordings or (recordings[0].text is None and not recordings[0].fault):
        raise InputError(
            "Name a recording and its text, as in `wordpath align talk.mp3 talk.txt`, or a folder "
            "of both, or give --manifest."
        )
    settings = [*bearing_on_results(aligning), phones]
    outputs = Outputs(recordings, output_dir, form, settings, manifest)
    load = partial(_load, scaling.portable(aligning), phones)
    with Batch(recordings, "Aligning", load, scaling) as batch:
        for recording, outcome in batch.results(outputs.missing(overwrite), output_dir is None):
            result = phones_as_words(outcome.value) if phones else outcome.value
            outputs.write(recording, result, outcome.seconds)


def _load(given: Aligning, phones: bool) -> Worker:
    from wordpath.align.aligner import LEAST_HEARD, Aligner
    from wordpath.models.hmm.model import HmmModel

    least_heard = LEAST_HEARD if given.least_heard is None else given.least_heard
    aligner = Aligner(
        given.model, given.lexicon, given.threads, least_heard=least_heard, provider=given.provider
    )
    if phones and not isinstance(aligner._model, HmmModel):
        raise InputError(
            "This model has no phones. Use an HMM model, such as --model sphinx:en-us."
        )
    return Worker(aligner._model, lambda x, blocks, own: aligner._align(blocks, x.text or "", own))
