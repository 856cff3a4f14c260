"""Keeping compiled kernels in numba's cache, for as long as all their sources stay the same.

numba checks only the kernel's own file, and pip leaves the cache in place when it upgrades a
package. A kernel would then keep the old code of the functions that it takes from other files.
"""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache

# A kernel may take functions, constants and record types only from these parts of the package.
SOURCE_FOLDERS = ("base", "decoder", "graphs/runtime", "lattice")


class KernelCache(FunctionCache):
    """The cache of one kernel. Making it raises RuntimeError if no cache folder is writable."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        index = self._cache_file
        index._source_stamp = index._source_stamp, _sources_digest()  # noqa: SLF001

    @property
    def is_empty(self) -> bool:
        """Whether it holds nothing that this version of numba compiled from these sources."""
        return not self._cache_file._load_index()  # noqa: SLF001


def awaits_caching(kernel: Any) -> bool:
    """Return whether a kernel has a cache, and has yet to be compiled into it."""
    cache = kernel._cache  # noqa: SLF001
    return isinstance(cache, KernelCache) and cache.is_empty


@functools.cache
def _sources_digest() -> bytes:
    package = Path(__file__).parents[2]
    paths = sorted(path for name in SOURCE_FOLDERS for path in (package / name).rglob("*.py"))
    # An editor's lock file is a link that leads nowhere.
    return hashlib.sha256(b"".join(x.read_bytes() for x in paths if x.is_file())).digest()
