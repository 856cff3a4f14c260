"""Formatting results as text, transcripts, JSON, subtitles, CTM, RTTM and TextGrid."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from enum import StrEnum
from pathlib import PurePath

from wordpath.output.cues import cues
from wordpath.output.subtitles import as_subrip, as_webvtt, plain_cues, rewritten
from wordpath.output.times import milliseconds, start_and_duration
from wordpath.output.turns import as_lines, as_rttm, as_transcript, speaker_name
from wordpath.result import Phone, Result, Word
from wordpath.settings import CueLimits
from wordpath.text.transcripts import Subtitles

_MARK_PAUSE_SECONDS = 6.0  # After this long, a word has a cue and a paragraph to itself.


class Format(StrEnum):
    """An output format for results."""

    TEXT = "text"
    TRANSCRIPT = "transcript"
    JSON = "json"
    SRT = "srt"
    VTT = "vtt"
    CTM = "ctm"
    RTTM = "rttm"
    TEXTGRID = "textgrid"

    @property
    def suffix(self) -> str:
        return _SUFFIXES.get(self, f".{self}")

    @property
    def has_cues(self) -> bool:
        return self in (Format.SRT, Format.VTT)


_SUFFIXES = {
    Format.TEXT: ".txt",
    Format.TRANSCRIPT: ".transcript.txt",
    Format.TEXTGRID: ".TextGrid",
}


def render(
    result: Result,
    path: str,
    form: Format,
    seconds: float,
    *,
    key: str | None = None,
    channel: int | None = None,
    subtitles: Subtitles | None = None,
    limits: CueLimits | None = None,
) -> str:
    """Return the result for the recording at `path` as text in the format `form`.

    `seconds` is the length of the recording. `key` is the recording's name in CTM and RTTM, which
    by default is the stem of `path`. Where `subtitles` are given, SRT and WebVTT have their cues.
    """
    name = _field(key or PurePath(path).stem)
    match form:
        case Format.TEXTGRID:
            return _text_grid(result, seconds)
        case Format.TEXT:
            ranked = "".join(f"{x.probability:.3f}\t{x.text}\n" for x in result.alternatives)
            return ranked or text_lines(result)
        case Format.TRANSCRIPT:
            return as_transcript(result.words)
        case Format.JSON:
            return json_line(result, path, channel)
        case Format.CTM:
            return "".join(_ctm_line(word, name, channel or 1) for word in result.words)
        case Format.RTTM:
            return as_rttm(result.words, name, channel or 1)
        case Format.SRT | Format.VTT:
            is_webvtt = form is Format.VTT
            if subtitles and subtitles.is_webvtt == is_webvtt:
                return rewritten(subtitles)
            write = as_webvtt if is_webvtt else as_subrip
            if subtitles:
                return write(plain_cues(subtitles))
            return write(cues(result.words, not is_webvtt, limits))


def marked_as_partial(
    rendered: Callable[[Result], str], so_far: Result, form: Format, time_reached: str
) -> str:
    """Return the text of a recording that was interrupted, which says so at its end."""
    mark = f"[Partial: stopped at {time_reached}]"
    if form is Format.JSON:
        return (
            json.dumps(json.loads(rendered(so_far)) | {"partial": True}, ensure_ascii=False) + "\n"
        )
    if form in (Format.TEXT, Format.CTM):
        return f"{rendered(so_far)}{';; ' * (form is Format.CTM)}{mark}\n"
    start = so_far.words[-1].end + _MARK_PAUSE_SECONDS
    return rendered(replace(so_far, words=[*so_far.words, Word(mark, start, start + 1, 1.0)]))


def text_lines(result: Result) -> str:
    """Return a result as one line, or if it has speakers as a line for each turn."""
    return as_lines(result.words) if _speakers(result) else f"{result.text}\n"


def _speakers(result: Result) -> list[str]:
    return list(dict.fromkeys(word.speaker for word in result.words if word.speaker))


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
            **({"speaker": word.speaker} if word.speaker else {}),
            **({} if word.language in (None, result.language) else {"language": word.language}),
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
    """Return a TextGrid in Praat's long format, with a tier of words and one of any phones.

    If the words have speakers, each speaker has a tier.
    """
    tiers = {
        speaker_name(speaker): [word for word in result.words if word.speaker == speaker]
        for speaker in _speakers(result)
    } or {"words": result.words}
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


def _ctm_line(word: Word, recording: str, channel: int) -> str:
    times = start_and_duration(word.start, word.end)
    return f"{recording} {channel} {times} {_field(word.word)} {word.confidence:.3f}\n"


def _field(text: str) -> str:
    return re.sub(r"\s", "_", text)
