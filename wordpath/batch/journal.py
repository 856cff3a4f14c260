"""Recognizing the outputs of earlier releases, which kept a journal for each folder in the cache.

Each line has three digests: of an output's path, of its recording and settings, and of the files
of the model and the graph. Later lines override earlier ones. The first release wrote only two.
"""

import os
from contextlib import suppress
from pathlib import Path

from wordpath.base.cache import cache_root
from wordpath.batch.provenance import Provenance
from wordpath.batch.sources.identity import digest
from wordpath.batch.sources.recording import Recording


class Journal:
    """The journal of one output folder."""

    def __init__(self, folder: Path, provenance: Provenance) -> None:
        self._settings = [_identity(x) if isinstance(x, Path) else x for x in provenance.settings]
        self._store_files = provenance.store_files
        stores = [(_identity(file), _header(file)) for file in self._store_files]
        self._stores = digest((stores, provenance.later_settings))
        self._made_from: dict[str, list[str]] = {}  # The key is the digest of an output's path.
        path = cache_root() / "batches" / digest(folder.resolve())
        with suppress(OSError, ValueError), open(path, encoding="ascii") as file:
            self._made_from = {x[0]: x[1:] for x in map(str.split, file) if len(x) in (2, 3)}

    def is_done(self, recording: Recording, output: Path) -> bool:
        """Return whether the output exists, and is known to be of this recording and settings."""
        if not (self._made_from and recording.path and os.path.isfile(output)):
            return False
        part = recording.start_seconds, recording.end_seconds, recording.channel
        track = [recording.track] if recording.track else []  # the first release had no tracks
        source = digest((self._settings, _identity(recording.path), part, recording.text, *track))
        known = self._made_from.get(digest(output.resolve()))
        if known == [source]:  # The first release's lines leave the stores out.
            return all(_changed_ns(file) <= output.stat().st_mtime_ns for file in self._store_files)
        return known == [source, self._stores]


def _header(file: Path) -> bytes:
    """Return the bytes of a model's or graph's header file, and none for any other file.

    The header's checksums distinguish files that have the same size and modification time.
    """
    with suppress(OSError):
        return file.read_bytes() if file.match("wordpath-*.json") else b""
    return b""


def _changed_ns(file: Path) -> int:
    """Return when the file or its folder last changed. Copying and renaming count as changes."""
    return max(file.stat().st_mtime_ns, file.stat().st_ctime_ns, file.parent.stat().st_ctime_ns)


def _identity(path: Path) -> object:
    try:
        return os.path.abspath(path), path.stat().st_size, path.stat().st_mtime_ns
    except (OSError, ValueError):
        return path
