"""Cutting a transcript into the fields that may be said, and setting its asides apart.

An aside is a speaker's label, a time stamp or a description in brackets. Books have the same forms
for words that are said, so only the audio can tell whether an aside is.
"""

import html
import re
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

from wordpath.text.scripts import without_escapes
from wordpath.text.transcripts.subtitles import Subtitles, without_tags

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
        texts = [re.sub(r"&#?\w+;", lambda x: html.unescape(x[0]), without_tags(text))]
    numbers = count(1)
    for cue, each in enumerate(texts):
        plain, done = _MARKUP.sub(" ", re.sub(r"\r\n?", "\n", without_escapes(each))), 0
        for match in _ASIDE.finditer(plain):
            yield from (Field(x, 0, cue) for x in plain[done : match.start()].split())
            number, done = next(numbers), match.end()
            yield from (Field(x, number, cue) for x in match[0].split())
        yield from (Field(x, 0, cue) for x in plain[done:].split())
