"""Keeping a recording's progress in its output folder, so that a rerun can go on from there.

Each line of the hidden file has a checksum and the JSON of one step. Its name is a digest of the
recording, the settings and wordpath's version, so no other run can take it for its own.
"""

import json
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, BinaryIO

from wordpath import __version__
from wordpath.base.locks import holding
from wordpath.batch.sources.identity import Source, digest
from wordpath.result import Result, Word
from wordpath.stream.progress import Cut, Progress, Step

_PREFIX, _VERSION = ".wordpath-progress-", 1


class Checkpoints:
    """The file of one recording's progress. If it cannot be kept, only time is lost."""

    def __init__(self, folder: Path, source: Source, settings: str) -> None:
        self._folder, self._source, self._settings = folder, source, settings
        self._start = f"{_PREFIX}{digest(source.stem)[:8]}-"
        self._file: BinaryIO | None = None
        self._is_given_up = False

    @contextmanager
    def progress(self, may_resume: bool) -> Iterator[Progress]:
        """Yield the progress of any earlier run, to which this one adds."""
        with ExitStack() as self._stack:
            # A recording is read for its digest only if there may be something to go on from.
            is_begun = any(self._folder.glob(f"{self._start}*")) and self._path.is_file()
            steps = self._open(may_resume) if is_begun else []
            yield Progress(steps, self._keep)

    def remove(self) -> None:
        with suppress(OSError):
            self._path.unlink()

    @property
    def _path(self) -> Path:
        known = self._source.audio, self._settings, __version__, _VERSION
        return self._folder / f"{self._start}{digest(known)}"

    def _open(self, may_resume: bool) -> list[Step]:
        """Open the file for adding to, and return its steps up to the first that is damaged."""
        steps, size, self._is_given_up = list[Step](), 0, True
        with suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
            file = self._stack.enter_context(open(self._path, "a+b", buffering=0))  # noqa: SIM115
            if not self._stack.enter_context(holding(self._path, waits=False)) and _can_lock(
                self._folder
            ):
                return []  # Another run is at work on the same recording.
            file.seek(0)
            for line in file.read().splitlines(True) if may_resume else ():
                checksum, _, text = line.partition(b" ")
                if checksum != b"%08x" % zlib.crc32(text):
                    break
                steps.append(_step(*json.loads(text)))
                size += len(line)
            file.truncate(size)
            self._file, self._is_given_up = file, False
        return steps

    def _keep(self, step: Step) -> None:
        if not (self._file or self._is_given_up) and self._source.audio:
            self._open(may_resume=False)
        if self._file and not self._source.has_changed:
            text = json.dumps(step, default=_plain).encode() + b"\n"
            try:
                self._file.write(b"%08x %s" % (zlib.crc32(text), text))
            except OSError:
                self._file, self._is_given_up = None, True


def _can_lock(folder: Path) -> bool:
    with holding(folder) as is_held:
        return is_held


def _plain(value: Any) -> Any:
    """Return a result or a word as a dictionary, and one of NumPy's numbers as Python's."""
    if isinstance(value, Result | Word):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    return value.item()


def _step(channel: int, cuts: Any, results: Any, written: Any, memories: Any) -> Step:
    def words(found: list[dict[str, Any]]) -> list[Word]:
        return [replace(Word(**each), phones=()) for each in found]

    finals = [Result(**each | {"words": words(each["words"])}) for each in results]
    return Step(channel, [Cut(*cut) for cut in cuts], finals, list(map(words, written)), memories)
