"""Writing files and folders atomically, so that a failure loses nothing."""

import errno
import hashlib
import os
import re
import secrets
import shutil
import tempfile
import time
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from wordpath.base.errors import InputError, WordpathError
from wordpath.base.files import COMPRESSIONS, PathLike
from wordpath.base.locks import holding

MAX_NAME_BYTES = 255  # All the common file systems have this limit.

_DRAFT_STEM_BYTES = 64
_DEVICE_FOLDERS = (Path("/dev"), Path("/dev/fd"))
# Windows gives these errors for a file that is open, as a new one briefly is in a virus scanner.
_WINDOWS_IN_USE = (5, 32)
_RENAME_PAUSES_SECONDS = (0.05, 0.1, 0.25, 0.5, 1.0)
_REMEDIES = {
    (errno.ENOSPC, errno.EDQUOT, errno.EFBIG): "Free some space or write elsewhere.",
    (errno.EACCES, errno.EPERM): "Change the folder's permissions or write elsewhere.",
    (errno.ENOTDIR, errno.EEXIST): "A file has the name of one of its folders. Rename that file.",
    (errno.EINVAL, errno.EILSEQ): "Use a name that this file system allows.",
    (errno.ENAMETOOLONG,): "Use a shorter name or a shorter path.",
}


def write_text(path: Path, text: str) -> None:
    """Write text to a file atomically, as UTF-8. The stray bytes of a file name are escaped."""
    write_blocks(path, [text.encode(errors="backslashreplace")])


def shortened(name: str, most_bytes: int) -> str:
    """Return a file name that fits. One that is cut ends with a digest, so that it stays unique."""
    if len(whole := os.fsencode(name)) <= most_bytes:
        return name
    digest = f"~{hashlib.sha256(whole).hexdigest()[:8]}"
    while len(os.fsencode(name + digest)) > most_bytes:
        name = name[: min(len(name) - 1, most_bytes)]
    return name + digest


def write_remedy(error: OSError) -> str:
    """Return the advice that fits the cause of a failed write."""
    if _is_in_use(error):
        return "Close any program that uses it, check its permissions, or write elsewhere."
    return next((x for codes, x in _REMEDIES.items() if error.errno in codes), "Write elsewhere.")


def write_blocks(path: Path, blocks: Iterable[bytes], compress: bool = False) -> None:
    """Write the blocks to a temporary file, which replaces `path` once it is complete.

    If `compress` is true, the suffix .gz, .bz2 or .xz selects that compression. A device or a pipe
    is written directly.
    """
    if os.path.isdir(path):
        raise _is_folder(path)
    with explaining_failure(path):
        if _is_device(path):
            with open(path, "ab") as device:
                device.writelines(blocks)
            return
        openers = [each for _, suffix, each in COMPRESSIONS if compress and path.suffix == suffix]
        path = path.resolve()  # replace a symbolic link's target, not the link
        draft = _beside(path, "partial")
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            # A private file stays private, even while it is written.
            draft.touch(0o600 if path.exists() else 0o666)
            with holding(draft):
                with (
                    open(draft, "wb") as raw,
                    openers[0](raw, "wb") if openers else nullcontext(raw) as file,
                ):
                    file.writelines(blocks)
                _sync(draft)
                with suppress(OSError):  # There may be no such file, or its disk has no modes.
                    shutil.copymode(path, draft)
            _rename(draft, path)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def replacing_folder(path: Path) -> Iterator[Path]:
    """Yield an empty folder, which takes the place of `path` only if the block completes.

    By then no file in either folder may be open or mapped, because Windows could not rename it.
    """
    path = path.resolve()
    former = _beside(path, "former")
    with explaining_failure(path), draft_folder(path) as draft:
        try:
            with holding(draft):
                yield draft
                for file in draft.iterdir():
                    _sync(file)
            if path.exists():
                _rename(path, former)
            _rename(draft, path)
        except WordpathError as error:
            _release_locals(error)  # they may map the draft, which Windows could then not delete
            raise
        finally:
            if former.exists() and not path.exists():
                _rename(former, path)
        for folder in left_beside(path, "former"):  # This includes any that a killed writer left.
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def draft_folder(path: Path) -> Iterator[Path]:
    """Yield a new hidden folder beside `path`, and delete it afterwards. Lock it to fill it."""
    remove_abandoned(left_beside(path, "partial"))
    (draft := _beside(path, "partial")).mkdir(parents=True)
    try:
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def remove_abandoned(drafts: Iterable[Path]) -> None:
    """Delete the drafts whose writers were killed. A writer locks its draft before it fills it."""
    for draft in drafts:
        with holding(draft, waits=False) as is_abandoned, suppress(OSError):
            if is_abandoned and draft.is_dir() and any(draft.iterdir()):
                shutil.rmtree(draft)
            elif is_abandoned and draft.is_file() and draft.stat().st_size:
                draft.unlink()


