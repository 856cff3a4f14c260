"""The storage of graphs and models: a folder of files with one versioned JSON header."""

import errno
import json
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from wordpath.base.atomic import check_writable, left_beside, replacing_folder
from wordpath.base.errors import InputError
from wordpath.base.files import is_litter

_BLOCK_BYTES = 1 << 24
_SETTLED_SECONDS = 2.0


class DamagedError(InputError):
    """A stored folder is not as it was written."""


@dataclass(frozen=True)
class StoredFormat:
    """Reads and writes one kind of stored folder, a graph or a model, with checksums."""

    kind: str
    version: int
    command: str  # the command that makes such a folder, for error messages

    @property
    def header_name(self) -> str:
        return f"wordpath-{self.kind}.json"

    def holds(self, folder: Path) -> bool:
        """Return whether the folder has a header of this kind."""
        return (folder / self.header_name).is_file()

    def is_damaged(self, folder: Path) -> bool:
        """Return whether a folder fails its checksums. One of a later version is not judged."""
        try:
            return not (self.holds(folder) and self.open(folder))
        except DamagedError as error:  # A lack of memory or of permission proves nothing.
            cause = error.__cause__
            is_unread = isinstance(cause, OSError) and cause.errno != errno.EIO
            return not (is_unread or isinstance(cause, MemoryError))
        except InputError:
            return False

    def check_replaceable(self, folder: Path) -> None:
        """Raise InputError if replacing `folder` would lose a file that wordpath did not write.

        Raise WordpathError if it cannot be written.
        """
        check_writable(folder.resolve().parent)
        if not folder.exists():
            return
        if not folder.is_dir():
            raise InputError(f"{folder} is a file. Name a folder for the {self.kind}.")
        if others := self.foreign_files(folder):
            raise InputError(
                f"{folder} holds {others[0]}, which is no part of a {self.kind} and would be "
                "lost. Name a new or empty folder."
            )

    def foreign_files(self, folder: Path) -> list[str]:
        """Return the names in a folder that its header does not list."""
        ours: set[str] = set()
        if self.holds(folder):
            with self.reading(folder):
                ours = {self.header_name, *self._header(folder)["files"]}
        return sorted({file.name for file in folder.iterdir() if not is_litter(file.name)} - ours)

    @contextmanager
    def writing(self, folder: Path, fields: Mapping[str, Any]) -> Iterator[Path]:
        """Yield an empty folder to fill, then add its header and move it to `folder` atomically.

        `fields` go into the header. They are read only after the block, so the block may add to
        them.
        """
        self.check_replaceable(folder)
        with replacing_folder(folder) as draft:
            yield draft
            files = {file.name: _checksum(file) for file in sorted(draft.iterdir())}
            header = {"version": self.version, **fields, "files": files}
            signed = header | {"checksum": _header_checksum(header)}
            text = json.dumps(signed, indent=1, ensure_ascii=False)
            (draft / self.header_name).write_text(text + "\n", encoding="utf-8")

    def open(self, folder: Path) -> dict[str, Any]:
        """Return the folder's header, after checking its version and every file's checksum."""
        if not folder.exists() and (formers := left_beside(folder.resolve(), "former")):
            raise InputError(
                f"{folder} is missing, because a run was stopped while it replaced the "
                f"{self.kind}. Rename {formers[0]} back to it, or make the {self.kind} again."
            )
        if not self.holds(folder):
            raise InputError(
                f"{folder} is not a wordpath {self.kind}: there is no {self.header_name} in it. "
                f"Make one with `{self.command}`."
            )
        with self.reading(folder):
            header = self._header(folder)
            if header["version"] > self.version:
                raise InputError(
                    f"{folder} is in {self.kind} format {header['version']}, and this wordpath "
                    f"reads up to {self.version}. Upgrade wordpath."
                )
            checksum = header.pop("checksum", None)  # older headers have none
            if checksum not in (None, _header_checksum(header)):
                raise ValueError(f"{self.header_name} is altered")
            for name, checksum in header["files"].items():
                file = folder / name
                if Path(name).name != name or not file.is_file() or _checksum(file) != checksum:
                    raise ValueError(f"{name} is missing, cut short or altered")
        return header

    @contextmanager
    def reading(self, folder: Path) -> Iterator[None]:
        """Report an exception in the block as damage to the folder, unless it is an InputError."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # JSON and NumPy raise many kinds on damaged input
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise DamagedError(
                f"The {self.kind} in {folder} is damaged: {cause}. Delete the folder and make it "
                f"again with `{self.command}`."
            ) from error

    def _header(self, folder: Path) -> dict[str, Any]:
        return dict(json.loads((folder / self.header_name).read_text(encoding="utf-8")))


def _header_checksum(header: Mapping[str, Any]) -> str:
    return f"crc32:{zlib.crc32(json.dumps(header, sort_keys=True).encode()):08x}"


def _checksum(path: Path) -> str:
    status = path.stat()
    # Times are coarse, so a file that has only just changed could change again unseen.
    is_settled = time.time() - max(status.st_mtime, status.st_ctime) > _SETTLED_SECONDS
    stamp = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return (_remembered if is_settled else _computed)(path, stamp)


def _computed(path: Path, stamp: object) -> str:
    # The blocks are large, because after each one this waits for the GIL if another thread is busy.
    crc, block = 0, memoryview(bytearray(min(path.stat().st_size + 1, _BLOCK_BYTES)))
    with open(path, "rb") as file:
        while count := file.readinto(block):
            crc = zlib.crc32(block[:count], crc)
    return f"crc32:{crc:08x}"


_remembered = lru_cache(maxsize=256)(
    _computed
)  # The cache checks a folder just before it is opened.
