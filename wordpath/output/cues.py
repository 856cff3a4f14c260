"""Grouping words into subtitle cues. server/page/cues.js does the same for the page."""

import math
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from rich.cells import cell_len

from wordpath.result import Word
from wordpath.text.punctuation import ends_sentence
from wordpath.text.scripts import join_words

_LINE_CHARACTERS = 42  # a wide character, as in Chinese, counts as two
_CUE_SECONDS = 6.0
_LEAST_CUE_SECONDS = 1.0  # a shorter cue would only flash by
_LINGER_SECONDS = 0.4  # a cue outlasts its last word, so that it can be read
_PAUSE_SECONDS = 0.6  # a cue spans a longer pause only to save a word from standing alone
_LONG_PAUSE_SECONDS = 1.5  # and it never spans this
_FEW_CHARACTERS = 20

# The cues of a text are those with the least total cost. A full cue costs 2, and a half-full one
# 1.25, so that cues tend to be few and of even length.
_ORPHAN_COST, _FEW_CHARACTERS_COST, _FLASH_COST = 6.0, 1.0, 6.0
_INNER_PAUSE_COST, _INNER_SENTENCE_COST = 2.5, 2.5
_BREAK_COST = 1.5  # where there is no pause and no punctuation
_DANGLING_COST = 1.0  # for a break after a word that belongs with the next
_LEADING_WORD = re.compile(
    r"(?i)(a|an|the|his|her|its|my|our|their|your|mr|mrs|i|and|but|or|if"
    r"|as|at|by|for|from|in|of|on|to|with)\.?"
)


class Cue(NamedTuple):
    """One subtitle. Its times are in seconds."""

    start: float
    end: float
    lines: list[str]
    words: list[Word]

    @property
    def text(self) -> str:
        return "\n".join(self.lines)


def cues(words: list[Word]) -> list[Cue]:
    """Group words into cues of even length, which break at pauses, sentences and clauses."""
    best: list[tuple[float, int]] = [(0.0, 0)]  # for each prefix, its cost and its last cue's start
    for end in range(1, len(words) + 1):
        best.append(min((best[start][0] + cost, start) for start, cost in _last_cues(words, end)))
    edges = [len(words)]
    while edges[-1]:
        edges.append(best[edges[-1]][1])
    return [_cue(words[start:end], _start(words, end)) for start, end in pairwise(reversed(edges))]


def shown_until(start: float, last_word_end: float, next_start: float) -> float:
    """Return when a cue ends: once it can have been read, but before the next one starts."""
    return min(max(last_word_end + _LINGER_SECONDS, start + _LEAST_CUE_SECONDS), next_start)


def _cue(words: list[Word], next_start: float) -> Cue:
    start = words[0].start
    return Cue(start, shown_until(start, words[-1].end, next_start), _lines(words), words)


def _last_cues(words: list[Word], end: int) -> Iterator[tuple[int, float]]:
    """Yield the start and the cost of each cue that may end before the word at `end`."""
    cost, upper, lower = _break_cost(words, end), "", ""
    for start in reversed(range(end)):
        word, is_alone = words[start], start == end - 1
        longer = join_words([word.word, lower]).strip()
        if not upper and cell_len(longer) <= _LINE_CHARACTERS:
            lower = longer
        else:
            upper = join_words([word.word, upper]).strip()
        if not is_alone:
            pause = words[start + 1].start - word.end
            is_too_long = words[end - 1].end - word.start > _CUE_SECONDS
            is_too_wide = max(cell_len(upper), cell_len(lower)) > _LINE_CHARACTERS
            if pause > _LONG_PAUSE_SECONDS or is_too_long or is_too_wide:
                return
            cost += _INNER_PAUSE_COST * (pause > _PAUSE_SECONDS)
            cost += _INNER_SENTENCE_COST * ends_sentence(word.word)
        width = cell_len(upper + lower)
        fill = max(width / (2 * _LINE_CHARACTERS), (words[end - 1].end - word.start) / _CUE_SECONDS)
        is_flash = _start(words, end) - word.start < _LEAST_CUE_SECONDS
        faults = _ORPHAN_COST * is_alone + _FEW_CHARACTERS_COST * (width < _FEW_CHARACTERS)
        yield start, cost + 1 + fill**2 + faults + _FLASH_COST * is_flash


def _break_cost(words: list[Word], place: int) -> float:
    """Return the cost of ending a cue or a line before the word at `place`."""
    last = words[place - 1]
    if place == len(words) or ends_sentence(last.word):
        return 0.0
    haste = max(1 - (words[place].start - last.end) / _PAUSE_SECONDS, 0)
    if last.word.endswith((",", ";", ":", "\uff0c", "\u3001")):
        return _BREAK_COST * haste / 4
    is_dangling = bool(_LEADING_WORD.fullmatch(last.word))
    return _BREAK_COST * haste + _DANGLING_COST * is_dangling


def _lines(words: list[Word]) -> list[str]:
    """Return a cue's text as one line if it fits, or else as two of about equal length."""
    texts = [word.word for word in words]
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
