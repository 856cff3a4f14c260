"""Sharing the cores among uploads, so that a short one never waits for a long one to end."""

import threading
from collections import deque
from collections.abc import Iterable, Iterator

from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.stopping import interruptible

# This is less than one pass of Whisper, so a long upload does little work before it must queue.
_SHORT_SECONDS = 20.0


class _Queue:
    """Gives out a number of turns, in the order in which they are asked for."""

    def __init__(self, turns: int) -> None:
        self._turns, self._lock = turns, threading.Lock()
        self._askers = deque[threading.Event]()  # The first of these have their turns.

    def wait(self, asker: threading.Event) -> None:
        """Wait for a turn, or until the work is stopped. `leave` must follow either."""
        with self._lock:
            self._askers.append(asker)
            if len(self._askers) > self._turns:
                asker.clear()
        with interruptible(asker.set):
            asker.wait()

    def leave(self, asker: threading.Event) -> None:
        with self._lock:
            if asker in self._askers:
                self._askers.remove(asker)
            for each in list(self._askers)[: self._turns]:
                each.set()


class Turns:
    """The start of each upload has a queue of its own. The rest takes turns, block by block.

    Turns change only between passes over utterances, so at most two for each core need memory.
    """

    def __init__(self, cores: int) -> None:
        self._starts, self._rests = _Queue(cores), _Queue(cores)

    def taking(self, blocks: Iterable[Floats]) -> "Taker":
        return Taker(blocks, self._starts, self._rests)


class Taker:
    """Yields an upload's blocks, each with a turn to decode it. It keeps the last until closed."""

    def __init__(self, blocks: Iterable[Floats], starts: _Queue, rests: _Queue) -> None:
        self._blocks, self._queue, self._rests = blocks, starts, rests
        self._asker = threading.Event()
        self._asker.set()

    def __iter__(self) -> Iterator[Floats]:
        samples = 0
        self._queue.wait(self._asker)
        for block in self._blocks:
            if (samples := samples + block.size) > _SHORT_SECONDS * SAMPLE_RATE:
                self.close()
                self._queue = self._rests
                self._queue.wait(self._asker)
            yield block

    def close(self) -> None:
        self._queue.leave(self._asker)
