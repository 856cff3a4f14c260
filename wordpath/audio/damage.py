"""Noticing damage that a decoder passes over without an error."""

from typing import Any

from numpy.typing import NDArray

_LEAST_LOST_BYTES = 2048  # Containers seldom have this much between two packets.
_LEAST_DROPOUT_SECONDS, _EDGE_SECONDS = 1.0, 0.02
# These are shares of the recording's peak. An edit or a noise gate leaves quieter edges.
_LOUD_EDGE, _LIVE_EDGE = 0.03, 0.002


class ByteTally:
    """Counts the bytes of a file that lie between its intact packets and belong to none."""

    def __init__(self) -> None:
        self._first: int | None = None  # the position of the first packet
        self._used = self._unused = 0

    def lost_before(self, position: int | None, size: int) -> int:
        """Take an intact packet of any stream, and return how many bytes were skipped before it."""
        lost = 0
        if position is not None and position >= 0:
            self._first = position if self._first is None else self._first
            lost = position - self._first - self._used - self._unused
            self._unused += max(lost, 0)
        self._used += size
        return lost if lost >= _LEAST_LOST_BYTES else 0

    def seconds_of(self, lost_bytes: int, played_seconds: float) -> float:
        """Estimate how long the latest lost bytes would have played, at the file's rate so far."""
        return lost_bytes * played_seconds / max(self._used + self._unused - lost_bytes, 1)


class DropoutWatch:
    """Finds where uncompressed audio stands still, from the middle of a sound or into one.

    Such audio has no checksums, so bytes that were wiped look like silence.
    """

    def __init__(self) -> None:
        self._peak = 0.0
        self._since: float | None = None
        self._last: NDArray[Any] | None = None  # These are the last samples that moved.

    def hear(self, samples: NDArray[Any], start_seconds: float, rate: int) -> float | None:
        """Take the next frame. If it ends a dropout, return the time at which that began."""
        if not len(samples):
            return None
        spread = float(samples.max()) - float(samples.min())
        if not spread:
            self._since = start_seconds if self._since is None else self._since
            return None
        since, before, self._since, self._last = self._since, self._last, None, samples
        if since is None or before is None or start_seconds - since < _LEAST_DROPOUT_SECONDS:
            self._peak = max(self._peak, spread / 2)
            return None
        quieter, louder = sorted(_edge_level(x, rate) for x in (before[::-1], samples))
        is_cut = louder >= _LOUD_EDGE * self._peak and quieter >= _LIVE_EDGE * self._peak
        return since if is_cut else None


def _edge_level(samples: NDArray[Any], rate: int) -> float:
    """Return the level of the first sound after the samples' constant start."""
    first = int((samples != samples[0]).any(axis=1).argmax())
    return float(samples[first:][: round(_EDGE_SECONDS * rate)].std())
