"""The bounded queue through which a source delivers live audio."""

import threading
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats

MAX_BACKLOG_SECONDS = 300


class Captured(NamedTuple):
    """The audio that one call of `Capture.read` returns."""

    samples: Floats  # mono; silence replaces lost audio, so that word times stay correct
    lost_seconds: float
    overflowed: bool  # whether the device itself dropped a short stretch of unknown length


class Capture(ABC):
    """A source of live audio. One thread queues the audio, and another reads it."""

    def __init__(self, name: str, sample_rate: int) -> None:
        self.name, self.sample_rate = name, sample_rate
        self.description = f"{name} at {sample_rate} Hz"
        self.failure: str | None = None  # why the audio ended, if it ended unexpectedly
        self._changed = threading.Condition()
        self._blocks: list[Floats] = []
        self._queued = self._lost = 0
        self._overflowed = self._ended = False

    @abstractmethod
    def start(self) -> None: ...

    def stop(self) -> None:
        """Stop queuing audio. `read` still returns what is already queued."""
        self._end()

    def read(self, timeout_seconds: float) -> Captured | None:
        """Wait up to `timeout_seconds` for audio, and return all that is queued.

        The result has no samples after a timeout. It is None once the source has ended and the
        queue is empty.
        """
        with self._changed:
            self._changed.wait_for(lambda: self._blocks or self._ended, timeout_seconds)
            if self._ended and not self._blocks:
                return None
            blocks, lost, overflowed = self._blocks, self._lost, self._overflowed
            self._blocks, self._queued, self._lost, self._overflowed = [], 0, 0, False
            self._changed.notify_all()
        silence = np.zeros(min(lost, MAX_BACKLOG_SECONDS * self.sample_rate), np.float32)
        return Captured(np.concatenate([*blocks, silence]), lost / self.sample_rate, overflowed)

    def _has_room(self) -> bool:
        return self._queued < MAX_BACKLOG_SECONDS * self.sample_rate

    def _put(self, samples: Floats, overflowed: bool = False) -> None:
        with self._changed:
            if self._ended:
                return
            if self._has_room():
                self._blocks.append(samples)
                self._queued += len(samples)
            else:
                self._lost += len(samples)
            self._overflowed |= overflowed
            self._changed.notify_all()

    def _end(self, failure: str | None = None) -> None:
        with self._changed:
            if not self._ended:
                self._ended, self.failure = True, failure
            self._changed.notify_all()
