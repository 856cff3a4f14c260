"""The state that all requests share: the engine, the decoding threads, the log and the metrics."""

import asyncio
import ctypes
import gc
import logging
import os
import platform
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from wordpath.audio.source import audio_blocks
from wordpath.base.arrays import SAMPLE_RATE
from wordpath.base.errors import warn
from wordpath.decoder.setup import SearchSetup
from wordpath.engine.engine import Engine
from wordpath.graphs.per_call.hotwords import HotwordSource
from wordpath.models.interfaces import Model
from wordpath.models.runtime import shrinking_pools
from wordpath.server.connections import WaitingRoom
from wordpath.server.settings import SPARE_CONNECTIONS, ServerSettings
from wordpath.server.turns import Turns

_MOST_LINES, _PERIOD_SECONDS = 10, 60  # Each topic may log this many lines per period.
_MOST_CHARACTERS = 400

Value = TypeVar("Value")

_LIVE_COST = 3.0  # the CPU time of decoding speech live, relative to making only its finals
_STREAMS_PER_CORE = 2, 50  # the bounds of the estimate in `streams_that_fit`
_UPLOAD_NICENESS = 10
_QUIET_SECONDS = 0.3  # memory is returned after this long with no client

_ARENA_MAX = -8  # M_ARENA_MAX, a parameter of glibc's mallopt
_LIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


class Log:
    """Issues a limited number of warnings on each topic. Use it only on the event loop."""

    def __init__(self) -> None:
        self._periods: dict[str, tuple[float, int]] = {}  # each topic's start time and line count

    def warn(self, topic: str, message: str) -> None:
        """Issue a warning, which may quote a client. `topic` must not come from a client."""
        now = time.monotonic()
        started, count = self._periods.get(topic, (now, 0))
        if now - started > _PERIOD_SECONDS:
            started, count = now, 0
        self._periods[topic] = started, count + 1
        if count < _MOST_LINES:
            line = "".join(x if x.isprintable() else "?" for x in message[:_MOST_CHARACTERS])
            is_last = count + 1 == _MOST_LINES
            warn(line + is_last * " More warnings like this are left out for up to a minute.")

    def filter(self, record: logging.LogRecord) -> bool:
        """Take over a library's complaints about clients, and let its own failures through."""
        is_bad_text = record.exc_info and isinstance(record.exc_info[1], UnicodeDecodeError)
        if record.levelno > logging.WARNING and not is_bad_text:
            return True
        self.warn("malformed", record.getMessage())
        return False


class FullError(Exception):
    """The server is at its limit of streams or of uploads. The message says which."""


class Metrics:
    """The server's Prometheus metrics. The label `kind` is "stream" or "upload"."""

    def __init__(self) -> None:
        self.registry = own = CollectorRegistry()
        ProcessCollector(registry=own)

        def counter(name: str, text: str) -> Counter:
            return Counter(f"wordpath_{name}", text, ["kind"], registry=own)

        self.active = Gauge("wordpath_active", "Clients being served.", ["kind"], registry=own)
        self.capacity = Gauge(
            "wordpath_capacity", "The limit on clients at once.", ["kind"], registry=own
        )
        self.accepted = counter("accepted", "Clients that were served.")
        self.refused = counter("refused", "Clients turned away at capacity.")
        self.errors = counter("errors", "Clients that got an error.")
        self.audio_seconds = counter("audio_seconds", "Audio that was decoded.")
        self.cpu_seconds = counter("cpu_seconds", "CPU time of the threads that decode.")
        self.reply_seconds = Histogram(
            "wordpath_reply_seconds",
            "Time from reading a websocket message to replying.",
            registry=own,
        )


