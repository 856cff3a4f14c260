"""What the cache holds, and removing from it. A file that wordpath did not put there is unseen."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from wordpath.base.atomic import draft_folder, explaining_failure
from wordpath.base.cache import cache_root, locked
from wordpath.base.errors import InputError
from wordpath.base.files import is_litter
from wordpath.base.kernel_cache import kernels_folder
from wordpath.base.locks import holding
from wordpath.base.store import StoredFormat
from wordpath.graphs.recipes.defaults import GRAPH_RECIPE
from wordpath.graphs.runtime.storage import GRAPH_FORMAT
from wordpath.models.registry import model_recipe
from wordpath.models.runtime import NETWORK_FORMAT
from wordpath.models.sources.files import MODEL_FORMAT
from wordpath.models.speakers.built_in import SPEAKER_RECIPE
from wordpath.models.vad.detector import DETECTOR_RECIPE
from wordpath.models.whispers import WHISPER_FORMAT

# These are the patterns of the names under which `cached` stores, each with its format and with the
# recipe that this release uses. That of a model depends on its name.
_STORED = (
    (r"(fp32/)?models/([0-9a-f]{16}(\+.+)?|.+--.+)", MODEL_FORMAT, None),
    (r"whisper/([0-9a-f]{16}|.+--.+)", WHISPER_FORMAT, 1),
    (r"graphs/[0-9a-f]{16}(-\w+)?", GRAPH_FORMAT, GRAPH_RECIPE),
    ("voice-detector", NETWORK_FORMAT, DETECTOR_RECIPE),
    ("speaker-network", NETWORK_FORMAT, SPEAKER_RECIPE),
)
_PARENTS = ("", "fp32/models", "graphs", "kernels", "models", "whisper")
_DRAFT = re.compile(r"\.(.+)\.[0-9a-f]{8}\.partial")
_KERNELS, _KERNEL_FILE = re.compile(r"kernels/numba-.+-[0-9a-f]{12}"), re.compile(r".+\.nb[ic].*")


class Entry(NamedTuple):
    """One folder of the cache."""

    path: Path
    kind: str
    waste: str = ""  # This says why the release that is running never reads it, if that is so.

    @property
    def name(self) -> str:
        return _name(self.path)

    @property
    def model_name(self) -> str:
        """The name by which users know a model, such as openai/whisper-base, or else nothing."""
        key = re.sub(r"(-speech_recognition|\+.*)?\.\d+$", "", self.path.name)
        is_named = "--" in key and self.kind in (MODEL_FORMAT.kind, WHISPER_FORMAT.kind)
        return re.sub("^sphinx/", "sphinx:", key.replace("--", "/")) if is_named else ""

    @property
    def size_bytes(self) -> int:
        with suppress(OSError):  # Another process may be replacing it.
            return sum(file.lstat().st_size for file in self.path.rglob("*"))
        return 0


def entries() -> list[Entry]:
    """Return the cache's entries. Every file is checked, which takes about a second for each GB."""
    return [entry for path in _folders() if (entry := _entry(path))]


def named(names: list[str], among: list[Entry]) -> list[Entry]:
    """Return the entries that have these names, or raise InputError if a name has none."""
    found = {
        name: [x for x in among if name.rstrip("/") in {x.name, x.model_name} - {""}]
        for name in names
    }
    if unknown := [name for name, own in found.items() if not own]:
        raise InputError(
            f"The cache has no entry {unknown[0]!r}, so nothing was removed. Give a name that "
            "`wordpath cache list` shows."
        )
    return list(dict.fromkeys(entry for own in found.values() for entry in own))


def remove(entry: Entry) -> None:
    """Delete an entry. It vanishes all at once, so that no other process finds a part of it."""
    with explaining_failure(entry.path):
        if entry.kind in ("draft", "kernels"):  # A part of one of these does no harm.
            shutil.rmtree(entry.path)
            return
        with locked(entry.path), draft_folder(entry.path) as trash:
            entry.path.rename(trash / entry.path.name)


def _folders() -> Iterator[Path]:
    """Yield the folders that may be entries. A link leads to something of the user's own."""
    for parent in _PARENTS:
        paths = sorted((cache_root() / parent).glob("*"))
        yield from (path for path in paths if os.path.isdir(path) and not path.is_symlink())


def _entry(path: Path) -> Entry | None:
    if _KERNELS.fullmatch(_name(path)):
        return _kernels_entry(path)
    draft = _DRAFT.fullmatch(path.name)
    key, _, number = _name(path.with_name(draft[1]) if draft else path).rpartition(".")
    for pattern, form, recipe in _STORED:
        if re.fullmatch(pattern, key) and number.isdecimal():
            if draft:
                return _draft_entry(path)
            waste = _waste(path, form, int(number), recipe or model_recipe(key))
            return Entry(path, form.kind, waste) if _is_ours(path, form) else None
    return None


def _name(path: Path) -> str:
    return path.relative_to(cache_root()).as_posix()


def _kernels_entry(path: Path) -> Entry | None:
    if not all(_KERNEL_FILE.fullmatch(x.name) or is_litter(x.name) for x in path.iterdir()):
        return None
    return Entry(path, "kernels", "of another installation" * (path != kernels_folder()))


def _draft_entry(path: Path) -> Entry | None:
    """A writer locks its draft before it fills it."""
    with holding(path, waits=False) as is_free:
        is_abandoned = is_free and any(path.iterdir())
    return Entry(path, "draft", "left by a killed run") if is_abandoned else None


def _is_ours(path: Path, form: StoredFormat) -> bool:
    """Return whether a folder has only what its header lists, or was at least made by `cached`."""
    try:
        return not form.foreign_files(path)
    except InputError:  # The header is damaged.
        return os.path.exists(f"{path}.lock")


def _waste(path: Path, form: StoredFormat, number: int, recipe: int) -> str:
    """An earlier recipe serves until there is a newer copy, and a later release's is not judged."""
    if number <= recipe and form.is_damaged(path):
        return "damaged"
    is_replaced = number < recipe and not form.is_damaged(path.with_suffix(f".{recipe}"))
    return "replaced by a newer copy" * is_replaced
