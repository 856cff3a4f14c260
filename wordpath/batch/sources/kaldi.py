"""Kaldi's data directories: wav.scp and, if they are there, segments, text and utt2spk."""

import math
import unicodedata
from pathlib import Path

from wordpath.base.errors import InputError
from wordpath.batch.sources.recording import Recording, locate
from wordpath.text.files import read_lines

Table = dict[str, tuple[str, str]]  # key -> (file and line for messages, rest of the line)


def read_data_directory(folder: Path, needs_text: bool) -> list[Recording]:
    """Return a recording for each utterance of a Kaldi data directory."""
    files = {
        key: _file(*entry, folder)
        for key, entry in read_table(folder / "wav.scp", holds_paths=True).items()
    }
    if (folder / "segments").exists():
        files = {key: _segment(*x, files) for key, x in read_table(folder / "segments").items()}
    texts, speakers = (
        read_table(folder / name) if needed or (folder / name).exists() else {}
        for name, needed in (("text", needs_text), ("utt2spk", False))
    )
    recordings = []
    for key, recording in files.items():
        text, speaker = (table[key][1] if key in table else None for table in (texts, speakers))
        if needs_text and text is None:
            recording = recording._replace(fault=f"{folder / 'text'} has no line for {key}.")
        recordings.append(recording._replace(name=key, key=key, text=text, speaker=speaker))
    if not recordings:
        raise InputError(f"{folder} lists no recordings. Write `key path` in wav.scp for each.")
    return recordings


def read_table(path: Path, holds_paths: bool = False) -> Table:
    """Read lines of a key and a value. Text is normalized to NFC, except values that are paths."""
    table: Table = {}
    for number, line in read_lines(path, compose=not holds_paths):
        (key, *rest), place = line.split(maxsplit=1), f"{path}, line {number}"
        key = unicodedata.normalize("NFC", key)
        if key in table:
            raise InputError(f"{place}: the key {key} is taken. Start each line with its own.")
        table[key] = place, "".join(rest)
    return table


def _file(place: str, name: str, folder: Path) -> Recording:
    if name.endswith("|") or name in ("", "-"):
        fault = f"{place} is a command or a pipe, which is never run. Name the audio file itself."
        return Recording(name, folder / "wav.scp", fault=fault)
    # Kaldi's paths are relative to the recipe's folder, which holds data/<name>.
    return Recording(name, locate(name, [Path(), folder, folder / ".." / ".."]) or Path(name))


def _segment(place: str, line: str, files: dict[str, Recording]) -> Recording:
    try:
        key, first, last, *rest = line.split()
        start, end = float(first), math.inf if float(last) == -1 else float(last)
        channel = int(rest[0]) + 1 if len(rest) == 1 else None  # Kaldi counts from 0
    except ValueError:
        raise InputError(f"{place}: expected `utterance recording start end`.") from None
    if not 0 <= start < end:
        raise InputError(f"{place}: a segment cannot run from {first} to {last} s. Correct it.")
    if key not in files:
        raise InputError(f"{place}: wav.scp has no recording {key}. Add it there.")
    return files[key]._replace(start_seconds=start, end_seconds=end, channel=channel)
