"""Reports on the recordings of a batch that gave warnings, failed or are done already."""

import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import typer

from wordpath.base.errors import WordpathError
from wordpath.base.files import open_input
from wordpath.batch.outputs import Outputs
from wordpath.batch.pools import Job, Outcome, Scaling
from wordpath.batch.runner import Batch, Observer, Outcomes
from wordpath.batch.sources.recording import Recording
from wordpath.cli import console
from wordpath.cli.garbage import collect_as_usual

_MOST_NAMED = 20


@contextmanager
def reporting(recordings: list[Recording], scaling: Scaling) -> Iterator[Observer]:
    """Yield an observer that prints warnings and errors. After any error, exit with status 1."""
    first = recordings[0]
    if len(recordings) == 1 and first.path and not (first.fault or scaling.scheduler):
        open_input(first.path).close()  # a mistyped name should not cost a download
    failed: list[str] = []

    def observe(recording: Recording, outcome: Outcome) -> None:
        for message in outcome.warnings:
            console.warn(_about(recording, message))
        if outcome.error is not None:
            failed.append(recording.label)
            _show_error(recording, outcome.error)

    yield observe
    if failed:
        if len(recordings) > 1:
            names = ", ".join(failed[:_MOST_NAMED]) + ", ..." * (len(failed) > _MOST_NAMED)
            console.error(f"{len(failed)} of {len(recordings)} files failed: {names}")
        raise typer.Exit(1)


class _CommandBatch(Batch):
    def outcomes(self, wanted: list[Recording] | None = None, in_order: bool = True) -> Outcomes:
        outcomes = super().outcomes(wanted, in_order)
        collect_as_usual()  # The model is loaded by now.
        return outcomes


@contextmanager
def reported_batch(
    recordings: list[Recording], job: Job, scaling: Scaling, observers: Sequence[Observer] = ()
) -> Iterator[Batch]:
    """Yield a batch whose warnings and errors are printed, as `reporting` describes."""
    with (
        reporting(recordings, scaling) as report,
        _CommandBatch(recordings, job, scaling, [*observers, report]) as batch,
    ):
        yield batch


def _show_error(recording: Recording, error: Exception) -> None:
    if isinstance(error, WordpathError):
        console.error(_about(recording, str(error)))
        return
    console.note("".join(traceback.format_exception(error)).rstrip())
    console.error(
        f"{recording.label}: wordpath failed because of a bug of its own. Please report it, with "
        "the traceback above."
    )


def _about(recording: Recording, message: str) -> str:
    """Prefix a message with the recording's label, unless the message already names its file."""
    is_named = not recording.key and str(recording.path or "Standard input") in message
    return message if is_named else f"{recording.label}: {message}"


def still_to_do(outputs: Outputs, total: int) -> list[Recording]:
    """Return the recordings whose outputs are missing or stale, and say how many are done."""
    missing = outputs.missing()
    if done := total - len(missing):
        console.note(f"{done} of {total} are done already; --overwrite does them again.")
    return missing
