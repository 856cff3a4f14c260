"""Whether a live stream has CPU time to spare, for work on which no final depends."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from wordpath.models.onnx.runtime import count_cores

# A shorter wait, as a share of the audio that arrives after it, may be the caller's overhead.
_LEAST_WAIT_SHARE = 0.5
# Between two optional partials, a stream rests for this long and for this share of the last's time.
_LEAST_REST_SECONDS, _REST_SHARE = 0.04, 0.25


class _Workers:
    """Counts the streams of this process that are decoding right now."""

    def __init__(self) -> None:
        self.count, self._lock = 0, threading.Lock()

    def add(self, change: int) -> None:
        with self._lock:
            self.count += change


_WORKERS = _Workers()


class Slack:
    """Measures how long one stream waits for its audio.

    A stream that is behind, or that is fed from a file, never waits, and so does nothing optional.
    """

    def __init__(self) -> None:
        self.is_spare = False  # whether it waited for the present audio, and cores are free
        self._idle_since: float | None = None
        self._owed_rest_seconds = 0.0

    @property
    def is_rested(self) -> bool:
        """Whether time is spare, and the stream has also waited enough since its last partial."""
        return self.is_spare and self._owed_rest_seconds <= 0

    @contextmanager
    def working(self, audio_seconds: float) -> Iterator[None]:
        """Mark the decoding of this much new audio. All other time counts as waiting.

        A call with no audio, such as Vosk's request for a partial, continues the one before it.
        """
        if audio_seconds and self._idle_since is not None:
            waited = time.perf_counter() - self._idle_since
            has_waited = waited > _LEAST_WAIT_SHARE * audio_seconds
            self._owed_rest_seconds -= waited * has_waited
            self.is_spare = has_waited and 2 * _WORKERS.count < count_cores()
        _WORKERS.add(1)
        try:
            yield
        finally:
            _WORKERS.add(-1)
            self._idle_since = time.perf_counter()

    def drew(self, seconds: float) -> None:
        """Note that a partial has just been made, in this much time."""
        self._owed_rest_seconds = max(_REST_SHARE * seconds, _LEAST_REST_SECONDS)
