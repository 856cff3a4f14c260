"""Working through recordings one after another. A bad one costs only itself."""

import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, BinaryIO, TypeVar

import typer

from wordpath._errors import InputError, WordpathError
from wordpath._files import open_input
from wordpath._progress import Report, task
from wordpath.cli import _console
from wordpath.cli._manifest import Recording

if TYPE_CHECKING:
    from wordpath._arrays import Floats
    from wordpath.models._base import Model

MAX_STDIN_BYTES = 8 << 30

Outcome = TypeVar("Outcome")


class Batch:
    def __init__(self, recordings: list[Recording], verb: str) -> None:
        if len(recordings) == 1 and recordings[0].path is not None:
            open_input(recordings[0].path).close()  # a mistyped name should not cost a download
        self.recordings, self._verb = recordings, verb
        self._failed: list[str] = []
        self.audio_seconds = self.last_seconds = 0.0  # of all recordings, and of the latest

    def results(
        self, model: "Model", work: Callable[[Recording, Iterable["Floats"], "Model"], Outcome]
    ) -> Iterator[tuple[Recording, Outcome]]:
        """`work` gets each recording's samples, and the model as adapted to its speaker."""
        count, adapted = len(self.recordings), self._adapted(model)
        with task(
            f"{self._verb} {self.recordings[0].name if count == 1 else f'{count} files'}"
        ) as report:
            for index, recording in enumerate(self.recordings):
                try:
                    blocks = self._blocks(recording, index, report)
                    outcome = work(recording, blocks, adapted.get(recording.speaker, model))
                except WordpathError as error:
                    is_named = str(recording.path or "Standard input") in str(error)
                    _console.error(str(error) if is_named else f"{recording.name}: {error}")
                    self._failed.append(recording.name)
                else:
                    yield recording, outcome

    def exit_if_any_failed(self) -> None:
        if failed := self._failed:
            if len(self.recordings) > 1:
                names = ", ".join(failed[:20]) + (", ..." if len(failed) > 20 else "")
                _console.error(f"{len(failed)} of {len(self.recordings)} files failed: {names}")
            raise typer.Exit(1)

    def _adapted(self, model: "Model") -> dict[str | None, "Model"]:
        """By speaker. An HMM model normalises its features over all that a speaker says."""
        from wordpath.audio._source import audio_blocks
        from wordpath.models._hmm.model import HmmModel

        spoken = [each for each in self.recordings if each.speaker and each.path]
        if not (isinstance(model, HmmModel) and spoken):
            return {}
        statistics: dict[str | None, list[Floats]] = defaultdict(list)
        with task("Measuring each speaker") as report:
            for index, recording in enumerate(spoken):
                report(index, len(spoken))
                with suppress(WordpathError):  # it is reported when its turn comes
                    blocks = audio_blocks(recording.path or "", None)
                    statistics[recording.speaker].append(model._statistics(blocks))
        return {
            name: model._for_speaker(sum(rest, first))
            for name, (first, *rest) in statistics.items()
        }

    def _blocks(self, recording: Recording, index: int, report: Report) -> Iterator["Floats"]:
        from wordpath._arrays import SAMPLE_RATE
        from wordpath.audio._file import decode_audio

        def report_share(seconds: float, duration: float | None) -> None:
            report(index + (min(seconds / duration, 1) if duration else 0), len(self.recordings))

        self.last_seconds = 0.0
        name = "Standard input" if recording.path is None else str(recording.path)
        with _stdin() if recording.path is None else open_input(recording.path) as file:
            for block in decode_audio(file, name, report_share):
                self.audio_seconds += len(block) / SAMPLE_RATE
                self.last_seconds += len(block) / SAMPLE_RATE
                yield block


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
