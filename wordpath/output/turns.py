"""Grouping words into speakers' turns, and writing those as a transcript and as RTTM."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from wordpath.output.times import clock, start_and_duration
from wordpath.result import Word
from wordpath.text.scripts import ends_sentence, join_words

# A speaker who is talked over, and pauses for less than this, keeps the turn.
_BREATH_SECONDS = 0.5
# Paragraphs are cut until they have at most this many words: without speakers, and within a turn.
_PARAGRAPH_WORDS, _TURN_WORDS = 100, 250
_PARAGRAPH_PAUSE_SECONDS = 5.0  # Without speakers, a pause this long always ends a paragraph.
_SENTENCE_SECONDS = 2.0  # The end of a sentence is as good a place for a cut as this much pause.
_RTTM_PAUSE_SECONDS = 0.5  # A longer pause is not speech, so it ends a line of RTTM.


class Turn(NamedTuple):
    """The words that one speaker says in a row."""

    words: list[Word]

    @property
    def speaker(self) -> str | None:
        return self.words[0].speaker

    @property
    def label(self) -> str:
        """What stands before the turn's text. It is empty if there is no speaker."""
        return f"{speaker_name(self.speaker)}: " if self.speaker else ""

    @property
    def text(self) -> str:
        return join_words(word.word for word in self.words)


def speaker_name(speaker: str) -> str:
    return f"Speaker {speaker}"


def turns(words: Sequence[Word]) -> list[Turn]:
    """Group words into turns, in the order in which these begin. Without speakers there is one.

    Where people talk at once, as they can on separate channels, each one's phrase stays whole.
    """
    found: list[Turn] = []
    latest: dict[str | None, Turn] = {}
    for word in words:
        own = latest.get(word.speaker)
        if own is None or not (own is found[-1] or _goes_on(own, word, found[-1])):
            found.append(own := Turn([]))
            latest[word.speaker] = own
        own.words.append(word)
    return found


def _goes_on(turn: Turn, word: Word, interruption: Turn) -> bool:
    """Return whether a word continues its speaker's turn, although another has begun."""
    last = turn.words[-1]
    is_talked_over = (
        interruption.words[0].start < last.end or interruption.words[-1].end > word.start
    )
    return is_talked_over and word.start - last.end < _BREATH_SECONDS


def as_lines(words: Sequence[Word]) -> str:
    """Return a line for each turn, which starts with its speaker."""
    return "".join(f"{turn.label}{turn.text}\n" for turn in turns(words))


def as_transcript(words: Sequence[Word]) -> str:
    """Return a paragraph for each turn, with its time and speaker, or else plain paragraphs."""
    return "\n".join(
        f"[{clock(x.words[0].start)}] {x.label}{x.text}\n" if x.speaker else f"{x.text}\n"
        for x in paragraphs(words)
    )


def paragraphs(words: Sequence[Word]) -> Iterator[Turn]:
    """Yield the turns, with any very long one in parts. Words without speakers are cut finer."""
    for turn in turns(words):
        if turn.speaker:
            yield from _parts(turn.words, _TURN_WORDS)
        else:
            for run in _runs(turn.words, _PARAGRAPH_PAUSE_SECONDS):
                yield from _parts(run, _PARAGRAPH_WORDS)


def _parts(words: list[Word], most_words: int) -> Iterator[Turn]:
    """Cut words into parts, each at the best break in the last two thirds of its room."""

    def strength(place: int) -> float:
        last = words[place - 1]
        return words[place].start - last.end + _SENTENCE_SECONDS * ends_sentence(last.word)

    first, least = 0, most_words // 3
    while len(words) - first > most_words:
        latest = min(first + most_words, len(words) - least)
        yield Turn(words[first : (first := max(range(first + least, latest + 1), key=strength))])
    yield Turn(words[first:])


def _runs(words: list[Word], pause_seconds: float) -> list[list[Word]]:
    """Cut words at each pause that is longer than this."""
    cuts = [i for i, (a, b) in enumerate(pairwise(words), 1) if b.start - a.end > pause_seconds]
    return [words[first:end] for first, end in pairwise([0, *cuts, len(words)])]


def as_rttm(words: Sequence[Word], recording: str, channel: int) -> str:
    """Return a line of NIST's RTTM for each stretch of one speaker's speech."""
    runs = [run for turn in turns(words) for run in _runs(turn.words, _RTTM_PAUSE_SECONDS)]
    return "".join(
        f"SPEAKER {recording} {channel} {start_and_duration(run[0].start, run[-1].end)} "
        f"<NA> <NA> {run[0].speaker} <NA> <NA>\n"
        for run in sorted(runs, key=lambda run: run[0].start)
    )
