"""The Whispers that an engine uses beside its own model, each loaded when it is first needed."""

import threading
from collections import defaultdict
from pathlib import Path

from wordpath.base.cache import cache_root
from wordpath.base.errors import InputError, WordpathError, warn
from wordpath.base.files import PathLike
from wordpath.base.store import StoredFormat
from wordpath.models.registry import locate_model
from wordpath.models.runtime import Runtime
from wordpath.models.sources.files import HUB_NAME, MODEL_FORMAT, fingerprint
from wordpath.models.whisper.family import LIVE_WHISPER, WhisperNames, is_whisper
from wordpath.models.whisper.model import WhisperModel

# Whisper once had a stored format and a part of the cache to itself. Such a folder still
# serves for refining.
_WHISPER_FORMAT = StoredFormat("whisper", 1, "wordpath model import")


class Whispers:
    """Loads each Whisper once. It is safe to share between threads."""

    def __init__(self, names: WhisperNames, runtime: Runtime) -> None:
        self._names, self._runtime = names, runtime
        self.loaded: dict[PathLike, WhisperModel] = {}
        # A lock for each, so that no stream waits while an upload's Whisper is downloaded.
        self._loading = defaultdict[PathLike, threading.RLock](threading.RLock)

    def named(self, source: PathLike) -> WhisperModel:
        with self._loading[source]:
            if source not in self.loaded:
                self.loaded[source] = load_whisper(source, self._runtime)
            return self.loaded[source]

    def default(self, live: bool) -> WhisperModel:
        """Return the Whisper for live audio or for recordings.

        If the latter cannot be had, as on a machine that was upgraded offline, the smaller one
        stands in for it, with one warning.
        """
        with self._loading[name := self._names.live if live else self._names.recordings]:
            try:
                return self.named(name)
            except WordpathError as error:
                if name == LIVE_WHISPER:
                    raise
                self.loaded[name] = self.named(LIVE_WHISPER)
                warn(
                    f"{name} is not available, so {LIVE_WHISPER} is used, which makes more errors. "
                    f"{error}"
                )
                return self.loaded[name]


def load_whisper(source: PathLike, runtime: Runtime) -> WhisperModel:
    """Load Whisper from a hub name, the folder of a checkpoint, or a stored model."""
    path, name = Path(source).absolute(), str(source)
    is_local = bool(name) and path.is_dir()
    if not (is_local or HUB_NAME.fullmatch(name)):
        raise InputError(
            f"The model to refine with, {name!r}, is neither a folder nor a hub name like "
            "openai/whisper-small."
        )
    key = fingerprint(path) if is_local else name.replace("/", "--")
    former = next(filter(_WHISPER_FORMAT.holds, [path, cache_root() / f"whisper/{key}.1"]), None)
    folder = former or locate_model(source, check=lambda files: _check(is_whisper(files), name))
    header = (form := _WHISPER_FORMAT if former else MODEL_FORMAT).open(folder)
    _check(header.get("family", "whisper") == "whisper", name)
    with form.reading(folder):
        return WhisperModel(folder, header, runtime)


def _check(is_right: bool, name: str) -> None:
    if not is_right:
        raise InputError(
            f"{name} is not a Whisper checkpoint in Hugging Face's layout. Name one such as "
            "openai/whisper-small."
        )
