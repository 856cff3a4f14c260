"""Unpacking a model that is published as a zip file or as a tar archive."""

import lzma
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from wordpath.base.atomic import draft_folder, explaining_failure
from wordpath.base.errors import InputError, WordpathError
from wordpath.base.files import is_litter
from wordpath.base.locks import holding
from wordpath.base.progress import task

MAX_UNPACKED_BYTES = 16 << 30
MAX_MEMBERS = 10_000

_TARS = (".tar", ".tar.bz2", ".tar.gz", ".tar.xz", ".tgz")
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError, RuntimeError)


def is_archive(path: Path) -> bool:
    return path.name.lower().endswith((".zip", *_TARS)) and path.is_file()


def archive_may_have(path: Path, name: str) -> bool:
    """Return whether an archive may have a file of this name. Only a zip file has an index."""
    with suppress(zipfile.BadZipFile, OSError), zipfile.ZipFile(path) as archive:
        return any(member.rpartition("/")[2] == name for member in archive.namelist())
    return _is_tar(path)


def _is_tar(path: Path) -> bool:
    return path.name.lower().endswith(_TARS)


@contextmanager
def unpacked(path: Path, beside: Path) -> Iterator[Path]:
    """Yield a temporary folder with the model in an archive. It is made next to `beside`."""
    with ExitStack() as stack:
        with explaining_failure(beside.parent):
            folder = stack.enter_context(draft_folder(beside))
        stack.enter_context(holding(folder))
        _extract(path, folder)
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
        with task(f"Unpacking {path.name}"):
            (_untar if _is_tar(path) else _unzip)(path, folder)
    except _DAMAGE as error:
        raise InputError(f"{path} cannot be unpacked ({error}). Download it again.") from None
    except OSError as error:
        raise WordpathError(f"Cannot unpack {path} into {folder.parent}: {error}.") from None


def _unzip(path: Path, folder: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        sizes = [member.file_size for member in archive.infolist()]
        _check_limits(path, sum(sizes), len(sizes))
        archive.extractall(folder)  # This keeps every name inside the folder.


def _untar(path: Path, folder: Path) -> None:
    """Write the archive's plain files, in one pass. Links and devices are left out."""
    size = 0
    with tarfile.open(path, "r|*") as archive:
        for count, member in enumerate(archive, 1):
            _check_limits(path, size := size + member.size, count)
            if not (target := (folder / member.name).resolve()).is_relative_to(folder.resolve()):
                raise InputError(f"{path} would write {member.name}, outside its own folder.")
            if member.isfile() and (source := archive.extractfile(member)):
                target.parent.mkdir(parents=True, exist_ok=True)
                with open(target, "wb") as file:
                    shutil.copyfileobj(source, file)


def _check_limits(path: Path, size: int, count: int) -> None:
    if size > MAX_UNPACKED_BYTES or count > MAX_MEMBERS:
        raise InputError(
            f"{path} is over the limit of {MAX_UNPACKED_BYTES >> 30} GB or {MAX_MEMBERS:,} files. "
            "Unpack it yourself, and name the model's folder."
        )
