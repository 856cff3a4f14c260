"""What a recording is, by its content and by its place, and the names that its outputs may have."""

import hashlib
import os
import re
import stat
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property, lru_cache
from pathlib import Path

from wordpath.batch.sources.recording import Recording

# What a key may hold and a file's name may not. On Windows a colon would name a hidden stream.
_UNFIT = re.compile(r'[/\\:*?"<>|\0-\x1f]' if os.name == "nt" else r"[/\\]")


def digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:20]


class Source:
    """A recording as it was when the run began."""

    def __init__(self, recording: Recording) -> None:
        self.recording, self._status = recording, _status(recording.path)
        path, segment = _path(recording), _segment(recording)
        self.place = digest(
            (str(path), recording.key, recording.is_one_of_channels, recording.channel)
        )
        self.stamp = digest((str(path), self._status, segment)) if self._status else ""
        self.stem = with_channel_number(recording, recording.alias or _stem(recording))
        # The second name is for when another recording has the first.
        own = with_channel_number(recording, _qualified(recording, str(path.parent.parent)))
        self.names = [self.stem, own] if recording.path else [self.stem]

    @cached_property
    def audio(self) -> str:
        """A digest of the content. It is empty for a pipe, and for a file that has changed."""
        path = self.recording.path
        content = path and self._status and _content(path, self._status)
        return (
            digest((content, _segment(self.recording))) if content and not self.has_changed else ""
        )

    @property
    def has_changed(self) -> bool:
        return _status(self.recording.path) != self._status

    def settings(self, of_run: str) -> str:
        """Return a digest of the run's settings together with the recording's own text."""
        return digest((of_run, self.recording.text))

    def id_for(self, name: str) -> str:
        """Return the recording's id in CTM and RTTM, which give a channel a field of its own."""
        recording = self.recording
        if name == self.stem and recording.key and not recording.alias:
            return recording.key
        return name.removesuffix(with_channel_number(recording, ""))


def sources_of(recordings: Iterable[Recording]) -> dict[Recording, Source]:
    """Identify a run's recordings. The earliest that could have a name is the one that gets it."""
    sources, owners = {x: Source(x) for x in recordings}, dict[str, str]()
    for source in sources.values():
        names = [*source.names, f"{source.stem}.{source.place[:8]}"]
        while owners.setdefault(names[0].casefold(), source.place) != source.place:
            del names[0]
        source.names = names[:-1] or names
    return sources


def with_aliases(recordings: list[Recording]) -> list[Recording]:
    """Tell apart the different files of one folder or manifest that would share a name.

    Each keeps its relative folder and its extension.
    """
    distinct = {(_stem(x).casefold(), _path(x)) for x in recordings}
    counts, root = Counter(stem for stem, _ in distinct), None
    with suppress(ValueError):  # on Windows, files on different drives have no common folder
        root = os.path.commonpath([path.parent for _, path in distinct])
    return [
        x._replace(alias=_qualified(x, root)) if counts[_stem(x).casefold()] > 1 else x
        for x in recordings
    ]


def with_channel_number(recording: Recording, name: str) -> str:
    return f"{name}.{recording.channel}" if recording.is_one_of_channels else name


def former_names(recordings: list[Recording]) -> list[str]:
    """Return the names that earlier releases gave, which depended on the whole run."""
    aliased = with_aliases([x._replace(alias=None) for x in recordings])
    return [with_channel_number(x, x.alias or _stem(x)) for x in aliased]


def _path(recording: Recording) -> Path:
    return Path(os.path.abspath(recording.path or "stdin"))


def _stem(recording: Recording) -> str:
    return _UNFIT.sub("_", recording.key) if recording.key else _path(recording).stem


def _qualified(recording: Recording, root: str | None) -> str:
    """Return the path below `root`, and any key. Without a root, its drive is its first folder."""
    path = _path(recording)
    below = path.relative_to(root) if root else Path(_UNFIT.sub("", path.drive), *path.parts[1:])
    return below.as_posix() + f".{_stem(recording)}" * bool(recording.key)


def _segment(recording: Recording) -> object:
    return recording.start_seconds, recording.end_seconds, recording.channel, recording.track


def _status(path: Path | None) -> tuple[int, ...] | None:
    """Return what changes whenever a file does, or None unless it is a regular file."""
    with suppress(OSError, ValueError):
        if path and stat.S_ISREG((found := path.stat()).st_mode):
            return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
    return None


@lru_cache(maxsize=64)  # The segments and the channels of a file share one reading.
def _content(path: Path, status: tuple[int, ...]) -> str:
    with suppress(OSError), open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return ""
