"""Writing cues as SubRip and WebVTT, and retiming existing subtitles."""

import html
from collections.abc import Iterable, Iterator
from itertools import groupby

from wordpath.output.cues import Cue, shown_until
from wordpath.output.times import clock
from wordpath.output.turns import speaker_name
from wordpath.result import Word
from wordpath.text.transcripts import WORD_TIME, Subtitle, Subtitles

# SubRip has no escapes, so markup characters are replaced by look-alikes.
_PLAIN = str.maketrans("<>{}", "\u2039\u203a()")

_LEAST_PLACED_SECONDS = 0.01  # a word that is not found is shorter, unless its time was guessed
_LEAST_SILENT_CUE_SECONDS = 0.05

_Period = tuple[float, float]


def as_subrip(cues: Iterable[Cue]) -> str:
    return "".join(
        f"{number}\n{_period(cue.start, cue.end, ',')}\n{cue.text.translate(_PLAIN)}\n\n"
        for number, cue in enumerate(cues, start=1)
    )


def as_webvtt(cues: Iterable[Cue]) -> str:
    return "WEBVTT\n\n" + "".join(
        f"{_period(cue.start, cue.end, '.')}\n{_voice(cue)}{html.escape(cue.text, quote=False)}\n\n"
        for cue in cues
    )


def _voice(cue: Cue) -> str:
    speaker = cue.words[0].speaker if cue.words else None
    return f"<v {speaker_name(speaker)}>" if speaker else ""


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


def _period(start: float, end: float, decimal_mark: str) -> str:
    return f"{clock(start, decimal_mark)} --> {clock(end, decimal_mark)}"


def retimed(subtitles: Subtitles, words: list[Word], owners: list[int]) -> Subtitles:
    """Return the same cues with corrected times. `owners` has the index of each word's cue."""
    cues, spoken = subtitles.cues, dict[int, _Period]()
    for word, owner in zip(words, owners, strict=True):
        if word.found or word.end - word.start >= _LEAST_PLACED_SECONDS:
            spoken[owner] = spoken.get(owner, (word.start,))[0], word.end
    periods: list[_Period] = []
    for is_spoken, group in groupby(range(len(cues)), spoken.__contains__):
        run = list(group)
        periods += (spoken[x] for x in run) if is_spoken else _silent(cues, run, spoken)
    following = [*(start for start, _ in periods[1:]), float("inf")]
    return subtitles._replace(
        cues=[
            cue._replace(
                start_seconds=start,
                end_seconds=shown_until(start, end, limit) if index in spoken else end,
            )
            for index, (cue, (start, end), limit) in enumerate(
                zip(cues, periods, following, strict=True)
            )
        ]
    )


def _silent(cues: list[Subtitle], run: list[int], spoken: dict[int, _Period]) -> list[_Period]:
    """Move cues with no speech, such as "[music]", as far as their neighbour moved.

    If they then do not fit between their neighbours, they share the time that there is.
    """
    before, after = run[0] - 1, run[-1] + 1
    neighbour = before if before in spoken else after
    shift = spoken[neighbour][0] - cues[neighbour].start_seconds if spoken else 0.0
    earliest = spoken[before][1] if before in spoken else 0.0
    latest = spoken[after][0] if after in spoken else float("inf")
    periods, done = [], earliest
    for cue in cues[before + 1 : after]:
        start = max(cue.start_seconds + shift, done)
        periods.append((start, done := min(cue.end_seconds + shift, latest)))
    if all(end - start >= _LEAST_SILENT_CUE_SECONDS for start, end in periods):
        return periods
    latest = latest if after in spoken else earliest + len(run)
    earliest = max(min(earliest, latest - len(run) * _LEAST_SILENT_CUE_SECONDS), 0)
    step = (latest - earliest) / len(run)
    return [(earliest + i * step, earliest + (i + 1) * step) for i in range(len(run))]
