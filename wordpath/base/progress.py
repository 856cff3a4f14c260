"""Progress reports from slow steps. The library only logs them; the command line draws bars."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

Report = Callable[[float, float | None], None]  # Its arguments are (done, total if known).
Display = Callable[[str], AbstractContextManager[Report]]


@contextmanager
def _log(description: str) -> Iterator[Report]:
    logging.getLogger("wordpath").info(description)
    yield lambda done, total: None


_display: Display = _log


def set_display(display: Display) -> None:
    """Choose how all later tasks in this process show their progress."""
    global _display
    _display = display


def task(description: str) -> AbstractContextManager[Report]:
    """Return a context manager that announces a slow step and yields its `Report` function."""
    return _display(description)