class Lane:
    """A limited number of clients of one kind, and the threads that decode for them."""

    def __init__(
        self,
        kind: str,
        most: int,
        threads: ThreadPoolExecutor,
        metrics: Metrics,
        on_leaving: Callable[[], None],
    ) -> None:
        self.kind, self.most, self.active = kind, most, 0
        self._threads, self._metrics, self._on_leaving = threads, metrics, on_leaving
        metrics.capacity.labels(kind).set(most)
        metrics.active.labels(kind).set_function(lambda: self.active)

    @contextmanager
    def place(self) -> Iterator[None]:
        """Hold a place for one client, or raise `FullError`. Use it only on the event loop."""
        if self.active >= self.most:
            self._metrics.refused.labels(self.kind).inc()
            raise FullError(
                f"The server is at its limit of {self.most} {self.kind}s. Try again soon."
            )
        self._metrics.accepted.labels(self.kind).inc()
        self.active += 1
        try:
            yield
        finally:
            self.active -= 1
            self._on_leaving()

    def run(self, function: Callable[..., Value], *arguments: object) -> "asyncio.Future[Value]":
        """Run a function on one of this lane's threads, and count its CPU time."""

        def timed() -> Value:
            started = time.thread_time()
            try:
                return function(*arguments)
            finally:
                self._metrics.cpu_seconds.labels(self.kind).inc(time.thread_time() - started)

        return asyncio.wrap_future(self._threads.submit(timed))


class Service:
    """The engine and its settings, with one lane for streams and one for uploads."""

    def __init__(self, engine: Engine, settings: ServerSettings) -> None:
        self.engine, self.settings, self.metrics = engine, settings, Metrics()
        self.stopping = asyncio.Event()
        self.out_of_time = asyncio.Event()  # This is set a little later, and ends the uploads.
        self.log = Log()
        self._own_setups: dict[Model, SearchSetup] = {}  # another language may need another model
        self.own_setup(engine)
        most = settings.max_streams
        self.waiting = WaitingRoom(most + SPARE_CONNECTIONS, settings.idle_seconds)
        # A thread for each stream, so that a quick frame never queues behind another's final.
        self.streams = Lane("stream", most, ThreadPoolExecutor(most), self.metrics, self._left)
        background = ThreadPoolExecutor(settings.max_uploads or 1, initializer=_give_way)
        self.turns = Turns(engine.runtime.cores)
        self.uploads = Lane("upload", settings.max_uploads, background, self.metrics, self._left)
        self._background = background
        self._tidying: asyncio.TimerHandle | None = None

    def _left(self) -> None:
        """Schedule the return of unused memory, now that a client has left."""

        def tidy() -> None:
            if not (self.streams.active or self.uploads.active):
                self._background.submit(return_memory, self.engine)

        if self._tidying:
            self._tidying.cancel()
        self._tidying = asyncio.get_running_loop().call_later(_QUIET_SECONDS, tidy)

    def prepare(
        self, hotwords: HotwordSource | None, grammar: str | None, options: Mapping[str, Any]
    ) -> SearchSetup:
        """Return a search setup with the client's grammar or hotwords, or else the server's."""
        if hotwords or grammar:
            return self.engine.prepare(None if grammar else hotwords, grammar, options)
        return self.own_setup(self.engine).with_options(options)

    def own_setup(self, engine: Engine) -> SearchSetup:
        """Return the server's hotwords or grammar, as compiled for this engine's model."""
        if engine.model not in self._own_setups:
            setup = engine.prepare(self.settings.hotwords, self.settings.grammar)
            self._own_setups[engine.model] = setup
        return self._own_setups[engine.model]


def streams_that_fit(engine: Engine, speech: Path) -> int:
    """Estimate how many live streams this machine can decode, by timing the file `speech`."""
    setup, samples = engine.prepare(), np.concatenate(list(audio_blocks(speech, None)))
    started = time.process_time()
    stream = engine.stream(setup, SAMPLE_RATE)
    stream.accept(samples, partials=False)
    stream.finish()
    cores_each = _LIVE_COST * (time.process_time() - started) * SAMPLE_RATE / len(samples)
    fewest, most = _STREAMS_PER_CORE
    return int(engine.runtime.cores * min(max(1 / max(cores_each, 1e-6), fewest), most))


def _give_way() -> None:
    """Lower this thread's priority below that of live streams. Only Linux allows it per thread."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), _UPLOAD_NICENESS)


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
