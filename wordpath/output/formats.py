"""Formatting results as text, JSON, subtitles, CTM and TextGrid."""

import json
import re
from collections.abc import Iterator
from dataclasses import asdict
from enum import StrEnum
from pathlib import PurePath

from wordpath.output.subtitles import (
    as_subrip,
    as_webvtt,
    cues,
    milliseconds,
    plain_cues,
    rewritten,
)
from wordpath.result import Phone, Result, Word
from wordpath.text.transcripts import Subtitles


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
    subtitles: Subtitles | None = None,
) -> str:
    """Return the result for the recording at `path` as text in the format `form`.

    `seconds` is the length of the recording. `key` is the recording's name in CTM, which by default
    is the stem of `path`. Where `subtitles` are given, SRT and WebVTT have their cues.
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
        case Format.SRT | Format.VTT:
            is_webvtt = form is Format.VTT
            if subtitles and subtitles.is_webvtt == is_webvtt:
                return rewritten(subtitles)
            write = as_webvtt if is_webvtt else as_subrip
            return write(plain_cues(subtitles) if subtitles else cues(result.words))


def json_line(result: Result, path: str | None = None, channel: int | None = None) -> str:
    """Return a result as one line of JSON.

    Without a `path` the result is treated as live, and has the fields `is_final` and `stable`.
    """
    live = path is None
    fields: dict[str, object] = {"is_final": result.is_final} if live else {"path": path}
    fields |= {"channel": channel} if channel else {}
    fields |= {"language": result.language} if result.language else {}
    fields["text"] = result.text
    fields["words"] = [
        {
            "word": word.word,
            **_times(word),
            "confidence": round(word.confidence, 3),
            **({} if word.found else {"found": False}),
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
    return {"start": milliseconds(span.start) / 1000, "end": milliseconds(span.end) / 1000}


def _text_grid(result: Result, seconds: float) -> str:
    """Return a TextGrid in Praat's long format, with a tier of words and one of any phones."""
    tiers = {"words": result.words}
    if phones := phones_as_words(result).words:
        tiers["phones"] = phones
    end = max([milliseconds(seconds), 1, *(milliseconds(x.end) for x in phones or result.words)])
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
        if not word.found and milliseconds(word.end) <= done:  # it would delay the words after it
            continue
        if (start := milliseconds(word.start)) > done:
            yield done, (done := start), ""
        yield done, (done := max(milliseconds(word.end), done + 1)), word.word
    if done < end:
        yield done, end, ""


def _ctm_line(word: Word, name: str, channel: int) -> str:
    recording, text = (re.sub(r"\s", "_", field) for field in (name, word.word))
    start, end = milliseconds(word.start), milliseconds(word.end)
    times = f"{start / 1000:.3f} {(end - start) / 1000:.3f}"
    return f"{recording} {channel} {times} {text} {word.confidence:.3f}\n"
