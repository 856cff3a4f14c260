"""Times as the output formats write them."""

import re


def milliseconds(seconds: float) -> int:
    """Convert to milliseconds, rounding down so that no time lies past the end of the audio."""
    return int(seconds * 1000 + 1e-6)


def clock(seconds: float, decimal_mark: str = "") -> str:
    """Write hours, minutes and seconds, and after any `decimal_mark` the milliseconds."""
    whole, rest = divmod(milliseconds(seconds), 1000)
    fraction = decimal_mark and f"{decimal_mark}{rest:03}"
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{fraction}"


def short_clock(seconds: float) -> str:
    """Write a time as a player shows it, such as 0:04 or 1:02:03."""
    return re.sub("^(?:00:)?0?", "", clock(seconds))


def start_and_duration(start: float, end: float) -> str:
    """Write a span as NIST's formats do."""
    first, last = milliseconds(start), milliseconds(end)
    return f"{first / 1000:.3f} {(last - first) / 1000:.3f}"