def check_writable(folder: Path) -> None:
    """Raise a WordpathError unless files can be made in a folder, which need not exist yet."""
    nearest = next(x for x in (folder, *folder.absolute().parents) if os.path.lexists(x))
    with explaining_failure(folder):
        tempfile.TemporaryFile(dir=nearest).close()


def check_output(path: Path, *inputs: PathLike | None) -> None:
    """Before any work is done, refuse an output file that cannot be written, or that is an input.

    An input that is a folder stands for the files in it.
    """
    for given in map(Path, filter(None, inputs)):
        files = given.iterdir() if given.is_dir() else [given]
        if os.path.isfile(path) and file_identity(path) in map(file_identity, files):
            raise InputError(
                f"{path} is an input, and the output would overwrite it. Write elsewhere."
            )
    if os.path.isdir(path):
        raise _is_folder(path)
    if not _is_device(path):
        check_writable((path := path.resolve()).parent)
        remove_abandoned(left_beside(path, "partial"))


def file_identity(path: Path) -> object:
    """Return a value that is equal for all names of a file, such as in another case on macOS."""
    with suppress(OSError, ValueError):
        if (status := path.stat()).st_ino:  # some network drives number no files
            return status.st_dev, status.st_ino
    return os.path.normcase(os.path.abspath(path))


def _is_folder(path: Path) -> InputError:
    return InputError(f"{path} is a folder. Move it away, or name a file to write.")


def _is_device(path: Path) -> bool:
    """A device or a pipe must not be replaced, nor /dev/stdout when it leads to a file."""
    return os.path.exists(path) and (not path.is_file() or path.parent in _DEVICE_FOLDERS)


def remove_drafts(path: Path) -> None:
    """Delete the drafts of the folder `path` that killed writers left behind.

    No other writer of that folder may be running.
    """
    for folder in left_beside(path, "partial"):
        shutil.rmtree(folder, ignore_errors=True)


def left_beside(path: Path, suffix: str) -> list[Path]:
    """Return the "partial" drafts or the "former" versions of `path` that lie beside it."""
    pattern = re.compile(rf"{re.escape(_draft_prefix(path))}\w{{8}}\.{suffix}")
    return [each for each in path.parent.glob(f".*.{suffix}") if pattern.fullmatch(each.name)]


def _draft_prefix(path: Path) -> str:
    """Return how the names of the drafts of `path` start. Eight random characters follow."""
    return f".{shortened(path.name, _DRAFT_STEM_BYTES)}."


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f"{_draft_prefix(path)}{secrets.token_hex(4)}.{suffix}")


def _rename(source: Path, target: Path) -> None:
    for pause_seconds in _RENAME_PAUSES_SECONDS:
        try:
            source.replace(target)
            return
        except OSError as error:
            if not _is_in_use(error):
                raise
        time.sleep(pause_seconds)
    source.replace(target)


def _is_in_use(error: OSError) -> bool:
    return getattr(error, "winerror", None) in _WINDOWS_IN_USE


def _release_locals(error: BaseException | None) -> None:
    """Drop the variables of the finished functions that an error and its causes came through."""
    while error:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__


def _sync(path: Path) -> None:
    with open(path, "rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def explaining_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WordpathError(
            f"Cannot write {path}: {error.strerror or error}. {write_remedy(error)}"
        ) from error
