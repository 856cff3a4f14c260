"""The signals with which a user or the system asks a command to stop."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_NAMES = "SIGINT", "SIGTERM", "SIGHUP"  # Windows lacks the last.


@contextmanager
def on_first_signal(handle: Callable[[int], None]) -> Iterator[None]:
    """Call `handle` with the number of the first such signal. A second is handled as before."""
    numbers = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
    former = {number: signal.getsignal(number) for number in numbers}
    if former.get(getattr(signal, "SIGHUP", None)) is signal.SIG_IGN:  # nohup asks for that
        del former[signal.SIGHUP]

    def restore() -> None:
        for number, handler in former.items():
            signal.signal(number, handler)

    def first(number: int, _: object) -> None:
        restore()
        if hasattr(signal, "SIGHUP"):  # A terminal that closes may send it twice.
            signal.signal(signal.SIGHUP, signal.SIG_IGN)
        handle(number)

    for number in former:
        signal.signal(number, first)
    try:
        yield
    finally:
        if signal.getsignal(signal.SIGTERM) is first:
            restore()


class Interrupted(KeyboardInterrupt):
    """A signal has ended the work. `status` is the exit status that shells give for it."""

    def __init__(self, number: int) -> None:
        self.status = 128 + number


def interrupt(number: int) -> None:
    raise Interrupted(number)
