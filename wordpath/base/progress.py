"""How slow steps say how far they are. The library only logs; the command line draws bars."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

Report = Callable[[float, float | None], None]  # (done, total if known), in any one unit
Display = Callable[[str], AbstractContextManager[Report]]


@contextmanager
def _log(description: str) -> Iterator[Report]:
    logging.getLogger("wordpath").info(description)
    yield lambda done, total: None


_display: Display = _log


def set_display(display: Display) -> None:
    global _display
    _display = display


def task(description: str) -> AbstractContextManager[Report]:
    return _display(description)
