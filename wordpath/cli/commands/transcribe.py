"""The command `transcribe`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from wordpath.audio.demo import DEMO
from wordpath.base.errors import InputError
from wordpath.batch.jobs import transcription
from wordpath.batch.outputs import Destination, Outputs
from wordpath.batch.pools import Outcome, Scaling
from wordpath.batch.provenance import provenance
from wordpath.batch.sources.inputs import listed, named, with_channel, with_track
from wordpath.batch.sources.recording import Recording
from wordpath.cli import console
from wordpath.cli.batch_report import reported_batch, still_to_do
from wordpath.cli.interruption import Interrupted, interrupt, on_first_signal
from wordpath.cli.options import (
    SUBTITLING,
    FormatsOption,
    Given,
    OutputDirOption,
    OverwriteOption,
    ScalingOptions,
    TrackOption,
    decoding,
    decoding_settings,
    formats,
    those_set,
    with_options,
)
from wordpath.output.formats import Format
from wordpath.result import Result
from wordpath.settings import Settings


@with_options(decoding(), SUBTITLING, ScalingOptions)
def transcribe(
    given: Given,
    cue_options: Given,
    scaling: Scaling,
    audio: Annotated[
        list[str] | None,
        typer.Argument(
            help="Transcribe these audio or video files, or folders of them. Give - to read "
            "standard input."
        ),
    ] = None,
    manifest: Annotated[
        Path | None,
        typer.Option(
            help="Transcribe the recordings in this table, which has a `path` column, or in this "
            "Kaldi data directory.",
            metavar="TSV",
        ),
    ] = None,
    demo: Annotated[
        bool, typer.Option("--demo", help="Transcribe the built-in sample clip.")
    ] = False,
    form: FormatsOption = Format.TEXT.value,
    channel: Annotated[
        str | None,
        typer.Option(
            help="Transcribe only this channel, counted from 1, or give `each` to transcribe "
            "every channel separately. By default the channels are mixed.",
            metavar="N",
        ),
    ] = None,
    track: TrackOption = None,
    output_dir: OutputDirOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Transcribe audio or video files to text, subtitles or words with their times."""
    forms = formats(form)
    recordings = [recording for name in audio or [] for recording in named(name)]
    recordings += listed(manifest) if manifest else []
    recordings += [Recording(DEMO.name, DEMO)] if demo else []
    if not recordings:
        raise InputError("Name a recording, as in `wordpath transcribe talk.mp3`, or try --demo.")
    recordings = with_channel(with_track(recordings, track), channel)
    if Format.RTTM in forms:
        given = {**given, "speakers": given["speakers"] or "auto"}
    destination = Destination(
        forms, those_set(cue_options), output_dir, given["lattices"], overwrite
    )
    made_from = provenance(Settings, given)
    outputs = Outputs(recordings, destination, "transcribe", made_from, manifest, console.note)
    settings = decoding_settings(given)
    if given["nbest"] and not {Format.TEXT, Format.JSON} & {*forms}:
        console.warn(f"--nbest adds nothing to --format {form}. Use text or json.")
    if settings.speakers and (forms == [Format.CTM] or (forms == [Format.TEXT] and given["nbest"])):
        console.warn("Speakers have no place in CTM or a list of sentences. Use --format json.")
    if demo and not (audio or manifest):  # a first try should not wait for the larger download
        from wordpath.models.whisper.family import LIVE_WHISPER

        settings = replace(settings, default_whisper=LIVE_WHISPER)
    printer = _Printer(outputs)
    grows = forms[0] in (Format.TEXT, Format.CTM) and output_dir is None and not settings.speakers
    show = printer.show if grows else None
    job = transcription(settings, scaling, console.note, show, outputs.progress)
    try:
        with (
            on_first_signal(interrupt),
            reported_batch(recordings, job, scaling, [outputs.save, printer.end_line]) as batch,
        ):
            wanted = still_to_do(outputs, len(recordings))
            for recording, outcome in batch.successes(wanted, in_order=output_dir is None):
                if forms != [Format.JSON]:
                    _note_if_empty(recording, outcome.value)
                printer.finish(recording, outcome)
    except Interrupted as interrupted:
        _keep_unfinished(outputs, printer)
        raise typer.Exit(interrupted.status) from None


def _note_if_empty(recording: Recording, result: Result) -> None:
    if result.rejected:
        console.note(f"{recording.label}: rejected, as the speech is not in the grammar.")
    elif not result.words:
        console.note(f"{recording.label}: no speech was found.")


def _keep_unfinished(outputs: Outputs, printer: "_Printer") -> None:
    """The files are written first, since the terminal may be gone."""
    for recording, progress, paths in outputs.save_unfinished():
        printer.end_partial(recording, outputs.partial_to_print(recording, progress))
        where = f"is in {' and '.join(map(str, paths))}" if paths else "is partial"
        console.note(f"{recording.label}: stopped at {progress.time_reached}. The text {where}.")
        if paths and progress.can_resume:
            console.note("Run the same command again to go on from there.")


class _Printer:
    """Prints a transcript as it grows. A pipe gets the same text as if it were printed whole."""

    def __init__(self, outputs: Outputs) -> None:
        self._outputs, self._printed = outputs, dict[Recording, int]()

    def show(self, recording: Recording, so_far: Result) -> None:
        if so_far.words:
            text = self._outputs.to_print(recording, Outcome(so_far)).removesuffix("\n")
            new, self._printed[recording] = text[self._printed.get(recording, 0) :], len(text)
            # On a terminal each part gets a line, because the progress bar is drawn below it.
            console.output(new.lstrip() + "\n" * bool(new) if console.is_terminal() else new)

    def end_line(self, recording: Recording, outcome: Outcome) -> None:
        """End the line that was begun, even if its recording failed. This is a batch's observer."""
        if recording in self._printed and not console.is_terminal():
            console.output("\n")
        if outcome.error:
            self._printed.pop(recording, None)

    def end_partial(self, recording: Recording, text: str) -> None:
        """Print a text that is marked as partial, or only its mark if the rest is printed."""
        is_begun = recording in self._printed
        self.end_line(recording, Outcome())
        console.output(text.splitlines(True)[-1] if is_begun else text)

    def finish(self, recording: Recording, outcome: Outcome) -> None:
        if self._printed.pop(recording, None) is None:
            console.output(self._outputs.to_print(recording, outcome))
