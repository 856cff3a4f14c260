"""Returning unused memory to the system, which neither onnxruntime nor glibc does by itself."""

import ctypes
import gc
import platform

import numpy as np

from wordpath.base.arrays import SAMPLE_RATE
from wordpath.models.onnx.runtime import shrinking_pools
from wordpath.stream.engine import Engine

_ARENA_MAX = -8  # M_ARENA_MAX, a parameter of glibc's mallopt
_LIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def use_one_heap() -> None:
    """Make glibc use one heap for the whole process. Call this before any thread starts.

    The separate heaps that threads would otherwise get cannot be trimmed fully.
    """
    if _LIBC:
        _LIBC.mallopt(_ARENA_MAX, 1)


def return_memory(engine: Engine) -> None:
    """Free garbage, free onnxruntime's pools by a short run of the model, and trim the heap."""
    gc.collect()
    with shrinking_pools():
        engine.run_networks(np.zeros(SAMPLE_RATE // 5, np.float32))
    if _LIBC:
        _LIBC.malloc_trim(0)
