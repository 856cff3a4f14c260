"""Giving memory back after a busy spell. Neither onnxruntime nor glibc does so unasked."""

import ctypes
import platform

import numpy as np

from wordpath.base.arrays import SAMPLE_RATE
from wordpath.models.interfaces import Model
from wordpath.models.onnx.runtime import shrinking_pools

_ARENA_MAX = -8  # mallopt's
_LIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def use_one_heap() -> None:
    """For the whole process, before it has threads: their own heaps cannot be trimmed fully."""
    if _LIBC:
        _LIBC.mallopt(_ARENA_MAX, 1)


def return_memory(model: Model) -> None:
    with shrinking_pools():
        model.log_probs(np.zeros(SAMPLE_RATE // 5, np.float32))
    if _LIBC:
        _LIBC.malloc_trim(0)
