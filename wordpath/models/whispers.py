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
from wordpath.models.whisper.conversions import refuse_bare_size, refuse_converted_file
from wordpath.models.whisper.family import (
    LIVE_WHISPER,
    RECORDING_WHISPER,
    is_whisper,
    whisper_facts,
)
from wordpath.models.whisper.model import WhisperModel

# Whisper once had a stored format and a part of the cache to itself. Such a folder still
# serves for refining.
WHISPER_FORMAT = StoredFormat("whisper", 1, "wordpath model import")


class Whispers:
    """Loads each Whisper once. It is safe to share between threads.

    If a `default` is named, it takes the place of both default Whispers.
    """

    def __init__(self, runtime: Runtime, default: str | None = None) -> None:
        self._runtime, self._default = runtime, default
        self._loaded: dict[PathLike, WhisperModel] = {}
        # A lock for each, so that no stream waits while an upload's Whisper is downloaded.
        self._loading = defaultdict[PathLike, threading.RLock](threading.RLock)

    @property
    def loaded(self) -> list[WhisperModel]:
        return list(self._loaded.values())

    def named(self, source: PathLike) -> WhisperModel:
        with self._loading[source]:
            if source not in self._loaded:
                self._loaded[source] = load_whisper(source, self._runtime)
            return self._loaded[source]

    def default(self, live: bool) -> WhisperModel:
        """Return the Whisper for live audio or for recordings.

        If the latter cannot be had, as on a machine that was upgraded offline, the smaller one
        stands in for it, with one warning.
        """
        name = self._default or (LIVE_WHISPER if live else RECORDING_WHISPER)
        with self._loading[name]:
            try:
                return self.named(name)
            except WordpathError as error:
                if name == LIVE_WHISPER:
                    raise
                self._loaded[name] = self.named(LIVE_WHISPER)
                warn(
                    f"{name} is not available, so {LIVE_WHISPER} is used, which makes more errors. "
                    f"{error}"
                )
                return self._loaded[name]


def load_whisper(source: PathLike, runtime: Runtime) -> WhisperModel:
    """Load Whisper from a hub name, the folder of a checkpoint, or a stored model."""
    path, name = Path(source).absolute(), str(source)
    is_local = bool(name) and path.is_dir()
    if not (is_local or HUB_NAME.fullmatch(name)):
        if path.is_file():
            refuse_converted_file(path)
        refuse_bare_size(name)
        raise InputError(
            f"The model to refine with, {name!r}, is neither a folder nor a hub name like "
            "openai/whisper-small."
        )
    key = fingerprint(path) if is_local else name.replace("/", "--")
    kept = cache_root() / f"whisper/{key}.1"
    former = path if WHISPER_FORMAT.holds(path) else None
    former = former or (None if WHISPER_FORMAT.is_damaged(kept) else kept)
    folder = former or locate_model(
        source, None, runtime.int8, lambda files: _check(is_whisper(files), name)
    )
    header = (form := WHISPER_FORMAT if former else MODEL_FORMAT).open(folder)
    _check(header.get("family", "whisper") == "whisper", name)
    with form.reading(folder):
        whisper = WhisperModel(folder, header, runtime)
    whisper.facts = whisper_facts(whisper.vocabulary)
    return whisper


def _check(is_right: bool, name: str) -> None:
    if not is_right:
        raise InputError(
            f"{name} is not a Whisper checkpoint in Hugging Face's layout. Name one such as "
            "openai/whisper-small."
        )
