"""What every way of aligning returns, and the times that all the words of a text get from it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple, Protocol

from wordpath.base.arrays import Floats
from wordpath.graphs.per_call.grammar import Readable
from wordpath.graphs.per_call.transcript import WrittenWord, aside_spans
from wordpath.result import LEAST_WORD_SECONDS, Word, within

_UNKNOWN_WORD_SECONDS = 0.3  # An unknown word at either end of the text gets this duration.
_MOST_PUSH_SECONDS = 0.005  # Unspoken words may delay the next spoken word by this much.


class Placed(NamedTuple):
    """A word of the text that has been given a stretch of the audio."""

    word: Word
    is_heard: bool  # whether the audio there fits it well


class Method(Protocol):
    """Aligns texts with one family of models."""

    @property
    def speller(self) -> Readable: ...

    def place(self, blocks: Iterable[Floats], written: list[WrittenWord]) -> dict[int, Placed]:
        """Return the words that have a place in the audio, in order, by their indices."""


def without_silent_asides(written: list[WrittenWord], placed: dict[int, Placed]) -> list[int]:
    """Return the indices of the words to keep. An aside stays only if half of it is heard."""
    silent = {
        index
        for span in aside_spans(written)
        if 2 * sum(placed[x].is_heard for x in span if x in placed) < len(span)
        for index in span
    }
    return [index for index in range(len(written)) if index not in silent]


def timed_words(texts: list[WrittenWord], found: list[Word | None], seconds: float) -> list[Word]:
    """Give every word of a text its times. `found` has those that the audio gave, or else None."""
    words: list[Word] = []
    longest_run = 1
    for is_found, group in groupby(range(len(texts)), lambda index: found[index] is not None):
        run = list(group)
        if is_found:
            words += (replace(word, word=texts[i].text) for i in run if (word := found[i]))
        else:
            following = found[run[-1] + 1] if run[-1] + 1 < len(found) else None
            words += _between([texts[i] for i in run], words[-1] if words else None, following)
            longest_run = max(longest_run, len(run))
    least_seconds = min(LEAST_WORD_SECONDS, _MOST_PUSH_SECONDS / longest_run)
    return list(map(_with_phones_inside, within(words, 0.0, seconds, least_seconds)))


def moved(word: Word, seconds: float) -> Word:
    """Return a word and its phones this much later."""
    phones = tuple(replace(x, start=x.start + seconds, end=x.end + seconds) for x in word.phones)
    return replace(word, start=word.start + seconds, end=word.end + seconds, phones=phones)


def _between(run: list[WrittenWord], before: Word | None, after: Word | None) -> Iterator[Word]:
    """Words that the model cannot say share the time between their neighbours. Others get none."""
    unknown = sum(not word.spoken for word in run)
    usual = _UNKNOWN_WORD_SECONDS * unknown
    start = before.end if before else after.start - usual if after else 0.0
    share = ((after.start if after else start + usual) - start) / max(unknown, 1)
    for word in run:
        end = start if word.spoken else start + share
        yield Word(word.text, start, end, 0.0, found=False)
        start = end


def _with_phones_inside(word: Word) -> Word:
    if not word.phones:
        return word
    phones = [replace(word.phones[0], start=word.start), *word.phones[1:]]
    return replace(word, phones=(*phones[:-1], replace(phones[-1], end=word.end)))
