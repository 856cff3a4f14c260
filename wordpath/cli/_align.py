"""The command `align`."""

from pathlib import Path
from typing import Annotated

import typer

from wordpath._errors import InputError
from wordpath._files import read_text
from wordpath.cli._batch import Batch
from wordpath.cli._formats import Format
from wordpath.cli._manifest import Recording, read_manifest
from wordpath.cli._options import (
    LexiconOption,
    ModelOption,
    OutputDirOption,
    ProviderOption,
    ThreadsOption,
)
from wordpath.cli._outputs import Outputs


def align(
    audio: Annotated[
        str | None, typer.Argument(help="An audio or video file; - is standard input.")
    ] = None,
    textfile: Annotated[Path | None, typer.Argument(help="What is said in it.")] = None,
    manifest: Annotated[
        Path | None, typer.Option(help="A table with the columns `path` and `text`.", metavar="TSV")
    ] = None,
    form: Annotated[
        Format, typer.Option("--format", help="What to write.", case_sensitive=False)
    ] = Format.JSON,
    output_dir: OutputDirOption = None,
    phones: Annotated[
        bool, typer.Option("--phones", help="With ctm: a line for each phone.")
    ] = False,
    least_heard: Annotated[
        float | None,
        typer.Option(
            help="Refuse a text of which a smaller share is heard; 0.35.", metavar="SHARE"
        ),
    ] = None,
    model: ModelOption = None,
    lexicon: LexiconOption = None,
    threads: ThreadsOption = None,
    provider: ProviderOption = None,
) -> None:
    """Find when each word of a known text is said and, with an HMM model, each phone."""
    if (audio is None) != (textfile is None) or not (audio or manifest):
        raise InputError(
            "Name a recording and its text, as in `wordpath align talk.mp3 talk.txt`, or give "
            "--manifest."
        )
    if phones and form is not Format.CTM:
        raise InputError("--phones is for --format ctm. JSON and TextGrid hold the phones anyway.")
    recordings = read_manifest(manifest, needs_text=True) if manifest else []
    if audio and textfile:
        recordings.insert(
            0, Recording(audio, None if audio == "-" else Path(audio), read_text(textfile))
        )
    outputs = Outputs(recordings, output_dir, form, kept=[textfile, manifest])
    batch = Batch(recordings, "Aligning")

    from wordpath._align.aligner import LEAST_HEARD, Aligner
    from wordpath.models._hmm.model import HmmModel

    least_heard = LEAST_HEARD if least_heard is None else least_heard
    aligner = Aligner(model, lexicon, threads, least_heard=least_heard, provider=provider)
    if phones and not isinstance(aligner._model, HmmModel):
        raise InputError(
            "This model has no phones. Use an HMM model, such as --model sphinx:en-us."
        )
    results = batch.results(
        aligner._model, lambda x, blocks, own: aligner._align(blocks, x.text or "", own)
    )
    for recording, result in results:
        outputs.write(recording, result, batch.last_seconds, phones)
    batch.exit_if_any_failed()
