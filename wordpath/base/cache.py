"""The cache of imported models and default graphs, and the data files of other packages."""

import logging
import os
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

from wordpath.base.atomic import remove_drafts
from wordpath.base.errors import WordpathError
from wordpath.base.progress import task


def cache_root() -> Path:
    """Return the cache's folder: WORDPATH_CACHE if set, or else one in the user's cache."""
    import platformdirs

    root = os.environ.get("WORDPATH_CACHE") or platformdirs.user_cache_dir("wordpath")
    return Path(root).expanduser()


def cached(name: str, recipe: int, build: Callable[[Path], None]) -> Path:
    """Return the cache's folder for `name`, building it first if it is absent.

    `build` must create its folder atomically. A folder that exists is then complete, and reading it
    needs neither a lock nor write access.

    `recipe` is a version number, to be raised whenever the output of `build` changes. If building
    raises WordpathError, the folder of an earlier recipe is returned if there is one.
    """
    folder, *earlier = (cache_root() / f"{name}.{number}" for number in range(recipe, 0, -1))
    try:
        if not folder.is_dir():
            _fill(folder, build)
    except WordpathError as error:
        # An upgrade must not stop a machine that is offline, or whose cache is read-only.
        if (former := next(filter(Path.is_dir, earlier), None)) is None:
            raise
        logging.getLogger("wordpath").info("Keeping to %s: %s", former, error)
        return former
    return folder


def cached_folders(name: str) -> list[Path]:
    """Return the cache's folders, of any recipe, for `name` and for its variants `name+...`."""
    path = cache_root() / name
    folders = filter(os.path.isdir, sorted(path.parent.glob("*")))
    return [folder for folder in folders if folder.stem.partition("+")[0] == path.name]


def _fill(folder: Path, build: Callable[[Path], None]) -> None:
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
        if not folder.is_dir():
            remove_drafts(folder)
            build(folder)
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
