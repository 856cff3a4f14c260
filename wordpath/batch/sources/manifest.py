"""Reading manifests: tables of recordings from spreadsheets and corpora, and NeMo's JSON lines."""

import csv
import json
import math
import re
import threading
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from wordpath.base.errors import InputError
from wordpath.batch.sources.recording import Recording, locate
from wordpath.text.files import MAX_TEXT_CHARACTERS, read_text

# The accepted names of each column. The first one that is present is used.
_NAMES = {
    "path": ("path", "audio_filepath", "wav_filename", "file_name", "filename", "file", "audio"),
    "text": ("text", "sentence", "transcript", "transcription"),
    "speaker": ("speaker", "speaker_id", "client_id"),
}
_MOST_TITLE_LINES = 20
_QUOTED = re.compile(r'"((?:[^"]|"")*)"')  # a whole cell, as spreadsheets quote it

Rows = Iterator[tuple[int, Mapping[str, Any]]]  # Each row comes with its line number.
_FIELD_LIMIT = threading.Lock()

Cells = Iterator[tuple[int, list[str]]]  # These are the numbered lines below the header.


def read_manifest(manifest: Path, needs_text: bool = False) -> list[Recording]:
    """Return the recordings of a manifest, whose paths are relative to its own folder."""
    lines = read_text(manifest, compose=False).split("\n")
    is_json = next(filter(str.strip, lines), "").lstrip().startswith("{")
    rows = _json_rows(lines, manifest) if is_json else _table_rows(lines, manifest, needs_text)
    recordings = []
    for number, row in rows:
        try:
            recordings.append(_recording(row, manifest.parent, needs_text))
        except (ValueError, TypeError) as error:
            raise InputError(f"{manifest}, line {number}: {error}") from None
    if not recordings:
        raise InputError(f"{manifest} lists no recordings. Add a line for each below the header.")
    return recordings


def is_manifest(path: Path) -> bool:
    """Return whether a file's first line starts a JSON object or names a path column."""
    first = read_text(path).lstrip().partition("\n")[0]
    return first.startswith("{") or _header([first]) is not None


def _recording(row: Mapping[str, Any], folder: Path, needs_text: bool) -> Recording:
    name, text, speaker = (row.get(_column(each, row)) for each in _NAMES)
    if not name or not isinstance(name, str) or (needs_text and text is None):
        raise ValueError(f"expected a path{' and a text' * needs_text}. Fill in what is missing.")
    text = None if text is None else unicodedata.normalize("NFC", str(text))
    speaker = None if speaker in (None, "") else str(speaker)
    path = locate(name, [folder, folder / "clips"])  # Common Voice keeps its audio in `clips`
    recording = Recording(name, path or folder / name, text, speaker)
    # Only in NeMo's manifests do `offset` and `duration` select a segment.
    if "audio_filepath" not in row or row.get("offset") in (None, ""):
        return recording
    start, seconds = float(row["offset"]), float(row.get("duration") or math.inf)
    if not (0 <= start < math.inf and seconds > 0):
        raise ValueError("the offset and the duration must be seconds, 0 or more.")
    key = f"{Path(name).stem}-{round(start * 1000):09}"
    return recording._replace(key=key, start_seconds=start, end_seconds=start + seconds)


def _column(role: str, names: Mapping[str, Any] | list[str]) -> str:
    return next((name for name in _NAMES[role] if name in names), "")


def _json_rows(lines: list[str], manifest: Path) -> Rows:
    for number, line in enumerate(lines, start=1):
        try:
            if line.strip():
                yield number, {key.lower(): value for key, value in json.loads(line).items()}
        except (ValueError, AttributeError, RecursionError):
            raise InputError(
                f"{manifest}, line {number}: not a JSON object. Write one on each line."
            ) from None


def _table_rows(lines: list[str], manifest: Path, needs_text: bool) -> Rows:
    if (found := _header(lines)) is None:
        raise InputError(
            f"{manifest} has no header that names a column `path`. Begin it with one, and part "
            "the columns by tabs, commas or semicolons."
        )
    first, delimiter, header = found
    for role in ("path", "text")[: 1 + needs_text]:
        if not _column(role, header) or header.count(_column(role, header)) != 1:
            raise InputError(
                f"{manifest}, line {first}: the header must name one column `{role}`, but it has "
                f"{str(header)[:100]}."
            )
    read = _corpus_cells if delimiter in "\t|" else partial(_csv_cells, manifest=manifest)
    for number, cells in read(lines, first, delimiter):
        if any(cells[len(header) :]):
            raise InputError(
                f"{manifest}, line {number}: there are more cells than the header's {len(header)}. "
                f"Remove the {delimiter!r} from inside a cell or, in a CSV file, quote the cell."
            )
        if any(cells):
            yield number, dict(zip(header, cells, strict=False))


def _header(lines: list[str]) -> tuple[int, str, list[str]] | None:
    """Return the header's line number, delimiter and column names. A title may precede it."""
    found = []
    for number, line in enumerate(lines[:_MOST_TITLE_LINES], start=1):
        for delimiter in sorted("\t,;|", key=line.count, reverse=True):
            names = [cell.strip().strip('"').strip().lower() for cell in line.split(delimiter)]
            if _column("path", names := [name.replace(" ", "_") for name in names]):
                found.append((number, delimiter, names))
    # A title such as "Audio" looks like a header too, so prefer `path`, and then a text column.
    return max(found, key=lambda x: ("path" in x[2], bool(_column("text", x[2]))), default=None)


def _corpus_cells(lines: list[str], first: int, delimiter: str) -> Cells:
    """Yield the rows of a tab- or bar-separated table, in which a quote never spans cells.

    Corpora have unbalanced quotes, which would make the csv module merge rows.
    """
    part = re.escape(delimiter)
    quoted = rf'(?<={part})"(?:[^"{part}]|"")*+"(?={part}|\n)'
    number = first + 1
    for row in re.findall(rf"(?:{quoted}|.)*+\n", "\n".join([*lines[first:], ""])):
        cells = (cell.strip() for cell in row.split(delimiter))
        yield number, [m[1].replace('""', '"') if (m := _QUOTED.fullmatch(x)) else x for x in cells]
        number += row.count("\n")


def _csv_cells(lines: list[str], first: int, delimiter: str, manifest: Path) -> Cells:
    text = (f"{line.strip()}\n" for line in lines[first:])
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, number = [], first
    try:
        with _large_cells():
            for row in reader:
                rows.append((number + 1, [cell.strip() for cell in row]))
                number = first + reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{manifest}, line {number + 1}: a quote is out of place ({error}). Quote the whole "
            "cell, and double the quotes inside it."
        ) from None
    return iter(rows)


@contextmanager
def _large_cells() -> Iterator[None]:
    """Let a cell hold a chapter. The limit holds for the whole process, so it is put back."""
    with _FIELD_LIMIT:
        former = csv.field_size_limit(MAX_TEXT_CHARACTERS)
        try:
            yield
        finally:
            csv.field_size_limit(former)
