"""All that the results of a batch depend on, other than its recordings."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from wordpath.base.files import PathLike
from wordpath.batch.sources.identity import digest
from wordpath.models.sources.files import parts
from wordpath.settings import AlignmentSettings, ModelSettings, Settings

_MOST_READ_BYTES = 64 << 20

# A digest holds these options in this order, and the journals that exist depend on that.
_FIRST_OPTIONS = {
    Settings: "model graph greedy hotwords grammar threads provider lm_weight word_cost "
    "blank_penalty beam max_active reject_threshold nbest rescore lattices lattice_beam",
    AlignmentSettings: "least_heard model lexicon threads provider",
}
_SECOND_OPTIONS = ("min_active", "language")


class Provenance(NamedTuple):
    """The options of a run, and the files that they name."""

    settings: Sequence[object]
    stores: Sequence[PathLike | None]  # models and graphs, each compared by all of its files
    # Settings that the first release lacked, and whose defaults leave its outputs up to date.
    later_settings: Sequence[object] = ()

    @property
    def store_files(self) -> list[Path]:
        return [file for store in self.stores for file in _files_of(store)]

    @property
    def files(self) -> list[Path]:
        return [*(x for x in self.settings if isinstance(x, Path)), *self.store_files]

    @property
    def digest(self) -> str:
        return digest([*map(_wherever, [*self.settings, *self.store_files, *self.later_settings])])


def provenance(kind: type[ModelSettings], given: Mapping[str, Any], *others: object) -> Provenance:
    """Return what results depend on, from a command's options. One that is unset is None or False.

    An option that is not among the first counts only if it is set, so that adding one leaves the
    outputs of earlier releases up to date.
    """
    given = {**given, "threads": None}
    refine = given.pop("refine", "off")
    whispers = [] if refine in ("auto", "off") else [refine]
    written = ["written"] if given.pop("written", False) else []
    stores = [given.get(name) for name in ("model", "graph", "rescore")]
    stores += filter(None, [given.get("speaker_model")])
    if grammar := given.get("grammar"):
        from wordpath.graphs.per_call.jsgf import imported_files

        stores += imported_files(grammar)
    if "lattices" in given:  # That folder is written to, so it counts only by its name.
        given["lattices"] = str(given["lattices"])
    first = [given.pop(name) for name in _FIRST_OPTIONS[kind].split()]
    names = dict.fromkeys([*_SECOND_OPTIONS, *sorted(given)])
    later = [(x, given[x]) for x in names if given.get(x) is not None and given[x] is not False]
    return Provenance([*first, *others, *written, *whispers, *later], stores + whispers, [refine])


def _files_of(store: PathLike | None) -> list[Path]:
    """Return the files of a local model or graph. A hub name has none, and never changes."""
    if store is None or not os.path.exists(store):
        return []
    path = Path(store)
    with suppress(OSError):  # the error is reported when the model or graph is loaded
        return parts(path) if path.is_dir() or path.suffix.lower() == ".onnx" else [path]
    return []


def _wherever(value: object) -> object:
    """Return what identifies a file wherever it is moved to: its content, unless it is large."""
    if not isinstance(value, Path):
        return value
    with suppress(OSError, ValueError):
        if value.is_file() and value.stat().st_size <= _MOST_READ_BYTES:
            return hashlib.sha256(value.read_bytes()).hexdigest()
        if value.is_file():
            return value.stat().st_size, value.stat().st_mtime_ns
    return value.name
