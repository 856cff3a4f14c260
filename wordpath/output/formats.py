"""Formatting results as text, JSON, subtitles, CTM and TextGrid."""

import html
import json
import re
from collections.abc import Iterator
from dataclasses import asdict
from enum import StrEnum
from pathlib import PurePath

from wordpath.output.cues import Cue, cues
from wordpath.result import Phone, Result, Word


class Format(StrEnum):
    """An output format for results."""

    TEXT = "text"
    JSON = "json"
    SRT = "srt"
    VTT = "vtt"
    CTM = "ctm"
    TEXTGRID = "textgrid"

    @property
    def suffix(self) -> str:
        return {Format.TEXT: ".txt", Format.TEXTGRID: ".TextGrid"}.get(self, f".{self}")


def render(
    result: Result,
    path: str,
    form: Format,
    seconds: float,
    *,
    key: str | None = None,
    channel: int | None = None,
    written: bool = False,
) -> str:
    """Return the result for the recording at `path` as text in the format `form`.

    `seconds` is the length of the recording. `key` is the recording's name in CTM, which by default
    is the stem of `path`. Subtitles of a result in `written` form break at its punctuation.
    """
    match form:
        case Format.TEXTGRID:
            return _text_grid(result, seconds)
        case Format.TEXT:
            lines = [f"{x.probability:.3f}\t{x.text}" for x in result.alternatives] or [result.text]
            return "".join(f"{line}\n" for line in lines)
        case Format.JSON:
            return json_line(result, path, channel)
        case Format.CTM:
            name = key or PurePath(path).stem
            return "".join(_ctm_line(word, name, channel or 1) for word in result.words)
        case Format.SRT:
            # SubRip has no escapes, so markup characters are replaced by look-alikes.
            plain = str.maketrans("<>{}", "\u2039\u203a()")
            return "".join(
                f"{number}\n{_period(cue, ',')}\n{cue.text.translate(plain)}\n\n"
                for number, cue in enumerate(cues(result.words, written), start=1)
            )
        case Format.VTT:
            return "WEBVTT\n\n" + "".join(
                f"{_period(cue, '.')}\n{html.escape(cue.text, quote=False)}\n\n"
                for cue in cues(result.words, written)
            )


def json_line(result: Result, path: str | None = None, channel: int | None = None) -> str:
    """Return a result as one line of JSON.

    Without a `path` the result is treated as live, and has the fields `is_final` and `stable`.
    """
    live = path is None
    fields: dict[str, object] = {"is_final": result.is_final} if live else {"path": path}
    fields |= {"channel": channel} if channel else {}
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
    """Return a result whose words are the phones of `result`, with their words' confidences."""
    words = [
        Word(x.phone, x.start, x.end, word.confidence) for word in result.words for x in word.phones
    ]
    return Result(" ".join(word.word for word in words), words)


def _times(span: Word | Phone) -> dict[str, float]:
    return {"start": _milliseconds(span.start) / 1000, "end": _milliseconds(span.end) / 1000}


def _text_grid(result: Result, seconds: float) -> str:
    """Return a TextGrid in Praat's long format, with a tier of words and one of any phones."""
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
    """Yield a tier's intervals as (start, end, text), with times in milliseconds.

    A tier may have no gaps, so each gap becomes an interval with no text.
    """
    done = 0
    for word in words:
        if (start := _milliseconds(word.start)) > done:
            yield done, (done := start), ""
        yield done, (done := max(_milliseconds(word.end), done + 1)), word.word
    if done < end:
        yield done, end, ""


def _milliseconds(seconds: float) -> int:
    """Convert to milliseconds, rounding down so that no time lies past the end of the audio."""
    return int(seconds * 1000 + 1e-6)


def _ctm_line(word: Word, name: str, channel: int) -> str:
    recording, text = (re.sub(r"\s", "_", field) for field in (name, word.word))
    start, end = _milliseconds(word.start), _milliseconds(word.end)
    times = f"{start / 1000:.3f} {(end - start) / 1000:.3f}"
    return f"{recording} {channel} {times} {text} {word.confidence:.3f}\n"


def _period(cue: Cue, decimal_mark: str) -> str:
    return f"{_clock(cue.start, decimal_mark)} --> {_clock(cue.end, decimal_mark)}"


def _clock(seconds: float, decimal_mark: str) -> str:
    whole, milliseconds = divmod(_milliseconds(seconds), 1000)
    return (
        f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{decimal_mark}{milliseconds:03}"
    )
