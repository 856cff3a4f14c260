"""Locks between processes, which the system releases even if their holder is killed."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path


@contextmanager
def holding(path: Path, waits: bool = True) -> Iterator[bool]:
    """Lock a file or a folder itself, and yield whether that worked.

    It does not on Windows, on some network drives, or without `waits` if another holds the lock.
    """
    with ExitStack() as stack:
        is_held = False
        if sys.platform != "win32":
            import fcntl

            try:
                stack.callback(os.close, descriptor := os.open(path, os.O_RDONLY))
                fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if waits else fcntl.LOCK_NB))
                is_held = True
            except OSError:
                pass
        yield is_held


@contextmanager
def locked_folder(folder: Path) -> Iterator[None]:
    """Wait for a folder's lock. Where the folder itself cannot be locked, a hidden file is."""
    with ExitStack() as stack:
        if not stack.enter_context(holding(folder)):
            import filelock

            stack.enter_context(filelock.FileLock(folder / ".wordpath-lock"))
        yield
