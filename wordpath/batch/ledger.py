"""A folder of outputs, with a ledger of what each was made from and of what was written.

The ledger is a hidden file in the folder, so it moves with the outputs. Each line is the JSON of an
`Entry`, and the last line for a file holds. A file is replaced only if the ledger proves that
wordpath wrote it and that nobody has changed it since, or else with `overwrite`.
"""

import hashlib
import json
import os
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from wordpath.base.atomic import (
    MAX_NAME_BYTES,
    explaining_failure,
    file_identity,
    shortened,
    write_blocks,
)
from wordpath.base.errors import InputError, WordpathError
from wordpath.base.locks import locked_folder
from wordpath.batch.sources.identity import Source

LEDGER, _VERSION = ".wordpath-ledger", 1


class Entry(NamedTuple):
    """What is known of one output. The last five fields are digests, and are empty if unknown."""

    name: str  # With the suffix, this is the file's path in the folder.
    suffix: str
    stem: str  # This is the name that the recording would have had in an empty folder.
    command: str  # It is empty if the file is no longer wordpath's.
    audio: str = ""
    place: str = ""
    stamp: str = ""
    settings: str = ""
    content: str = ""


class Kind(NamedTuple):
    """One kind of output."""

    suffix: str
    command: str
    settings: str  # This is a digest of all that the output depends on, other than its recording.


def output_file(folder: Path, name: str, suffix: str) -> Path:
    """Return the path of an output. A name that the suffix would make too long is shortened."""
    path = folder / f"{name}{suffix}"
    stem = shortened(path.name.removesuffix(suffix), MAX_NAME_BYTES - len(suffix))
    return path.with_name(stem + suffix)


