"""Grouping words into subtitle cues and their lines, by the least total cost.

server/page/cues.js does the same for the captions page.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

from rich.cells import cell_len

from wordpath.output.breaks import PAUSE_SECONDS, PLAIN_COST, break_cost
from wordpath.output.turns import turns
from wordpath.result import Word
from wordpath.settings import CueLimits
from wordpath.text.scripts import ends_sentence, join_words

_LEAST_CUE_SECONDS = 1.0  # a shorter cue would only flash by
_LINGER_SECONDS = 0.4  # a cue outlasts its last word, so that it can be read
_LONG_PAUSE_SECONDS = 1.5  # A cue never spans a longer pause than this.
_CHARACTERS_PER_SECOND = 20  # Viewers read at most this fast. A wide character counts as two.
_FEW_CHARACTERS = 20

# A full cue costs 2, and a half-full one 1.25, so that cues tend to be few and of even length.
_ORPHAN_COST, _FEW_CHARACTERS_COST, _FLASH_COST = 6.0, 1.0, 16.0
_INNER_PAUSE_COST, _INNER_SENTENCE_COST = 2.5, 2.5
_HURRY_COST, _COST_PER_MISSING_SECOND = 6.0, 6.0  # These are for a cue with no time to be read.
_UNEVENNESS_COST = 4.0  # This is the cost of one full line beside an empty one.
_LINE_WEIGHT = 0.6  # This is how much the quality of its line breaks counts in the choice of a cue.


class Cue(NamedTuple):
    """One subtitle. Its times are in seconds."""

    start: float
    end: float
    lines: list[str]
    words: list[Word]

    @property
    def text(self) -> str:
        return "\n".join(self.lines)


def cues(words: list[Word], labelled: bool = False, limits: CueLimits | None = None) -> list[Cue]:
    """Group words into cues that do not overlap, and that break at pauses, sentences and clauses.

    A cue has one speaker, whose name starts its text if it is `labelled`.
    """
    starts, found, limits = [word.start for word in words], list[Cue](), limits or CueLimits()
    for turn in turns(words):
        last = turn.words[-1]
        following = bisect_left(starts, last.end, bisect_right(starts, last.start))
        next_start = starts[following] if following < len(starts) else math.inf
        found += _Turn(turn.words, turn.label * labelled, next_start, limits).cues()
    spoken = list(_one_at_a_time(sorted(found, key=lambda cue: cue.start)))
    return [
        _lengthened(cue, min(next_start, cue.start + limits.max_cue_seconds))
        for cue, next_start in zip(spoken, [*(x.start for x in spoken[1:]), math.inf], strict=False)
    ]


def shown_until(start: float, last_word_end: float, next_start: float) -> float:
    """Return when a cue ends: a little after its speech, but before the next one starts."""
    return min(max(last_word_end + _LINGER_SECONDS, start + _LEAST_CUE_SECONDS), next_start)


def _one_at_a_time(spoken: list[Cue]) -> Iterator[Cue]:
    """Where people talk at once, the later cue waits until the speech of the earlier has ended."""
    free = 0.0
    for cue in spoken:
        if cue.start < free - 1e-6:
            cue = cue._replace(start=free, end=max(cue.end, free + _LEAST_CUE_SECONDS))
        free = cue.end
        yield cue


def _lengthened(cue: Cue, latest: float) -> Cue:
    """Return a cue that ended with its speech, with the time that it needs to be read."""
    read = cue.start + cell_len(join_words(cue.lines)) / _CHARACTERS_PER_SECOND
    until = max(shown_until(cue.start, cue.end, latest), min(read, latest))
    return cue._replace(end=max(until, cue.end))


class _Layout(NamedTuple):
    cost: float
    breaks: tuple[int, ...] = ()  # These are the places of the words that start further lines.


class _Turn:
    """The words of one speaker. Each cue starts with the `label`."""

    def __init__(self, words: list[Word], label: str, next_start: float, limits: CueLimits) -> None:
        self._words, self._label, self._limits = words, label, limits
        self._starts = [*(word.start for word in words), next_start]
        self._break_costs = [0.0, *(break_cost(*pair) for pair in pairwise(words)), 0.0]
        self._ends_sentence = [ends_sentence(word.word) for word in words]
        # These are the columns at which each word would end and start, if all were on one line.
        texts = [word.word for word in words]
        added = (cell_len(join_words(pair)) - cell_len(pair[0]) for pair in pairwise(texts))
        self._rights = list(accumulate(added, initial=cell_len(texts[0])))
        self._lefts = [x - cell_len(text) for x, text in zip(self._rights, texts, strict=True)]

    def cues(self) -> list[Cue]:
        """Return cues that last as long as their speech."""
        # Each prefix has its cost, and the start and the line breaks of its last cue.
        best: list[tuple[float, int, tuple[int, ...]]] = [(0.0, 0, ())]
        for end in range(1, len(self._words) + 1):
            best.append(min((best[x][0] + cost, x, at) for x, (cost, at) in self._last_cues(end)))
        found, end = [], len(self._words)
        while end:
            _, start, breaks = best[end]
            found.append(self._cue([start, *breaks, end]))
            end = start
        return found[::-1]

    def _cue(self, edges: list[int]) -> Cue:
        first, *rest = (join_words(x.word for x in self._words[a:b]) for a, b in pairwise(edges))
        words = self._words[edges[0] : edges[-1]]
        return Cue(words[0].start, words[-1].end, [self._label + first, *rest], words)

    def _last_cues(self, end: int) -> Iterator[tuple[int, _Layout]]:
        """Yield the start, the cost and the lines of each cue that may end before a word."""
        words, limits, cost = self._words, self._limits, self._break_costs[end]
        known: dict[tuple[int, int], _Layout] = {}
        for start in reversed(range(end)):
            lines = self._lines(start, end, limits.max_line_count, len(self._label), known)
            if start < end - 1:
                pause = words[start + 1].start - words[start].end
                is_too_long = words[end - 1].end - words[start].start > limits.max_cue_seconds
                if pause > _LONG_PAUSE_SECONDS or is_too_long or lines.cost == math.inf:
                    return
                cost += _INNER_PAUSE_COST * (pause > PAUSE_SECONDS)
                cost += _INNER_SENTENCE_COST * self._ends_sentence[start]
            own = _LINE_WEIGHT * sum(self._break_costs[x] - PLAIN_COST for x in lines.breaks)
            yield start, lines._replace(cost=cost + own + self._cue_cost(start, end))

    def _cue_cost(self, start: int, end: int) -> float:
        """Return what a cue costs for its length and its time, wherever its lines break."""
        limits, width = self._limits, self._width(start, end)
        seconds = self._words[end - 1].end - self._starts[start]
        room = limits.max_line_count * limits.max_line_width
        fill = max(width / room, seconds / limits.max_cue_seconds)
        spare_seconds = self._starts[end] - self._starts[start]
        missing_seconds = (width + len(self._label)) / _CHARACTERS_PER_SECOND - spare_seconds
        return (
            1
            + fill**2
            + _ORPHAN_COST * (start == end - 1)
            + _FEW_CHARACTERS_COST * (width < _FEW_CHARACTERS)
            + _FLASH_COST * (spare_seconds < _LEAST_CUE_SECONDS)
            + _HURRY_COST * (missing_seconds > 0)
            + _COST_PER_MISSING_SECOND * max(missing_seconds, 0)
        )

    def _lines(
        self, start: int, end: int, count: int, indent: int, known: dict[tuple[int, int], _Layout]
    ) -> _Layout:
        """Lay words out on at most `count` lines. The cost is infinite if they do not fit.

        A word that is wider than a line gets a line to itself. `known` remembers further lines.
        """
        most, width = self._limits.max_line_width, indent + self._width(start, end)
        if width <= most or start == end - 1:
            return _Layout(0.0)
        best, even = _Layout(math.inf), width / math.ceil(width / most)
        for place in range(start + 1, end) if count > 1 else ():
            if (own := indent + self._width(start, place)) > most and place > start + 1:
                break
            if (key := (place, count - 1)) not in known:
                known[key] = self._lines(place, end, count - 1, 0, known)
            unevenness = 2 * abs(own - even) / most
            cost = known[key].cost + self._break_costs[place] + _UNEVENNESS_COST * unevenness
            if cost < best.cost:
                best = _Layout(cost, (place, *known[key].breaks))
        return best

    def _width(self, start: int, end: int) -> int:
        return self._rights[end - 1] - self._lefts[start]
