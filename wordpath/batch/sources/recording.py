"""One item of a batch, and finding its file."""

import math
import os
import unicodedata
from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import NamedTuple


class Recording(NamedTuple):
    """An audio file, or a segment or channel of one, with what is known about it."""

    name: str  # The name is kept as the user wrote it.
    path: Path | None  # None is standard input
    text: str | None = None
    speaker: str | None = None
    key: str | None = None  # It names the outputs if the file's stem is ambiguous.
    start_seconds: float = 0.0
    end_seconds: float = math.inf
    channel: int | None = None  # counted from 1; None mixes them all
    track: int | None = None  # counted from 1 among the audio tracks; None is the main one
    is_one_of_channels: bool = False  # whether the file's other channels are in the batch too
    alias: str | None = None  # It names the outputs if its folder or manifest has a namesake.
    text_file: Path | None = None
    fault: str | None = None  # an error found while listing, reported when it is processed

    @property
    def label(self) -> str:
        """The recording's name in messages, with its channel if it is one of several."""
        return f"{self.name}#{self.channel}" if self.is_one_of_channels else self.name


def locate(name: str, bases: Sequence[Path]) -> Path | None:
    """Return the first file of this name under any of the base folders, or None.

    macOS decomposes the accents of file names, and editors compose them. A name that exists
    exactly as it is written is preferred. Windows' backslashes are understood too.
    """
    for base in bases:
        if os.path.exists(base / name):
            return base / name
    parts = PurePath(name.replace("\\", "/")).parts
    return next(filter(os.path.exists, (_in_any_form(base, parts) for base in bases)), None)


def _in_any_form(folder: Path, parts: Sequence[str]) -> Path:
    """Resolve a path part by part, because each may be in a different Unicode normal form."""
    for part in parts:
        forms = [part, unicodedata.normalize("NFC", part), unicodedata.normalize("NFD", part)]
        folder = next(filter(os.path.exists, (folder / form for form in forms)), folder / part)
    return folder
