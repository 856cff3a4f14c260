"""The public function for transcribing many recordings."""

import os
from collections.abc import Generator, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from wordpath.base.errors import InputError
from wordpath.base.files import PathLike
from wordpath.base.pickles import pickled_by_name
from wordpath.batch.jobs import transcription
from wordpath.batch.pools import Scaling
from wordpath.batch.runner import Batch
from wordpath.batch.sources.inputs import at_path, with_channel, with_track
from wordpath.result import Result
from wordpath.settings import Settings


@pickled_by_name
@dataclass(frozen=True, slots=True, kw_only=True)
class BatchResult:
    """The outcome of one recording of a batch. Exactly one of `result` and `error` is None."""

    name: str
    """The path as it was given or listed or, for a Kaldi data directory, the utterance's key."""
    path: Path
    """The recording's file."""
    result: Result | None
    """The recording's transcript, or None if it failed."""
    error: Exception | None
    """The reason that there is no result. It is a `WordpathError`, unless the cause is a bug."""
    warnings: tuple[str, ...]
    """Warnings about this recording, such as that a part of it is damaged."""
    channel: int | None = None
    """The channel that was decoded, counted from 1, or None if all were mixed."""


def transcribe_batch(
    recordings: PathLike | Iterable[PathLike],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    channel: int | Literal["each"] | None = None,
    track: int | None = None,
    **options: Any,
) -> Generator[BatchResult, None, None]:
    """Transcribe many recordings, on threads or on a Dask cluster.

    A recording that fails does not stop the others. The work starts when the first result is
    asked for, and closing the generator stops it.

    Args:
        recordings: One path or several. Each is an audio or video file, a folder of them, a
            manifest, or a Kaldi data directory.
        jobs: The number of recordings to decode at a time, on threads that share one model.
        scheduler: The address of a Dask scheduler, whose workers then do the work.
        channel: The channel to decode of each file, counted from 1, or "each" for a result for
            every channel. By default all channels are mixed.
        track: The audio track to read of each file, counted from 1.
        **options: The arguments of `Recognizer`, such as `model` and `language`, and the options
            of its `transcribe`, such as `hotwords`, `written` and `speakers`. With `jobs` or
            `scheduler`, `threads` is 1 by default.

    Yields:
        A `BatchResult` for each recording, in the order in which they were given.

    Raises:
        InputError: A manifest or folder cannot be listed, no scheduler answers, or the model, the
            graph or another argument cannot be used.
        WordpathError: The model cannot be downloaded, Dask is not installed, or the scheduler
            goes away.
        TypeError: An option has an unknown name.
    """
    paths = [recordings] if isinstance(recordings, str | os.PathLike) else recordings
    found = [recording for path in paths for recording in at_path(_as_text(path))]
    found = with_channel(with_track(found, track), None if channel is None else str(channel))
    scaling = Scaling(jobs, scheduler)
    with Batch(found, transcription(Settings().changed(options), scaling), scaling) as batch:
        for recording, outcome in batch.outcomes():
            assert recording.path is not None  # only the command line reads standard input
            yield BatchResult(
                name=recording.name,
                path=recording.path,
                result=outcome.value,
                error=outcome.error,
                warnings=outcome.warnings,
                channel=recording.channel,
            )


def _as_text(path: object) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"A batch takes paths, and not a {type(path).__name__}. Give samples to "
            "Recognizer.transcribe."
        )
    return os.fsdecode(path)
