"""Turning a container's timestamps into the times at which a player plays its audio."""

import math
from collections.abc import Iterable
from typing import NamedTuple

# Timestamps jitter, so the audio is taken as unbroken until they are this far from it. The limits
# are those of FFmpeg's resampler and of its command.
_TOLERANCE_SECONDS = 0.1
_FIRST_TOLERANCE_SECONDS = 0.002  # Matroska counts whole milliseconds
_JUMP_SECONDS = 10.0
_LONGEST_GAP_SECONDS = 1000 * 3600.0  # no recording pauses longer, so the clock was set anew
_INTERLEAVE_SECONDS = 3.0  # how far apart sound and picture of one moment may be stored
_PICTURE_SECONDS = 0.04


class Stamp(NamedTuple):
    """What the container says of one frame of audio."""

    seconds: float | None
    duration_seconds: float


class Clock:
    """Follows the gaps and overlaps of timestamps, and bridges a clock that was set anew.

    A player's time is 0 at the timestamp `origin_seconds`. If the clock `may_jump`, as a
    broadcast's may, then only the picture tells a long gap in the sound from a jump.
    """

    def __init__(self, origin_seconds: float, may_jump: bool) -> None:
        self._may_jump = may_jump
        self._shift = self._picture_shift = -origin_seconds  # from a timestamp to a player's time
        self._first: float | None = None  # the timestamp of the first frame
        self._pictures = math.inf, -math.inf  # those of the picture since its clock last jumped
        self._now = 0.0  # when the last frame ends

    def see_picture(self, seconds: float) -> None:
        """Take note of a video packet's decoding timestamp."""
        first, last = self._pictures
        if first <= last and not 0 <= seconds - last <= _JUMP_SECONDS:
            self._picture_shift += last + _PICTURE_SECONDS - seconds
            first = seconds
        self._pictures = min(first, seconds), seconds

    def place(self, stamp: Stamp, following: Iterable[Stamp]) -> float:
        """Return the time of the next frame. Those `following` it expose a stray timestamp."""
        start = self._now
        if stamp.seconds is not None:
            stated = stamp.seconds + self._shift
            if self._first is None:
                self._first = stamp.seconds
                start = stated if abs(stated - start) > _FIRST_TOLERANCE_SECONDS else start
            elif abs(stated - start) > _TOLERANCE_SECONDS and not self._is_stray(stamp, following):
                start = self._after_break(stamp.seconds, self._first)
                self._shift = self._picture_shift = start - stamp.seconds
        self._now = start + stamp.duration_seconds
        return start

    def _is_stray(self, stamp: Stamp, following: Iterable[Stamp]) -> bool:
        """Return whether the timestamps soon go on as if there had been no break."""
        expected = self._now + stamp.duration_seconds - self._shift
        for seconds, duration_seconds in following:
            if seconds is not None and abs(seconds - expected) <= _TOLERANCE_SECONDS / 2:
                return True
            expected += duration_seconds
        return False

    def _after_break(self, seconds: float, first_seconds: float) -> float:
        first, last = self._pictures
        stated = seconds + self._shift
        if first - _INTERLEAVE_SECONDS < seconds < last + _INTERLEAVE_SECONDS:
            if self._picture_shift != self._shift:
                return max(seconds + self._picture_shift, self._now)
            return stated if stated > self._now - _JUMP_SECONDS else self._now
        if self._may_jump:
            is_real = 0 < stated - self._now <= _JUMP_SECONDS
        else:
            has_restarted = seconds <= first_seconds + _TOLERANCE_SECONDS
            is_real = -_JUMP_SECONDS < stated - self._now < _LONGEST_GAP_SECONDS
            is_real &= not has_restarted
        return stated if is_real else self._now
