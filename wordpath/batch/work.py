"""The work on one recording of a batch, in this process or on a cluster's worker."""

import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

from wordpath.base.errors import InputError, WordpathError, collecting_warnings
from wordpath.base.files import open_input, seekable_copy
from wordpath.batch.sources.recording import Recording

if TYPE_CHECKING:
    from wordpath.base.arrays import Floats
    from wordpath.models.interfaces import Adaptation, BestPdfs, Model


class Worker(NamedTuple):
    """A loaded model and what to do with it. One worker serves all the threads of a process."""

    model: "Model"
    # Called with a recording, its blocks of samples, and its speaker or None.
    work: Callable[[Recording, Iterable["Floats"], "Adaptation | None"], Any]
    align: "BestPdfs | None" = None  # It is set if the model adapts to a speaker by decoding.


class Job(NamedTuple):
    """The task that a batch runs. It can be sent to a cluster if `load` can be pickled."""

    verb: str  # The progress report shows it, as in "Transcribing".
    load: Callable[[], Worker]


class Outcome(NamedTuple):
    """The value or the error that a job gave for one recording."""

    value: Any = None
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()
    # A WordpathError is a fault of the input or the machine. Any other exception is a bug.
    error: Exception | None = None


def adaptation_passes(worker: Worker) -> int:
    return worker.model.adaptation_passes(worker.align is not None)


def measure_speaker(
    worker: Worker, recording: Recording, adaptation: "Adaptation | None"
) -> Outcome:
    """Compute what this recording adds to the statistics of its speaker."""
    from wordpath.audio.gaps import squeezed

    measure = partial(worker.model.for_speaker(adaptation).speaker_statistics, align=worker.align)
    return process(worker._replace(work=lambda _, blocks, __: measure(squeezed(blocks))), recording)


def improve_speaker(
    worker: Worker, adaptation: "Adaptation | None", statistics: "Floats"
) -> "Adaptation":
    return worker.model.for_speaker(adaptation).improved_speaker(statistics)


def process(
    worker: Worker,
    recording: Recording,
    adaptation: "Adaptation | None" = None,
    report: Callable[[float, float | None], None] | None = None,
) -> Outcome:
    """Do the work on one recording. An exception is returned, so that the batch can go on."""
    from wordpath.audio.file import Part, decode_audio
    from wordpath.base.arrays import SAMPLE_RATE

    part = Part(recording.start_seconds, recording.end_seconds, recording.channel, recording.track)
    name, samples = str(recording.path or "Standard input"), 0

    def blocks() -> Iterator["Floats"]:
        nonlocal samples
        try:
            with _stdin() if recording.path is None else open_input(recording.path) as file:
                for block in decode_audio(file, name, part, report):
                    samples += len(block)
                    yield block
        except OSError as error:
            raise InputError(f"{name} cannot be read: {error.strerror or error}.") from None

    if recording.fault:
        return Outcome(error=InputError(recording.fault))
    with collecting_warnings() as warnings:
        try:
            value = worker.work(recording, blocks(), adaptation)
        except MemoryError:
            message = f"There is not enough memory for {name}. Run fewer jobs, or cut it up."
            return Outcome(error=WordpathError(message))
        except Exception as error:
            # A caller may keep the error, which must not keep the recording's audio alive.
            traceback.clear_frames(error.__traceback__)
            return Outcome(error=error)
    return Outcome(value, samples / SAMPLE_RATE, tuple(warnings))


def _stdin() -> AbstractContextManager[BinaryIO]:
    if sys.stdin.isatty():
        raise InputError("Nothing is piped to standard input. Pipe a recording, or name a file.")
    return seekable_copy(sys.stdin.buffer, "Standard input")
