"""Times as the output formats write them."""


def milliseconds(seconds: float) -> int:
    """Convert to milliseconds, rounding down so that no time lies past the end of the audio."""
    return int(seconds * 1000 + 1e-6)


def clock(seconds: float, decimal_mark: str = "") -> str:
    """Write hours, minutes and seconds, and after any `decimal_mark` the milliseconds."""
    whole, rest = divmod(milliseconds(seconds), 1000)
    fraction = decimal_mark and f"{decimal_mark}{rest:03}"
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{fraction}"


def start_and_duration(start: float, end: float) -> str:
    """Write a span as NIST's formats do."""
    first, last = milliseconds(start), milliseconds(end)
    return f"{first / 1000:.3f} {(last - first) / 1000:.3f}"