class OutputFolder:
    """Names and writes the outputs of one run's `sources`. No file in `inputs` is ever replaced.

    Names are chosen and files are written under a lock, so several runs can share the folder.
    """

    def __init__(
        self,
        path: Path,
        sources: Iterable[Source] = (),
        overwrite: bool = False,
        inputs: Collection[object] = (),
    ) -> None:
        self.path, self._overwrite, self._inputs = path, overwrite, inputs
        self.reserved: set[str] = set()  # These are the names of files that are no outputs.
        self._places = {source.place for source in sources}
        self._by_file: dict[str, Entry] = {}
        # These give the keys of `_by_file`, by an entry's name and by its stem.
        self._by_name, self._by_stem = (defaultdict[str, dict[str, None]](dict) for _ in range(2))
        self._claims: dict[str, Source] = {}  # These names belong to recordings of this run.
        self._read_bytes, self._is_locked = 0, False
        self._read()

    def has_any(self, suffix: str) -> bool:
        return any(entry.suffix == suffix for entry in self._by_file.values())

    def is_done(self, source: Source, kind: Kind) -> bool:
        """Return whether an output is up to date. It still is after the user has corrected it."""
        own = (x for x in self._related(source) if self._has_audio(x, source))
        return any(_is_of(x, kind) and x.settings == source.settings(kind.settings) for x in own)

    def adopt(self, source: Source, kind: Kind, name: str) -> bool:
        """Take over an earlier release's output, which may have been edited, unless it is known."""
        if self._entry(name, kind.suffix):
            return False
        with suppress(WordpathError, OSError), self.locked():  # The folder may be read-only.
            self._add(_entry_of(source, kind, name, ""))
        return True

    def write(
        self, source: Source, kind: Kind, render: Callable[[str], bytes], is_empty: bool = False
    ) -> Path:
        """Write what `render` gives for the output's name, and return the file.

        An output that `is_empty` does not take the place of one that differs from it.
        """
        with self.locked():
            for name in self._names(source):
                data, path = render(name), output_file(self.path, name, kind.suffix)
                if self._make_room(source, kind, name, data, is_empty):
                    break
            write_blocks(path, [data])
            self._add(_entry_of(source, kind, name, _digest(data)))
            self._claims[name.casefold()] = source
        return path

    def discard(self, source: Source, suffix: str) -> None:
        """Delete a recording's outputs with this suffix, unless they have been edited."""
        for entry in self._related(source):
            if entry.suffix == suffix and self._is_intact(entry):
                with suppress(OSError):
                    self._file(entry).unlink()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out of the folder during the block, and learn what they have written."""
        if self._is_locked:
            yield
            return
        with explaining_failure(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
        with locked_folder(self.path):
            self._read()
            self._is_locked = True
            try:
                yield
            finally:
                self._is_locked = False

    def _names(self, source: Source) -> Iterator[str]:
        """Yield the names that an output may have, starting with those that it has had."""
        former = [x.name for x in reversed(self._related(source))]
        names = [x for x in (*former, *source.names) if not self._is_taken(x, source)]
        yield from dict.fromkeys(names[: len(former) or 1])
        numbered = (f"{(names or [source.stem])[0].partition('~')[0]}~{x}" for x in count(2))
        yield from (name for name in numbered if not self._is_taken(name, source))

    def _is_taken(self, name: str, source: Source) -> bool:
        """Return whether another recording has the name, for an output of any format."""
        if (claimant := self._claims.get(name.casefold())) is not None:
            return claimant.place != source.place
        entries = self._existing(self._by_name[name.casefold()])
        others = [x for x in entries if not self._is_related(x, source)]
        return any(x.place in self._places or not self._overwrite for x in others)

    def _make_room(
        self, source: Source, kind: Kind, name: str, data: bytes, is_empty: bool
    ) -> bool:
        """Return whether an output may have this name. If so, keep what must not be lost."""
        path, entry = output_file(self.path, name, kind.suffix), self._entry(name, kind.suffix)
        if name + kind.suffix in self.reserved or file_identity(path) in self._inputs:
            return False
        if not os.path.isfile(path):  # A folder or a device is reported when it is written to.
            return True
        is_own = entry is not None and _is_of(entry, kind) and self._is_related(entry, source)
        if (is_own or not entry) and _file_digest(path) == _digest(data):
            return True
        if not (self._overwrite or (entry and is_own and self._is_intact(entry) and not is_empty)):
            return False
        if entry and not self._has_audio(entry, source):
            if not (self._overwrite or source.audio):  # Nothing shows that it is a later version.
                return False
            # This comes first, or after a crash the entry would vouch for another recording's text.
            self._add(entry._replace(command=""))
            if not self._overwrite:
                with explaining_failure(path):
                    path.replace(
                        output_file(self.path, name, f"{kind.suffix}.{entry.content[:8]}.old")
                    )
        return True

    def _related(self, source: Source) -> list[Entry]:
        """Return the entries of a recording, wherever it was, and of what its file held earlier."""
        entries = self._existing(self._by_stem[source.stem])
        related = [entry for entry in entries if self._is_related(entry, source)]
        self._claims |= {entry.name.casefold(): source for entry in related}
        return related

    def _is_related(self, entry: Entry, source: Source) -> bool:
        if entry.place == source.place or entry.place in self._places:
            return entry.place == source.place
        claimant = self._claims.get(entry.name.casefold(), source)
        return claimant is source and entry.stem == source.stem and self._has_audio(entry, source)

    @staticmethod
    def _has_audio(entry: Entry, source: Source) -> bool:
        """An unchanged file need not be read to know that."""
        return bool(entry.audio) and (entry.stamp == source.stamp or entry.audio == source.audio)

    def _is_intact(self, entry: Entry) -> bool:
        return bool(entry.content) and _file_digest(self._file(entry)) == entry.content

    def _existing(self, keys: Iterable[str]) -> list[Entry]:
        entries = map(self._by_file.__getitem__, keys)
        return [entry for entry in entries if entry.command and os.path.isfile(self._file(entry))]

    def _entry(self, name: str, suffix: str) -> Entry | None:
        entry = self._by_file.get((name + suffix).casefold())
        return entry if entry and entry.command else None

    def _file(self, entry: Entry) -> Path:
        return output_file(self.path, entry.name, entry.suffix)

    def _add(self, entry: Entry) -> None:
        # The line break comes first, in case a writer was killed in the middle of its line.
        line = "\n" + json.dumps({"version": _VERSION, **entry._asdict()})
        with explaining_failure(self.path / LEDGER), open(self.path / LEDGER, "ab") as file:
            file.write(line.encode())
        self._read()

    def _read(self) -> None:
        """Read the lines that are new. A damaged one is passed over, so its file is left alone."""
        with suppress(OSError), open(self.path / LEDGER, "rb") as file:
            file.seek(self._read_bytes)
            for line in file:
                if entry := _parsed(line, self.path):
                    self._by_file[key := (entry.name + entry.suffix).casefold()] = entry
                    self._by_name[entry.name.casefold()][key] = None
                    self._by_stem[entry.stem][key] = None
                    self._read_bytes = file.tell()


def _parsed(line: bytes, folder: Path) -> Entry | None:
    try:
        fields = json.loads(line)
        is_newer = fields["version"] > _VERSION
        entry = None if is_newer else Entry(*(fields[name] + "" for name in Entry._fields))
    except (ValueError, TypeError, KeyError, RecursionError):
        return None
    if entry is None:
        raise InputError(f"A later wordpath has written to {folder}. Upgrade, or write elsewhere.")
    path = Path(entry.name + entry.suffix)
    return None if path.anchor or ".." in path.parts or "\0" in str(path) else entry


def _entry_of(source: Source, kind: Kind, name: str, content: str) -> Entry:
    known = (
        "" if source.has_changed else source.audio,
        source.place,
        source.stamp,
        source.settings(kind.settings),
    )
    return Entry(name, kind.suffix, source.stem, kind.command, *known, content)


def _is_of(entry: Entry, kind: Kind) -> bool:
    return (entry.suffix, entry.command) == (kind.suffix, kind.command)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:20]


def _file_digest(path: Path) -> str:
    with suppress(OSError), open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:20]
    return ""
