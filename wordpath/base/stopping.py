"""Stopping work from another thread, even in the middle of a network's run."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from threading import Thread
from typing import Generic, TypeVar

from wordpath.base.errors import WordpathError

T = TypeVar("T")


class StoppedError(WordpathError):
    """The work was stopped before it was done."""


class Stop:
    """A switch that any thread may set, once. The work that heeds it then raises `StoppedError`.

    Decoding runs some network at least every few milliseconds, so only networks need to listen.
    """

    def __init__(self, message: str = "The work was stopped.") -> None:
        self._message, self.is_set = message, False
        self.interrupts: set[Callable[[], None]] = set()

    def set(self) -> None:
        self.is_set = True
        for interrupt in self.interrupts.copy():
            interrupt()

    def check(self) -> None:
        if self.is_set:
            raise StoppedError(self._message) from None

    @contextmanager
    def heeded(self) -> Iterator[None]:
        """Heed the switch within the block, which must not span a generator's `yield`."""
        self.check()
        token = _heeded.set(self)
        try:
            yield
        except Exception:  # An interrupted library raises an error of its own.
            self.check()
            raise
        finally:
            _heeded.reset(token)


_heeded: ContextVar[Stop | None] = ContextVar("stop", default=None)


@contextmanager
def interruptible(interrupt: Callable[[], None]) -> Iterator[None]:
    """Have `interrupt` called if the switch that this thread heeds is set during the block."""
    stop = _heeded.get() or Stop()
    stop.interrupts.add(interrupt)  # This comes before the check, so that no `set` is missed.
    try:
        stop.check()
        yield
    finally:
        stop.interrupts.remove(interrupt)


class Background(Generic[T]):
    """Work on a thread of its own. Its `stop` ends it, as does the switch that its maker heeds."""

    def __init__(self, work: Callable[[], T]) -> None:
        self.stop, self.outcome = Stop(), Future[T]()
        Thread(target=copy_context().run, args=(self._run, work)).start()

    def _run(self, work: Callable[[], T]) -> None:
        try:
            with interruptible(self.stop.set), self.stop.heeded():
                self.outcome.set_result(work())
        except Exception as error:  # It is raised again for whoever asks for the result.
            self.outcome.set_exception(error)
