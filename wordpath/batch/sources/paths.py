"""Finding a file that a table names, even if the two differ in Unicode normalization."""

import os
import unicodedata
from collections.abc import Sequence
from pathlib import Path, PurePath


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
