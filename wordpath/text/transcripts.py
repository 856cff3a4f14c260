"""Reading a transcript, which may be SubRip or WebVTT, and cutting it into what may be said.

An aside is a speaker's label, a time stamp or a description in brackets. Books have the same forms
for words that are said, so only the audio can tell whether an aside is.
"""

import html
import re
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

from wordpath.text.scripts import without_escapes

_CLOCK = r"(?:\d{1,6}:)?\d\d?:\d\d?(?:[,.]\d{1,3})?"
_TIMING = re.compile(rf"\s*({_CLOCK})\s*-+>\s*({_CLOCK})(?!\d)(.*)")
_TAG = re.compile(r"</?[A-Za-z][^<>\n]*>|<[\d:.]+>|\{\\[^{}\n]*\}")
_RUBY_TEXT = re.compile(r"(?i)<r[tp](?:[ .][^<>]*)?>.{0,200}?(?:</r[tp]>|(?=</ruby>))")
WORD_TIME = re.compile(r"<[\d:.]+>")  # WebVTT's, inside the text of a cue

_TIME = r"\d\d?:\d\d(?::\d\d)?(?:[.,]\d{1,3})?"
_NAME = r"(?:[^\W\d_a-z][\w.'\u2019-]*|\w+(?= ?\d))(?: (?:[^\W_a-z]|#)[\w.'\u2019-]*){0,3}"
_LABEL = rf"[*_]*(?:{_NAME}|[a-z_]+\d*)[*_]*(?: ?[(\[][^()\[\]\n]{{1,40}}[)\]])?"

# None of these is ever said.
_MARKUP = re.compile(
    rf"[\[(]?{_TIME} ?-+> ?{_TIME}[\])]?|[\[(]{_TIME}(?: ?[-\u2013] ?{_TIME})?[\])]:?"
    rf"|^[ \t]*\d\d?:\d\d:\d\d(?:[.,:]\d+)?(?:,{_TIME}|[ \t]+[-\u2013|])?"
    r"|^[ \t]*(?:#+|>)(?=\s)|>>+|[\u2669-\u266c\U0001f3b5\U0001f3b6]|(?<=\])\(https?:\S*\)",
    re.MULTILINE,
)
_ASIDE = re.compile(
    rf"^[ \t]*{_LABEL}[ \t]+{_TIME}:?[ \t]*$"  # a heading such as "Speaker 1  0:03"
    rf"|^[ \t]*(?:{_TIME}[ \t]+)?(?:[-\u2013] ?)?{_LABEL}(?::[*_]*(?=\s|$)|\uff1a)"
    rf"|^[ \t]*{_TIME}(?=\s|$)|(?<!\S)\d\d?:\d\d:\d\d(?!\S)"
    r"|(?<=[.?!] )[A-Z][A-Z_]+(?: [A-Z\d]+)?:(?=\s)"
    r"|(?<!\w)(?:\[[^\[\]]{1,200}\]|\([^()]{1,200}\)|\{[^{}]{1,200}\}|\*[^*\s][^*]{0,60}\*(?!\*))"
    r"[.,;:!?]*|\uff08[^\uff09]{1,60}\uff09|\u3010[^\u3011]{1,60}\u3011",
    re.MULTILINE,
)
_DIALOGUE_DASH = re.compile(r"^[ \t]*[-\u2013\u2014](?!\d)", re.MULTILINE)


class Subtitle(NamedTuple):
    """One cue of a file of subtitles."""

    start_seconds: float
    end_seconds: float
    before: list[str]  # the lines since the last cue's text, such as its number and comments
    settings: str  # the rest of its line of times
    lines: list[str]  # its text, with any markup
    text: str  # its text as it is shown, less any ruby annotations


class Subtitles(NamedTuple):
    """A file of subtitles."""

    is_webvtt: bool
    cues: list[Subtitle]
    after: list[str]  # the lines that follow the last cue's text


def without_tags(text: str) -> str:
    """Remove the tags of HTML, of WebVTT and of SubStation Alpha, and ruby annotations."""
    return _TAG.sub("", re.sub(r"(?i)<br ?/?>|</p>|\\N", "\n", _RUBY_TEXT.sub("", text)))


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
        own = lines[place + 1 : end]
        shown = without_tags("\n".join(own))
        shown = html.unescape(shown) if is_webvtt else shown  # SubRip has no escapes.
        cues.append(Subtitle(*times, lines[done:place], timing[3], own, shown))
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


class Field(NamedTuple):
    """A run of characters between spaces."""

    text: str
    aside: int  # the number of the aside that it is in, counted from 1, or else 0
    cue: int  # the index of its subtitle, or 0 in plain text


def fields(text: str, subtitles: Subtitles | None) -> Iterator[Field]:
    """Yield the fields of a text or, if it is a file of `subtitles`, of its cues."""
    if subtitles:
        texts = [_DIALOGUE_DASH.sub("", cue.text) for cue in subtitles.cues]
    else:
        texts = [without_tags(text)]
    if not (subtitles and subtitles.is_webvtt):  # Text from a web page may have kept an "&amp;".
        texts = [re.sub(r"&#?\w+;", lambda x: html.unescape(x[0]), each) for each in texts]
    numbers = count(1)
    for cue, each in enumerate(texts):
        plain, done = _MARKUP.sub(" ", re.sub(r"\r\n?", "\n", without_escapes(each))), 0
        for match in _ASIDE.finditer(plain):
            yield from (Field(x, 0, cue) for x in plain[done : match.start()].split())
            number, done = next(numbers), match.end()
            yield from (Field(x, number, cue) for x in match[0].split())
        yield from (Field(x, 0, cue) for x in plain[done:].split())
