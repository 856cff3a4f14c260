"""The speaker model of an engine, which is loaded when speakers are first asked for."""

import threading

from wordpath.base.files import PathLike
from wordpath.models.interfaces import SpeakerModel
from wordpath.models.runtime import Runtime
from wordpath.models.speakers.built_in import BuiltIn
from wordpath.models.speakers.exported import load_exported


class LazySpeakerModel:
    """Loads the model once. One that the user names is loaded at once, so that a mistake shows."""

    def __init__(self, source: PathLike | None, runtime: Runtime) -> None:
        self._model = None if source is None else load_exported(source, runtime)
        self._runtime, self._loading = runtime, threading.Lock()

    def get(self) -> SpeakerModel:
        with self._loading:
            self._model = self._model or BuiltIn(self._runtime)
            return self._model
