"""Grouping words into subtitles."""

from collections.abc import Iterator
from typing import NamedTuple

from rich.cells import cell_len

from wordpath.result import Word
from wordpath.text.punctuation import ends_sentence
from wordpath.text.scripts import join_words

_LINE_CHARACTERS = 42  # a wide character, as in Chinese, counts as two
_CUE_SECONDS = 6.0
_CUE_GAP_SECONDS = 0.6
_LEAST_SENTENCE_SECONDS = 1.0  # a shorter cue would only flash by
_LEAST_CLAUSE_CHARACTERS = 30
_LINGER_SECONDS = 0.4  # a cue outlasts its last word, so that it can be read


class Cue(NamedTuple):
    """One subtitle. Its times are in seconds."""

    start: float
    end: float
    lines: list[str]  # one or two
    words: list[Word]

    @property
    def text(self) -> str:
        return "\n".join(self.lines)


def cues(words: list[Word], written: bool = False) -> Iterator[Cue]:
    """Yield subtitles for the words. A cue ends at a pause, or at its limit of time or lines.

    If the words are in `written` form, a cue also ends with a sentence or a long clause.
    """
    lines: list[str] = []
    held: list[Word] = []
    for word, following in zip(words, [*words[1:], None], strict=False):
        lines, held = _with_word(lines, word.word), [*held, word]
        start = held[0].start
        if following is None:
            yield Cue(start, word.end, lines, held)
        elif (
            following.start - word.end > _CUE_GAP_SECONDS
            or following.end - start > _CUE_SECONDS
            or len(_with_word(lines, following.word)) > 2
            or (written and _ends_phrase(lines, following.start - start))
        ):
            yield Cue(start, min(word.end + _LINGER_SECONDS, following.start), lines, held)
            lines, held = [], []


def _ends_phrase(lines: list[str], seconds: float) -> bool:
    if ends_sentence(lines[-1]):
        return seconds >= _LEAST_SENTENCE_SECONDS
    return lines[-1].endswith((",", ";", ":")) and sum(map(len, lines)) >= _LEAST_CLAUSE_CHARACTERS


def _with_word(lines: list[str], word: str) -> list[str]:
    if lines and cell_len(longer := join_words([lines[-1], word])) <= _LINE_CHARACTERS:
        return [*lines[:-1], longer]
    return [*lines, word]
