"""Results as text, JSON, subtitles, CTM and TextGrid."""

import html
import json
import re
from collections.abc import Iterator
from dataclasses import asdict
from enum import StrEnum
from pathlib import PurePath

from rich.cells import cell_len

from wordpath._result import Phone, Result, Word
from wordpath._scripts import join_words

_LINE_CHARACTERS = 42  # a Chinese one counts as two
_CUE_SECONDS = 6.0
_CUE_GAP_SECONDS = 0.6
_LINGER_SECONDS = 0.4  # a cue outlasts its last word, so that it can be read


class Format(StrEnum):
    TEXT = "text"
    JSON = "json"
    SRT = "srt"
    VTT = "vtt"
    CTM = "ctm"
    TEXTGRID = "textgrid"

    @property
    def suffix(self) -> str:
        return {Format.TEXT: ".txt", Format.TEXTGRID: ".TextGrid"}.get(self, f".{self}")


def render(result: Result, path: str, form: Format, seconds: float) -> str:
    """`seconds` is the length of the recording."""
    match form:
        case Format.TEXTGRID:
            return _text_grid(result, seconds)
        case Format.TEXT:
            lines = [f"{x.probability:.3f}\t{x.text}" for x in result.alternatives] or [result.text]
            return "".join(f"{line}\n" for line in lines)
        case Format.JSON:
            return json_line(result, path)
        case Format.CTM:
            return "".join(_ctm_line(word, path) for word in result.words)
        case Format.SRT:
            # SubRip has no escapes, so what players would take for markup gives way to look-alikes.
            plain = str.maketrans("<>{}", "\u2039\u203a()")
            return "".join(
                f"{number}\n{_period(start, end, ',')}\n{text.translate(plain)}\n\n"
                for number, (start, end, text) in enumerate(_cues(result.words), start=1)
            )
        case Format.VTT:
            return "WEBVTT\n\n" + "".join(
                f"{_period(start, end, '.')}\n{html.escape(text, quote=False)}\n\n"
                for start, end, text in _cues(result.words)
            )


def json_line(result: Result, path: str | None = None) -> str:
    """With a `path`, a file's result; without one, a live result."""
    live = path is None
    fields: dict[str, object] = {"is_final": result.is_final} if live else {"path": path}
    fields["text"] = result.text
    fields["words"] = [
        {
            "word": word.word,
            **_times(word),
            "confidence": round(word.confidence, 3),
            **({"stable": word.stable} if live else {}),
            **(
                {"phones": [{"phone": x.phone, **_times(x)} for x in word.phones]}
                if word.phones
                else {}
            ),
        }
        for word in result.words
    ]
    if result.alternatives:
        fields["alternatives"] = [asdict(each) for each in result.alternatives]
    if result.mismatch is not None:
        mismatch = round(result.mismatch, 3) if result.mismatch < float("inf") else None
        fields |= {"rejected": result.rejected, "mismatch": mismatch, "slots": dict(result.slots)}
    return json.dumps(fields, ensure_ascii=False) + "\n"


def phones_as_words(result: Result) -> Result:
    words = [
        Word(x.phone, x.start, x.end, word.confidence) for word in result.words for x in word.phones
    ]
    return Result(" ".join(word.word for word in words), words)


def _times(span: Word | Phone) -> dict[str, float]:
    return {"start": _milliseconds(span.start) / 1000, "end": _milliseconds(span.end) / 1000}


def _text_grid(result: Result, seconds: float) -> str:
    """Praat's long form, with a tier of words and, if there are any, one of phones."""
    tiers = {"words": result.words}
    if phones := phones_as_words(result).words:
        tiers["phones"] = phones
    end = max([_milliseconds(seconds), 1, *(_milliseconds(x.end) for x in phones or result.words)])
    lines = [
        'File type = "ooTextFile"',
        'Object class = "TextGrid"',
        "",
        "xmin = 0",
        f"xmax = {end / 1000}",
    ]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (name, words) in enumerate(tiers.items(), start=1):
        intervals = list(_intervals(words, end))
        lines += [
            f"    item [{number}]:",
            '        class = "IntervalTier"',
            f'        name = "{name}"',
        ]
        lines += [
            "        xmin = 0",
            f"        xmax = {end / 1000}",
            f"        intervals: size = {len(intervals)}",
        ]
        for index, (start, stop, text) in enumerate(intervals, start=1):
            quoted = text.replace('"', '""')
            fields = (f"xmin = {start / 1000}", f"xmax = {stop / 1000}", f'text = "{quoted}"')
            lines += [
                f"        intervals [{index}]:",
                *(f"            {field}" for field in fields),
            ]
    return "\n".join([*lines, ""])


def _intervals(words: list[Word], end: int) -> Iterator[tuple[int, int, str]]:
    """In milliseconds. A tier has no gaps, so an empty interval fills each."""
    done = 0
    for word in words:
        if (start := _milliseconds(word.start)) > done:
            yield done, (done := start), ""
        yield done, (done := max(_milliseconds(word.end), done + 1)), word.word
    if done < end:
        yield done, end, ""


def _milliseconds(seconds: float) -> int:
    """Rounded down, so that no time lies past the end of the audio."""
    return int(seconds * 1000 + 1e-6)


def _ctm_line(word: Word, path: str) -> str:
    recording, text = (re.sub(r"\s", "_", field) for field in (PurePath(path).stem, word.word))
    start, end = _milliseconds(word.start), _milliseconds(word.end)
    times = f"{start / 1000:.3f} {(end - start) / 1000:.3f}"
    return f"{recording} 1 {times} {text} {word.confidence:.3f}\n"


def _period(start: float, end: float, decimal_mark: str) -> str:
    return f"{_clock(start, decimal_mark)} --> {_clock(end, decimal_mark)}"


def _clock(seconds: float, decimal_mark: str) -> str:
    whole, milliseconds = divmod(_milliseconds(seconds), 1000)
    return (
        f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{decimal_mark}{milliseconds:03}"
    )


def _cues(words: list[Word]) -> Iterator[tuple[float, float, str]]:
    """(start, end, text) of at most two lines, broken at pauses."""
    lines: list[str] = []
    start = 0.0
    for word, following in zip(words, [*words[1:], None], strict=False):
        if not lines:
            start = word.start
        lines = _with_word(lines, word.word)
        if following is None:
            yield start, word.end, "\n".join(lines)
        elif (
            following.start - word.end > _CUE_GAP_SECONDS
            or following.end - start > _CUE_SECONDS
            or len(_with_word(lines, following.word)) > 2
        ):
            yield start, min(word.end + _LINGER_SECONDS, following.start), "\n".join(lines)
            lines = []


def _with_word(lines: list[str], word: str) -> list[str]:
    if lines and cell_len(longer := join_words([lines[-1], word])) <= _LINE_CHARACTERS:
        return [*lines[:-1], longer]
    return [*lines, word]
