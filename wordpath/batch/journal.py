"""A record of what each output was made from, so that a rerun can detect stale outputs.

The journal is kept in the cache, which leaves the output folder to the user. Without a journal,
every output that exists counts as done.

Each line has three digests: of an output's path, of its recording and settings, and of the files
of the model and the graph. Later lines override earlier ones. The first release wrote only two.
"""

import hashlib
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from wordpath.base.cache import cache_root
from wordpath.base.files import PathLike
from wordpath.batch.sources.recording import Recording
from wordpath.models.sources.files import parts
from wordpath.settings import AlignmentSettings, ModelSettings, Settings

# A digest holds these options in this order, and the journals that exist depend on that.
_FIRST_OPTIONS = {
    Settings: "model graph greedy hotwords grammar threads provider lm_weight word_cost "
    "blank_penalty beam max_active reject_threshold nbest rescore lattices lattice_beam",
    AlignmentSettings: "least_heard model lexicon threads provider",
}
_SECOND_OPTIONS = ("min_active", "language")


class Provenance(NamedTuple):
    """Everything that the results of a batch depend on, other than its recordings."""

    settings: Sequence[object]  # a Path is compared by its location, size and modification time
    stores: Sequence[PathLike | None]  # models and graphs, each compared by all of its files
    # Settings that the first release lacked, and whose defaults leave its outputs up to date.
    later_settings: Sequence[object] = ()


def provenance(kind: type[ModelSettings], given: Mapping[str, Any], *others: object) -> Provenance:
    """Return what results depend on, from a command's options. One that is unset is None or False.

    An option that is not among the first counts only if it is set, so that adding one leaves the
    outputs of earlier releases up to date.
    """
    given = {**given, "threads": None}
    refine = given.pop("refine", "off")
    whispers = [] if refine in ("auto", "off") else [refine]
    written = ["written"] if given.pop("written", False) else []
    stores = [given.get(name) for name in ("model", "graph", "rescore", "speaker_model")]
    if grammar := given.get("grammar"):
        from wordpath.graphs.per_call.jsgf import imported_files

        stores += imported_files(grammar)
    if "lattices" in given:  # That folder is written to, so it counts only by its name.
        given["lattices"] = str(given["lattices"])
    first = [given.pop(name) for name in _FIRST_OPTIONS[kind].split()]
    names = dict.fromkeys([*_SECOND_OPTIONS, *sorted(given)])
    later = [(x, given[x]) for x in names if given.get(x) is not None and given[x] is not False]
    return Provenance([*first, *others, *written, *whispers, *later], stores + whispers, [refine])


class Journal:
    """The journal of one output folder."""

    def __init__(self, folder: Path, provenance: Provenance) -> None:
        self._path = cache_root() / "batches" / _digest(folder.resolve())
        self._settings = [_identity(x) if isinstance(x, Path) else x for x in provenance.settings]
        self._store_files = [file for store in provenance.stores for file in _files_of(store)]
        stores = [(_identity(file), _header(file)) for file in self._store_files]
        self._stores = _digest((stores, provenance.later_settings))
        self._made_from: dict[str, list[str]] = {}  # The key is the digest of an output's path.
        with suppress(OSError, ValueError), open(self._path, encoding="ascii") as file:
            self._made_from = {x[0]: x[1:] for x in map(str.split, file) if len(x) in (2, 3)}

    def is_done(self, recording: Recording, output: Path) -> bool:
        """Return whether the output exists and is not known to be stale."""
        if recording.path is None or not os.path.isfile(output):
            return False
        key, made_from = self._entry(recording, output)
        known = self._made_from.get(key, made_from)
        if known == made_from[:1]:  # The first release's lines leave the stores out.
            return all(_changed_ns(file) <= output.stat().st_mtime_ns for file in self._store_files)
        return known == made_from or not os.path.exists(recording.path)

    def add(self, recording: Recording, output: Path) -> None:
        """Record that the output was made from this recording with the current settings."""
        key, made_from = self._entry(recording, output)
        if self._made_from.get(key) != made_from:
            with suppress(OSError):  # the cache may be read-only
                self._path.parent.mkdir(parents=True, exist_ok=True)
                with open(self._path, "a", encoding="ascii") as file:
                    file.write(" ".join([key, *made_from]) + "\n")

    def _entry(self, recording: Recording, output: Path) -> tuple[str, list[str]]:
        audio = recording.path and _identity(recording.path)
        part = recording.start_seconds, recording.end_seconds, recording.channel
        track = [recording.track] if recording.track else []  # the first release had no tracks
        source = _digest((self._settings, audio, part, recording.text, *track))
        return _digest(output.resolve()), [source, self._stores]


def _files_of(store: PathLike | None) -> list[Path]:
    """Return the files of a local model or graph. A hub name has none, and never changes."""
    if store is None or not os.path.exists(store):
        return []
    path = Path(store)
    with suppress(OSError):  # the error is reported when the model or graph is loaded
        return parts(path) if path.is_dir() or path.suffix.lower() == ".onnx" else [path]
    return []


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


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:20]
