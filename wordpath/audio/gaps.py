"""Gaps: stretches of a file's time that have no audio. However long, they take no memory."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator

import numpy as np

from wordpath.base.arrays import SAMPLE_RATE, Floats

GAP_WORK_SECONDS = 8  # a gap is heard for long enough to end an utterance, and then passed over

_KEPT_SAMPLES = 2 * SAMPLE_RATE  # A gap is squeezed to at most this length.


def gap(shape: int | tuple[int, int]) -> Floats:
    """Return a block of silence whose samples all share one place in memory."""
    return np.broadcast_to(np.float32(0), shape)


def is_gap(block: Floats) -> bool:
    return not any(block.strides) and len(block) > 1 and not block.flat[0]


class Squeezer:
    """Shortens the gaps of one recording, for work that scores every sample."""

    def __init__(self) -> None:
        self._cut_at: list[float] = []  # These times are in seconds of the squeezed audio.
        self._removed = [0]  # Entry i is the number of samples that the first i cuts removed.

    def squeezed(self, blocks: Iterable[Floats]) -> Iterator[Floats]:
        position = 0
        for block in blocks:
            if is_gap(block):
                kept = min(len(block), _KEPT_SAMPLES)
                self._cut_at.append((position + kept / 2) / SAMPLE_RATE)
                self._removed.append(self._removed[-1] + len(block) - kept)
                block = np.zeros(kept, np.float32)
            position += len(block)
            yield block

    def removed_seconds(self, seconds: float) -> float:
        """Return how much was removed before a time in the squeezed audio."""
        return self._removed[bisect_right(self._cut_at, seconds)] / SAMPLE_RATE


def squeezed(blocks: Iterable[Floats]) -> Iterator[Floats]:
    """Shorten the gaps of a recording, for work that gives no times."""
    return Squeezer().squeezed(blocks)
