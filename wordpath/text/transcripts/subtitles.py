"""Reading SubRip and WebVTT, in a way that keeps all of a file but the times that are changed."""

import html
import re
from typing import NamedTuple

_CLOCK = r"(?:\d{1,6}:)?\d\d?:\d\d?(?:[,.]\d{1,3})?"
_TIMING = re.compile(rf"\s*({_CLOCK})\s*-+>\s*({_CLOCK})(?!\d)(.*)")
_TAG = re.compile(r"</?[A-Za-z][^<>\n]*>|<[\d:.]+>|\{\\[^{}\n]*\}")
WORD_TIME = re.compile(r"<[\d:.]+>")  # WebVTT's, inside the text of a cue


class Subtitle(NamedTuple):
    """One cue of a file of subtitles."""

    start_seconds: float
    end_seconds: float
    before: list[str]  # the lines since the last cue's text, such as its number and comments
    settings: str  # the rest of its line of times
    lines: list[str]  # its text, with any markup

    @property
    def text(self) -> str:
        return html.unescape(without_tags("\n".join(self.lines)))


class Subtitles(NamedTuple):
    """A file of subtitles."""

    is_webvtt: bool
    cues: list[Subtitle]
    after: list[str]  # the lines that follow the last cue's text


def without_tags(text: str) -> str:
    """Remove the tags of HTML, of WebVTT and of SubStation Alpha."""
    return _TAG.sub("", re.sub(r"(?i)<br ?/?>|</p>|\\N", "\n", text))


def read_subtitles(text: str) -> Subtitles | None:
    """Return the cues of a text, or None if it is not SubRip or WebVTT."""
    lines = re.split(r"\r\n|\r|\n", text.lstrip("\ufeff").strip())
    is_webvtt = lines[0].startswith("WEBVTT")
    timings = [(place, x) for place, line in enumerate(lines) if (x := _TIMING.fullmatch(line))]
    if not timings or not (is_webvtt or timings[0][0] <= lines[0].strip().isdecimal()):
        return None
    cues, done = [], 0
    following = [*(place for place, _ in timings[1:]), len(lines)]
    for (place, timing), limit in zip(timings, following, strict=True):
        end = _end_of_text(lines, place + 1, limit, is_webvtt)
        times = _seconds(timing[1]), _seconds(timing[2])
        cues.append(Subtitle(*times, lines[done:place], timing[3], lines[place + 1 : end]))
        done = end
    return Subtitles(is_webvtt, cues, lines[done:])


def _end_of_text(lines: list[str], start: int, end: int, is_webvtt: bool) -> int:
    """Return where a cue's text ends. In SubRip it may have blank lines, or lack the last one."""
    if is_webvtt and "" in lines[start:end]:
        return lines.index("", start)
    if start < end < len(lines) and lines[end - 1].strip().isdecimal():  # the next cue's number
        end -= 1
    while end > start and not lines[end - 1].strip():
        end -= 1
    return end


def _seconds(clock: str) -> float:
    fields = reversed(clock.replace(",", ".").split(":"))
    return float(sum(float(field) * 60**place for place, field in enumerate(fields)))
