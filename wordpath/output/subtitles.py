"""Writing cues as SubRip and as WebVTT."""

import html
from collections.abc import Iterable, Iterator

from wordpath.output.cues import Cue
from wordpath.text.transcripts.subtitles import WORD_TIME, Subtitles

# SubRip has no escapes, so markup characters are replaced by look-alikes.
_PLAIN = str.maketrans("<>{}", "\u2039\u203a()")


def as_subrip(cues: Iterable[Cue]) -> str:
    return "".join(
        f"{number}\n{_period(cue.start, cue.end, ',')}\n{cue.text.translate(_PLAIN)}\n\n"
        for number, cue in enumerate(cues, start=1)
    )


def as_webvtt(cues: Iterable[Cue]) -> str:
    return "WEBVTT\n\n" + "".join(
        f"{_period(cue.start, cue.end, '.')}\n{html.escape(cue.text, quote=False)}\n\n"
        for cue in cues
    )


def rewritten(subtitles: Subtitles) -> str:
    """Write subtitles as they were read. Times inside a cue would be stale, and are left out."""
    mark, lines = "." if subtitles.is_webvtt else ",", list[str]()
    for cue in subtitles.cues:
        lines += [*cue.before, _period(cue.start_seconds, cue.end_seconds, mark) + cue.settings]
        lines += (WORD_TIME.sub("", line) if subtitles.is_webvtt else line for line in cue.lines)
    return "\n".join([*lines, *subtitles.after, "", ""])


def plain_cues(subtitles: Subtitles) -> Iterator[Cue]:
    """Yield the cues of subtitles without their markup, for writing in the other format."""
    for cue in subtitles.cues:
        lines = [line for line in cue.text.splitlines() if line.strip()]
        yield Cue(cue.start_seconds, cue.end_seconds, lines, [])


def milliseconds(seconds: float) -> int:
    """Convert to milliseconds, rounding down so that no time lies past the end of the audio."""
    return int(seconds * 1000 + 1e-6)


def _period(start: float, end: float, decimal_mark: str) -> str:
    return f"{_clock(start, decimal_mark)} --> {_clock(end, decimal_mark)}"


def _clock(seconds: float, decimal_mark: str) -> str:
    whole, rest = divmod(milliseconds(seconds), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{decimal_mark}{rest:03}"
