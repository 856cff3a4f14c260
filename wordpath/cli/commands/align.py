"""The command `align`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wordpath.base.errors import InputError
from wordpath.batch.jobs import alignment
from wordpath.batch.outputs import Content, Destination, Outputs
from wordpath.batch.pools import Scaling
from wordpath.batch.provenance import provenance
from wordpath.batch.sources.inputs import listed, named, with_track
from wordpath.batch.sources.recording import Recording
from wordpath.cli import console
from wordpath.cli.batch_report import reported_batch, still_to_do
from wordpath.cli.options import (
    ALIGNING,
    SUBTITLING,
    FormatsOption,
    Given,
    OutputDirOption,
    OverwriteOption,
    ScalingOptions,
    TrackOption,
    formats,
    those_set,
    with_options,
)
from wordpath.output.formats import Format, phones_as_words
from wordpath.settings import AlignmentSettings
from wordpath.text.files import read_text

if TYPE_CHECKING:
    from wordpath.align.engine import Aligned


@with_options(ALIGNING, SUBTITLING, ScalingOptions)
def align(
    given: Given,
    cue_options: Given,
    scaling: Scaling,
    audio: Annotated[
        str | None,
        typer.Argument(
            help="Align this recording, or standard input if it is -. In a folder, each recording "
            "is aligned with the .lab, .txt, .srt or .vtt file of the same name."
        ),
    ] = None,
    textfile: Annotated[
        Path | None,
        typer.Argument(
            help="Read the recording's transcript from this text file. Subtitles in SRT or WebVTT "
            "keep their cues in those formats, and get corrected times."
        ),
    ] = None,
    manifest: Annotated[
        Path | None,
        typer.Option(
            help="Align the recordings in this table, which has the columns `path` and `text`, or "
            "in this Kaldi data directory.",
            metavar="TSV",
        ),
    ] = None,
    form: FormatsOption = Format.JSON.value,
    track: TrackOption = None,
    output_dir: OutputDirOption = None,
    overwrite: OverwriteOption = False,
    phones: Annotated[
        bool,
        typer.Option(
            "--phones",
            help="With --format ctm, write a line for each phone instead of each word. This needs "
            "an HMM model.",
        ),
    ] = False,
) -> None:
    """Find when each word of a known text is said and, with an HMM model, each phone."""
    forms = formats(form)
    if phones and forms != [Format.CTM]:
        raise InputError("--phones is for --format ctm. JSON and TextGrid hold the phones anyway.")
    if Format.RTTM in forms:
        raise InputError("RTTM holds speakers, which `wordpath transcribe --format rttm` finds.")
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
    recordings = with_track(recordings, track)

    def content(aligned: "Aligned") -> Content:
        return Content(phones_as_words(aligned.result)) if phones else Content(*aligned)

    made_from = provenance(AlignmentSettings, given, phones)
    destination = Destination(forms, those_set(cue_options), output_dir, overwrite=overwrite)
    outputs = Outputs(recordings, destination, "align", made_from, manifest, console.note, content)
    job = alignment(AlignmentSettings(**those_set(given)), scaling, needs_phones=phones)
    with reported_batch(recordings, job, scaling, [outputs.save]) as batch:
        wanted = still_to_do(outputs, len(recordings))
        for recording, outcome in batch.successes(wanted, in_order=output_dir is None):
            result = outcome.value.result
            if missing := [word.word for word in result.words if not word.found]:
                console.note(
                    f"{recording.label}: {len(missing):,} of {len(result.words):,} words were not "
                    f"found in the audio, such as {', '.join(map(repr, missing[:5]))}."
                )
            console.output(outputs.to_print(recording, outcome))
