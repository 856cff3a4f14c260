"""An engine that can be sent to another process, as the arguments that made it."""

import os
import threading
import uuid
from collections import deque
from typing import Any
from weakref import WeakValueDictionary

from wordpath.engine.engine import Engine

Arguments = dict[str, Any]  # the keyword arguments of `Engine`

_KEPT_ENGINES = 4

_known: "WeakValueDictionary[str, PortableEngine]" = WeakValueDictionary()
# A pool's worker drops each task when it is done, and would drop the task's engine with it.
_kept: "deque[PortableEngine]" = deque(maxlen=_KEPT_ENGINES)


class PortableEngine:
    """Holds an engine, which each process loads once, however often it receives this object.

    It is loaded on first use and not while it is unpickled, because an error at that point would
    kill a pool's worker, and `multiprocessing.Pool` would then wait for ever.
    """

    def __init__(self, arguments: Arguments, key: str | None = None) -> None:
        self._arguments, self._key = arguments, key or uuid.uuid4().hex
        self._sent = arguments if key else _with_absolute_paths(arguments)
        self._engine: Engine | None = None
        self._loading = threading.Lock()
        _known[self._key] = self

    def load(self) -> Engine:
        """Return the engine, ready to search. A Whisper beside its model loads on first use."""
        if self._engine is None:
            with self._loading:
                if self._engine is None:
                    (engine := Engine(**self._arguments)).prepare(live=None)
                    self._engine = engine
        return self._engine

    def __reduce__(self) -> tuple[object, ...]:
        return _received, (self._sent, self._key)


def _received(arguments: Arguments, key: str) -> PortableEngine:
    """Return the object with this key. A forked process already has those of its parent."""
    if (portable := _known.get(key)) is None:
        _kept.append(portable := PortableEngine(arguments, key))
    return portable


def _with_absolute_paths(arguments: Arguments) -> Arguments:
    """Return arguments that name the same files from any working directory."""
    changed = {name: _absolute(arguments[name]) for name in ("model", "graph")}
    if arguments["refine"] not in ("auto", "off"):
        changed["refine"] = _absolute(arguments["refine"])
    if "rescore" in (options := arguments["options"]):
        changed["options"] = options | {"rescore": _absolute(options["rescore"])}
    return arguments | changed


def _absolute(value: object) -> object:
    if isinstance(value, list | tuple):
        return list(map(_absolute, value))
    if isinstance(value, str | os.PathLike) and os.path.exists(value):
        return os.path.join(os.getcwd(), value)
    return value
