"""An engine that can be sent to another process, as the settings that made it."""

import threading
import uuid
from collections import deque
from weakref import WeakValueDictionary

from wordpath.engine.engine import Engine
from wordpath.settings import Settings

_KEPT_ENGINES = 4

_known: "WeakValueDictionary[str, PortableEngine]" = WeakValueDictionary()
# A pool's worker drops each task when it is done, and would drop the task's engine with it.
_kept: "deque[PortableEngine]" = deque(maxlen=_KEPT_ENGINES)


class PortableEngine:
    """Holds an engine, which each process loads once, however often it receives this object.

    It is loaded on first use and not while it is unpickled, because an error at that point would
    kill a pool's worker, and `multiprocessing.Pool` would then wait for ever.
    """

    def __init__(self, settings: Settings, key: str | None = None) -> None:
        self._settings, self._key = settings, key or uuid.uuid4().hex
        self._sent = settings if key else settings.with_absolute_paths()
        self._engine: Engine | None = None
        self._loading = threading.Lock()
        _known[self._key] = self

    def load(self) -> Engine:
        """Return the engine. A Whisper beside its model loads on first use."""
        if self._engine is None:
            with self._loading:
                self._engine = self._engine or Engine(self._settings)
        return self._engine

    def __reduce__(self) -> tuple[object, ...]:
        return received, (self._sent, self._key)


def received(settings: Settings, key: str) -> PortableEngine:
    """Return the object with this key. A forked process already has those of its parent."""
    if (portable := _known.get(key)) is None:
        _kept.append(portable := PortableEngine(settings, key))
    return portable
