"""One item of a batch."""

import math
from pathlib import Path
from typing import NamedTuple


class Recording(NamedTuple):
    name: str  # as the user wrote it
    path: Path | None  # None is standard input
    text: str | None = None
    speaker: str | None = None
    key: str | None = None  # names its outputs, where the file's stem would not tell it apart
    start_seconds: float = 0.0
    end_seconds: float = math.inf
    channel: int | None = None  # counted from 1; None mixes them all
    is_one_of_channels: bool = False  # whether the others are in the batch too
    text_file: Path | None = None
    fault: str | None = None  # known beforehand, and reported when its turn comes

    @property
    def label(self) -> str:
        return f"{self.name}#{self.channel}" if self.is_one_of_channels else self.name
