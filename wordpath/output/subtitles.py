"""Grouping words into subtitle cues, writing them as SubRip and WebVTT, and retiming existing ones.

server/page/cues.js groups words in the same way for the captions page.
"""

import html
import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

from rich.cells import cell_len

from wordpath.output.times import clock
from wordpath.output.turns import speaker_name, turns
from wordpath.result import Word
from wordpath.text.scripts import ends_clause, ends_sentence, join_words
from wordpath.text.transcripts import WORD_TIME, Subtitle, Subtitles

_LINE_CHARACTERS = 42  # a wide character, as in Chinese, counts as two
_CUE_SECONDS = 6.0
_LEAST_CUE_SECONDS = 1.0  # a shorter cue would only flash by
_LINGER_SECONDS = 0.4  # a cue outlasts its last word, so that it can be read
_PAUSE_SECONDS = 0.6  # a cue spans a longer pause only to save a word from standing alone
_LONG_PAUSE_SECONDS = 1.5  # A cue never spans a longer pause than this.
_FEW_CHARACTERS = 20

# The cues of a text are those with the least total cost. A full cue costs 2, and a half-full one
# 1.25, so that cues tend to be few and of even length.
_ORPHAN_COST, _FEW_CHARACTERS_COST, _FLASH_COST = 6.0, 1.0, 6.0
_INNER_PAUSE_COST, _INNER_SENTENCE_COST = 2.5, 2.5
_BREAK_COST = 1.5  # A break costs this where there is no pause and no punctuation.
_DANGLING_COST = 1.0  # A break costs this more after a word that belongs with the next.
_LEADING_WORD = re.compile(
    r"(?i)(a|an|the|his|her|its|my|our|their|your|mr|mrs|i|and|but|or|if"
    r"|as|at|by|for|from|in|of|on|to|with)\.?"
)

# SubRip has no escapes, so markup characters are replaced by look-alikes.
_PLAIN = str.maketrans("<>{}", "\u2039\u203a()")

_LEAST_PLACED_SECONDS = 0.01  # a word that is not found is shorter, unless its time was guessed
_LEAST_SILENT_CUE_SECONDS = 0.05

_Period = tuple[float, float]


class Cue(NamedTuple):
    """One subtitle. Its times are in seconds."""

    start: float
    end: float
    lines: list[str]
    words: list[Word]

    @property
    def text(self) -> str:
        return "\n".join(self.lines)


def cues(words: list[Word], labelled: bool = False) -> list[Cue]:
    """Group words into cues of even length, which break at pauses, sentences and clauses.

    A cue has one speaker, whose name starts its text if it is `labelled`. Cues overlap only where
    their words do.
    """
    starts, found = [word.start for word in words], list[Cue]()
    for turn in turns(words):
        last = turn.words[-1]
        following = bisect_left(starts, last.end, bisect_right(starts, last.start))
        found += _Passage(turn.words, turn.label * labelled, _start(words, following)).cues()
    return sorted(found, key=lambda cue: cue.start)


def shown_until(start: float, last_word_end: float, next_start: float) -> float:
    """Return when a cue ends: once it can have been read, but before the next one starts."""
    return min(max(last_word_end + _LINGER_SECONDS, start + _LEAST_CUE_SECONDS), next_start)


class _Passage(NamedTuple):
    """The words of one turn."""

    words: list[Word]
    label: str  # Each cue starts with this.
    next_start: float  # This is when the next word after the turn starts.

    def cues(self) -> list[Cue]:
        # Each prefix has its cost and the start of its last cue.
        best: list[tuple[float, int]] = [(0.0, 0)]
        for end in range(1, len(self.words) + 1):
            best.append(min((best[start][0] + cost, start) for start, cost in self._last_cues(end)))
        edges = [len(self.words)]
        while edges[-1]:
            edges.append(best[edges[-1]][1])
        return [self._cue(start, end) for start, end in pairwise(reversed(edges))]

    def _cue(self, start: int, end: int) -> Cue:
        words = self.words[start:end]
        until = shown_until(words[0].start, words[-1].end, self._start(end))
        return Cue(words[0].start, until, _lines(words, self.label), words)

    def _start(self, place: int) -> float:
        return self.words[place].start if place < len(self.words) else self.next_start

    def _last_cues(self, end: int) -> Iterator[tuple[int, float]]:
        """Yield the start and the cost of each cue that may end before the word at `end`."""
        words = self.words
        cost, upper, lower = _break_cost(words, end), "", ""
        for start in reversed(range(end)):
            word, is_alone = words[start], start == end - 1
            longer, seconds = (
                join_words([word.word, lower]).strip(),
                words[end - 1].end - word.start,
            )
            if not upper and cell_len(longer) <= _LINE_CHARACTERS:
                lower = longer
            else:
                upper = join_words([word.word, upper]).strip()
            if not is_alone:
                pause = words[start + 1].start - word.end
                is_too_wide = cell_len(self.label + upper) > _LINE_CHARACTERS
                if pause > _LONG_PAUSE_SECONDS or seconds > _CUE_SECONDS or is_too_wide:
                    return
                cost += _INNER_PAUSE_COST * (pause > _PAUSE_SECONDS)
                cost += _INNER_SENTENCE_COST * ends_sentence(word.word)
            width = cell_len(upper + lower)
            fill = max(width / (2 * _LINE_CHARACTERS), seconds / _CUE_SECONDS)
            is_flash = self._start(end) - word.start < _LEAST_CUE_SECONDS
            faults = _ORPHAN_COST * is_alone + _FEW_CHARACTERS_COST * (width < _FEW_CHARACTERS)
            yield start, cost + 1 + fill**2 + faults + _FLASH_COST * is_flash


def _break_cost(words: list[Word], place: int) -> float:
    """Return the cost of ending a cue or a line before the word at `place`."""
    last = words[place - 1]
    if place == len(words) or ends_sentence(last.word):
        return 0.0
    haste = max(1 - (words[place].start - last.end) / _PAUSE_SECONDS, 0)
    if ends_clause(last.word):
        return _BREAK_COST * haste / 4
    is_dangling = bool(_LEADING_WORD.fullmatch(last.word))
    return _BREAK_COST * haste + _DANGLING_COST * is_dangling


def _lines(words: list[Word], label: str) -> list[str]:
    """Return a cue's text as one line if it fits, or else as two of about equal length."""
    texts = [label + words[0].word, *(word.word for word in words[1:])]
    if len(words) == 1 or cell_len(join_words(texts)) <= _LINE_CHARACTERS:
        return [join_words(texts)]

    def cost(place: int) -> tuple[bool, float]:
        upper, lower = cell_len(join_words(texts[:place])), cell_len(join_words(texts[place:]))
        unevenness = abs(upper - lower) / _LINE_CHARACTERS
        return max(upper, lower) > _LINE_CHARACTERS, 4 * unevenness + _break_cost(words, place)

    place = min(range(1, len(words)), key=cost)
    return [join_words(texts[:place]), join_words(texts[place:])]


def _start(words: list[Word], place: int) -> float:
    return words[place].start if place < len(words) else math.inf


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
