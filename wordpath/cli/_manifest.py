"""Manifests: tab-separated tables of recordings."""

import re
from pathlib import Path
from typing import NamedTuple

from wordpath._errors import InputError
from wordpath._files import read_text

_QUOTED = re.compile(r'"((?:[^"]|"")*)"')  # a whole cell, as spreadsheets quote it


class Recording(NamedTuple):
    name: str  # as the user wrote it
    path: Path | None  # None is standard input
    text: str | None = None
    speaker: str | None = None


def read_manifest(manifest: Path, needs_text: bool = False) -> list[Recording]:
    # Not the csv module: transcripts hold unbalanced quotes, which must not swallow rows.
    lines = enumerate(read_text(manifest).split("\n"), start=1)
    rows = [(number, _cells(line)) for number, line in lines if line.strip()]
    header = [cell.lower() for cell in rows[0][1]] if rows else []
    for column in ("path", "text")[: 1 + needs_text]:
        if header.count(column) != 1:
            raise InputError(
                f"{manifest}: the first line must name one column `{column}`, but it has "
                f"{str(header)[:100]}. Columns are parted by tabs."
            )
    recordings = []
    for number, cells in rows[1:]:
        row = dict(zip(header, cells, strict=False))
        if not row.get("path") or (needs_text and "text" not in row) or any(cells[len(header) :]):
            raise InputError(
                f"{manifest}, line {number}: expected a cell for each of {', '.join(header)}, "
                "parted by single tabs."
            )
        recordings.append(
            Recording(
                row["path"], manifest.parent / row["path"], row.get("text"), row.get("speaker")
            )
        )
    if not recordings:
        raise InputError(f"{manifest} lists no recordings. Add a line for each below the header.")
    return recordings


def _cells(line: str) -> list[str]:
    cells = (cell.strip() for cell in line.split("\t"))
    return [m[1].replace('""', '"') if (m := _QUOTED.fullmatch(cell)) else cell for cell in cells]
