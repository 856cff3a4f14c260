"""What is done to one recording, here or on a cluster's worker."""

import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

from wordpath.base.errors import InputError, WordpathError, collecting_warnings
from wordpath.base.files import open_input
from wordpath.batch.sources.recording import Recording

if TYPE_CHECKING:
    from wordpath.base.arrays import Floats
    from wordpath.models.interfaces import Model

MAX_STDIN_BYTES = 8 << 30


class Worker(NamedTuple):
    model: "Model"
    # It gets a recording's samples, and the model as adapted to its speaker.
    work: Callable[[Recording, Iterable["Floats"], "Model"], Any]


class Outcome(NamedTuple):
    value: Any = None
    seconds: float = 0.0  # of audio
    warnings: tuple[str, ...] = ()
    error: str | None = None


def adapts_to_speakers(worker: Worker) -> bool:
    from wordpath.models.hmm.model import HmmModel

    return isinstance(worker.model, HmmModel)


def measure_speaker(worker: Worker, recording: Recording) -> Outcome:
    """An HMM model normalises its features over all that a speaker says."""
    model: Any = worker.model
    return process(worker._replace(work=lambda _, blocks, __: model._statistics(blocks)), recording)


def process(
    worker: Worker,
    recording: Recording,
    statistics: "Floats | None" = None,
    report: Callable[[float, float | None], None] | None = None,
) -> Outcome:
    from wordpath.audio.file import Part, decode_audio
    from wordpath.base.arrays import SAMPLE_RATE

    model: Any = worker.model
    part, samples = Part(recording.start_seconds, recording.end_seconds, recording.channel), 0

    def blocks() -> Iterator["Floats"]:
        nonlocal samples
        with _stdin() if recording.path is None else open_input(recording.path) as file:
            for block in decode_audio(file, str(recording.path or "Standard input"), part, report):
                samples += len(block)
                yield block

    if recording.fault:
        return Outcome(error=recording.fault)
    with collecting_warnings() as warnings:
        try:
            adapted = model if statistics is None else model._for_speaker(statistics)
            value = worker.work(recording, blocks(), adapted)
        except WordpathError as error:
            return Outcome(error=str(error))
        except Exception as error:  # whatever a file sets off, it costs only itself
            return Outcome(error=f"unexpected {error!r}. Convert the file to WAV, and try again.")
    return Outcome(value, samples / SAMPLE_RATE, tuple(warnings))


@contextmanager
def _stdin() -> Iterator[BinaryIO]:
    """Standard input as a temporary file, because containers such as MP4 must be sought in."""
    if sys.stdin.isatty():
        raise InputError("Nothing is piped to standard input. Pipe a recording, or name a file.")
    with tempfile.TemporaryFile() as file:
        while block := sys.stdin.buffer.read(1 << 20):
            file.write(block)
            if file.tell() > MAX_STDIN_BYTES:
                raise InputError(
                    f"Standard input is over the limit of {MAX_STDIN_BYTES >> 30} GB. Name the "
                    "file instead, or pipe endless audio to `wordpath listen --stdin`."
                )
        file.seek(0)
        yield file
