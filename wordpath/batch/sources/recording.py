"""One item of a batch."""

import math
from pathlib import Path
from typing import NamedTuple


class Recording(NamedTuple):
    """An audio file, or a segment or channel of one, with what is known about it."""

    name: str  # as the user wrote it
    path: Path | None  # None is standard input
    text: str | None = None
    speaker: str | None = None
    key: str | None = None  # names its outputs, where the file's stem would not tell it apart
    start_seconds: float = 0.0
    end_seconds: float = math.inf
    channel: int | None = None  # counted from 1; None mixes them all
    track: int | None = None  # counted from 1 among the audio tracks; None is the main one
    is_one_of_channels: bool = False  # whether the file's other channels are in the batch too
    text_file: Path | None = None
    fault: str | None = None  # an error found while listing, reported when it is processed

    @property
    def label(self) -> str:
        """The recording's name in messages, with its channel if it is one of several."""
        return f"{self.name}#{self.channel}" if self.is_one_of_channels else self.name
