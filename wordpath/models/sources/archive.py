"""Unpacking a model that was published as a zip file."""

import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from wordpath.base.atomic import draft_prefix
from wordpath.base.errors import InputError, WordpathError
from wordpath.base.files import is_litter
from wordpath.base.progress import task

MAX_UNPACKED_BYTES = 16 << 30
MAX_MEMBERS = 10_000


def is_archive(path: Path) -> bool:
    return path.suffix.lower() == ".zip" and path.is_file()


def archive_has(path: Path, name: str) -> bool:
    """Return whether a zip file has a file of this name in any folder. A damaged one has none."""
    with suppress(zipfile.BadZipFile, OSError), zipfile.ZipFile(path) as archive:
        return any(member.rpartition("/")[2] == name for member in archive.namelist())
    return False


@contextmanager
def unpacked(path: Path, beside: Path) -> Iterator[Path]:
    """Yield a temporary folder with the model in a zip file. It is made next to `beside`."""
    try:
        beside.parent.mkdir(parents=True, exist_ok=True)
        temporary = tempfile.TemporaryDirectory(
            ".partial", draft_prefix(beside), beside.parent, ignore_cleanup_errors=True
        )
    except OSError as error:
        raise WordpathError(f"Cannot write to {beside.parent}: {error.strerror}.") from None
    with temporary:
        _extract(path, folder := Path(temporary.name))
        root = folder
        while (
            len(inner := [x for x in folder.iterdir() if not _is_litter(x)]) == 1
            and inner[0].is_dir()
        ):
            folder = inner[0]
        try:
            yield folder
        except InputError as error:
            raise InputError(str(error).replace(str(root), str(path))) from None


def _is_litter(path: Path) -> bool:
    return path.name.startswith((".", "__MACOSX")) or is_litter(path.name)


def _extract(path: Path, folder: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive, task(f"Unpacking {path.name}"):
            sizes = [member.file_size for member in archive.infolist()]
            if sum(sizes) > MAX_UNPACKED_BYTES or len(sizes) > MAX_MEMBERS:
                raise InputError(
                    f"{path} is over the limit of {MAX_UNPACKED_BYTES >> 30} GB or "
                    f"{MAX_MEMBERS:,} files. Unpack it yourself, and name the model's folder."
                )
            archive.extractall(folder)  # This keeps every name inside the folder.
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError) as error:
        raise InputError(f"{path} cannot be unpacked ({error}). Download it again.") from None
    except OSError as error:
        raise WordpathError(f"Cannot unpack {path} into {folder.parent}: {error}.") from None
