"""Giving memory back after a busy spell. It concerns the whole process, and needs glibc."""

import ctypes
import platform

from wordpath.models import _runtime

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # mallopt's

_LIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def use_one_heap() -> None:
    """Before any network is opened. onnxruntime's pools and glibc's own never shrink."""
    if _LIBC:
        _runtime.pools_memory = False
        _LIBC.mallopt(_ARENA_MAX, 1)
        # Freed tensors stay in that heap for the next run, which then has no page faults.
        _LIBC.mallopt(_MMAP_THRESHOLD, 32 << 20)
        _LIBC.mallopt(_TRIM_THRESHOLD, 1 << 30)


def return_memory() -> None:
    if _LIBC:
        _LIBC.malloc_trim(0)
