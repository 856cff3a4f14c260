"""The cache of compiled kernels, which is numba's with checksums and a second place.

A cached kernel is valid only while every file in `SOURCE_FOLDERS` stays the same. numba itself
checks only the kernel's own file, and pip leaves the cache in place when it upgrades a package, so
a kernel would otherwise keep the old code of the functions that it takes from other files.

numba reads only a folder that it can write to, and names it by the package's path. So `wordpath
model fetch` copies the kernels into wordpath's own cache, which may be read-only or moved.
"""

import functools
import hashlib
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile

from wordpath.base.atomic import explaining_failure
from wordpath.base.cache import cache_root

# A kernel may take functions, constants and record types only from these parts of the package.
SOURCE_FOLDERS = ("base", "decoder", "graphs/runtime", "lattice")

_all_places: list["_Places"] = []


def kernels_folder() -> Path:
    """Return the folder in wordpath's cache for these sources, this numba and this Python."""
    versions = f"{numba.__version__}-{sys.implementation.cache_tag}"
    return cache_root() / "kernels" / f"numba-{versions}-{_sources_digest().hex()[:12]}"


def copy_kernels() -> None:
    """Copy what numba has cached of the kernels that are imported into `kernels_folder`."""
    with explaining_failure(kernels_folder()):
        for places in _all_places:
            for key in places.usual.keys() if places.usual else ():
                if data := places.load(key):
                    places.fetched.save(key, data)


def awaits_caching(kernel: Any) -> bool:
    """Return whether a kernel has a writable cache, and has yet to be compiled into it."""
    places: _Places = kernel._cache._cache_file  # noqa: SLF001
    return places.usual is not None and not (places.usual.keys() or places.fetched.keys())


class _CheckedFiles(IndexDataCacheFile):
    """numba's files, with a checksum after the code. A damaged one counts as absent.

    Machine code that is damaged would otherwise crash, or compute something else.
    """

    def keys(self) -> list[Any]:
        return list(self._load_index())

    def save(self, key: Any, data: Any) -> None:
        Path(self._cache_path).mkdir(parents=True, exist_ok=True)
        super().save(key, data)  # type: ignore[no-untyped-call]

    def _dump(self, value: Any) -> bytes:
        data = bytes(super()._dump(value))  # type: ignore[no-untyped-call]
        return data + zlib.crc32(data).to_bytes(4)

    def _load_data(self, name: str) -> Any:
        data = Path(self._data_path(name)).read_bytes()  # type: ignore[no-untyped-call]
        is_sound = len(data) > 4 and zlib.crc32(data[:-4]).to_bytes(4) == data[-4:]
        return super()._load_data(name) if is_sound else None  # type: ignore[no-untyped-call]

    def _load_index(self) -> Any:
        with suppress(Exception):  # A damaged pickle may raise anything.
            return super()._load_index()  # type: ignore[no-untyped-call]
        return {}


class _Places:
    """The files of one kernel: in numba's usual folder if there is one, and in wordpath's cache."""

    def __init__(self, usual: Any, name: str) -> None:
        self.usual, self._name = usual, name

    @property
    def fetched(self) -> Any:
        return _CheckedFiles(str(kernels_folder()), self._name, None)  # type: ignore[no-untyped-call]

    def load(self, key: Any) -> Any:
        return (self.usual and self.usual.load(key)) or self.fetched.load(key)

    def save(self, key: Any, data: Any) -> None:
        with suppress(OSError):  # The next process then compiles it again.
            (self.usual or self.fetched).save(key, data)


class _Nowhere:
    """This is numba's last locator, which stands for the lack of a folder that it can write to."""

    @classmethod
    def from_function(cls, *_: object) -> "_Nowhere":
        return cls()

    def _nothing(self) -> str:
        return ""

    get_cache_path = get_source_stamp = get_disambiguator = ensure_cache_path = _nothing


class _Serializer(CompileResultCacheImpl):
    _locator_classes: list[Any] = [*CompileResultCacheImpl._locator_classes, _Nowhere]  # noqa: RUF012, SLF001


class KernelCache(FunctionCache):
    """The cache of one kernel."""

    _impl_class = _Serializer

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        usual: Any = self._cache_file
        usual._source_stamp = usual._source_stamp, _sources_digest()  # noqa: SLF001
        usual.__class__ = _CheckedFiles
        name = f"{function.__module__}.{function.__name__}"
        _all_places.append(places := _Places(usual if self.cache_path else None, name))
        vars(self).update(_cache_file=places)


@functools.cache
def _sources_digest() -> bytes:
    package = Path(__file__).parents[1]
    paths = sorted(path for name in SOURCE_FOLDERS for path in (package / name).rglob("*.py"))
    # An editor's lock file is a link that leads nowhere.
    return hashlib.sha256(b"".join(x.read_bytes() for x in paths if x.is_file())).digest()
