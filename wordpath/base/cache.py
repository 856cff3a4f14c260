"""The cache of imported models and default graphs, and the data files of other packages."""

import logging
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from itertools import filterfalse
from pathlib import Path

from wordpath.base.atomic import explaining_failure, remove_drafts
from wordpath.base.errors import WordpathError
from wordpath.base.progress import task
from wordpath.base.store import StoredFormat


def cache_root() -> Path:
    """Return the cache's folder: WORDPATH_CACHE if set, or else one in the user's cache."""
    import platformdirs

    root = os.environ.get("WORDPATH_CACHE") or platformdirs.user_cache_dir("wordpath")
    return Path(root).expanduser()


def cached(name: str, recipe: int, form: StoredFormat, build: Callable[[Path], None]) -> Path:
    """Return the cache's folder for `name`, building it first if it is absent or damaged.

    `build` must store its folder in the format `form`, which is atomic. So reading it needs neither
    a lock nor write access.

    `recipe` is a version number, to be raised whenever the output of `build` changes. If building
    raises WordpathError, the folder of an earlier recipe is returned if there is one.
    """
    folder, *earlier = (cache_root() / f"{name}.{number}" for number in range(recipe, 0, -1))
    try:
        if form.is_damaged(folder):
            _fill(folder, form, build)
    except WordpathError as error:
        # An upgrade must not stop a machine that is offline, or whose cache is read-only.
        if (former := next(filterfalse(form.is_damaged, earlier), None)) is None:
            raise
        logging.getLogger("wordpath").info("Keeping to %s: %s", former, error)
        return former
    return folder


def cached_folders(name: str) -> list[Path]:
    """Return the cache's folders, of any recipe, for `name` and for its variants `name+...`."""
    path = cache_root() / name
    folders = filter(os.path.isdir, sorted(path.parent.glob("*")))
    return [folder for folder in folders if folder.stem.partition("+")[0] == path.name]


def _fill(folder: Path, form: StoredFormat, build: Callable[[Path], None]) -> None:
    with locked(folder):
        if form.is_damaged(folder):
            remove_drafts(folder)
            with explaining_failure(folder):
                if os.path.isdir(folder) and not folder.is_symlink():
                    shutil.rmtree(folder)
                folder.unlink(missing_ok=True)
            build(folder)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait until no other process is writing one of the cache's folders, and keep others out."""
    import filelock

    lock = filelock.FileLock(f"{folder}.lock")
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            with task("Waiting for another wordpath to fill the cache"):
                lock.acquire()
    except OSError as error:
        raise WordpathError(
            f"Cannot write to the cache {cache_root()}: {error.strerror}. "
            "Set WORDPATH_CACHE to a folder that you can write to."
        ) from error
    try:
        yield
    finally:
        lock.release()


def package_file(package: str, relative: str) -> Path:
    """Return the path of a data file in an installed package, without importing the package."""
    spec = find_spec(package)
    for folder in (spec and spec.submodule_search_locations) or ():
        if (path := Path(folder, relative)).is_file():
            return path
    raise WordpathError(
        f"The package {package} is missing or lacks {relative}. Reinstall wordpath."
    )
