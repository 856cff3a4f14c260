"""Transcribing recordings one after another. A bad one costs only itself."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, BinaryIO

import typer

from wordpath._errors import InputError, WordpathError
from wordpath._files import open_input
from wordpath._progress import Report, task
from wordpath._result import Result
from wordpath.cli import _console
from wordpath.cli._manifest import Recording
from wordpath.cli._options import Decoding

if TYPE_CHECKING:
    from wordpath._arrays import Floats

MAX_STDIN_BYTES = 8 << 30


class Batch:
    def __init__(self, recordings: list[Recording], decoding: Decoding) -> None:
        if len(recordings) == 1 and recordings[0].path is not None:
            open_input(recordings[0].path).close()  # a mistyped name should not cost a download
        self._recordings = recordings
        self._recognizer = decoding.recognizer()
        self._space = self._recognizer.decoder._space(decoding.hotwords, decoding.grammar, {})
        self._failed: list[str] = []
        self.audio_seconds = 0.0

    def results(self) -> Iterator[tuple[Recording, Result]]:
        count = len(self._recordings)
        title = f"Transcribing {self._recordings[0].name if count == 1 else f'{count} files'}"
        with task(title) as report:
            for index, recording in enumerate(self._recordings):
                try:
                    blocks = self._blocks(recording, index, report)
                    result = self._recognizer._transcribe(blocks, self._space)
                except WordpathError as error:
                    _console.error(str(error))
                    self._failed.append(recording.name)
                else:
                    yield recording, result

    def exit_if_any_failed(self) -> None:
        if failed := self._failed:
            if len(self._recordings) > 1:
                names = ", ".join(failed[:20]) + (", ..." if len(failed) > 20 else "")
                _console.error(f"{len(failed)} of {len(self._recordings)} files failed: {names}")
            raise typer.Exit(1)

    def _blocks(self, recording: Recording, index: int, report: Report) -> Iterator["Floats"]:
        from wordpath._arrays import SAMPLE_RATE
        from wordpath.audio._file import decode_audio

        def report_share(seconds: float, duration: float | None) -> None:
            report(index + (min(seconds / duration, 1) if duration else 0), len(self._recordings))

        name = "Standard input" if recording.path is None else str(recording.path)
        with _stdin() if recording.path is None else open_input(recording.path) as file:
            for block in decode_audio(file, name, report_share):
                self.audio_seconds += len(block) / SAMPLE_RATE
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
