"""What each output was made from, so that a rerun does not pass a stale one as done.

It is kept in the cache, which leaves the output folder to the user. Without it, whatever output
exists counts as done.
"""

import hashlib
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from wordpath.base.cache import cache_root
from wordpath.batch.sources.recording import Recording


class Journal:
    def __init__(self, folder: Path, settings: Sequence[object]) -> None:
        self._path = cache_root() / "batches" / _digest(folder.resolve())
        self._settings = [_identity(x) if isinstance(x, Path) else x for x in settings]
        self._made_from: dict[str, str] = {}  # by output; both are digests
        with suppress(OSError, ValueError), open(self._path, encoding="ascii") as file:
            self._made_from = dict(x for x in map(str.split, file) if len(x) == 2)

    def is_done(self, recording: Recording, output: Path) -> bool:
        if recording.path is None or not os.path.isfile(output):
            return False
        key, source = self._entry(recording, output)
        return self._made_from.get(key, source) == source or not os.path.exists(recording.path)

    def add(self, recording: Recording, output: Path) -> None:
        key, source = self._entry(recording, output)
        if self._made_from.get(key) != source:
            with suppress(OSError):  # the cache may be read-only
                self._path.parent.mkdir(parents=True, exist_ok=True)
                with open(self._path, "a", encoding="ascii") as file:
                    file.write(f"{key} {source}\n")

    def _entry(self, recording: Recording, output: Path) -> tuple[str, str]:
        audio = recording.path and _identity(recording.path)
        part = recording.start_seconds, recording.end_seconds, recording.channel
        return _digest(output.resolve()), _digest((self._settings, audio, part, recording.text))


def _identity(path: Path) -> object:
    try:
        return os.path.abspath(path), path.stat().st_size, path.stat().st_mtime_ns
    except (OSError, ValueError):
        return path


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:20]
