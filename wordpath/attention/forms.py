"""Words that have both a written and a spoken form, and the results that either form gives."""

import re
from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import accumulate, groupby, islice
from typing import NamedTuple

from wordpath.decoder.setup import SearchSetup
from wordpath.decoder.words.hotword_forms import as_written, hotword_spans, rewrite
from wordpath.graphs.runtime.graph import Hotwords
from wordpath.result import Word
from wordpath.text.scripts import capitalized, ends_sentence, split_punctuation
from wordpath.text.verbalize.numbers import in_words
from wordpath.text.verbalize.tables import TITLES

_ABBREVIATIONS = {spoken: f"{short.title()}." for short, spoken in TITLES.items() if short != "dr"}
_LEAST_NUMERAL = 10  # smaller numbers are written in words
_LINKS = ("and", "oh", "point")  # These words belong to a number if they stand inside one.
_SCALES = ("hundred", "thousand", "million", "billion", "trillion")
_OTHER_SPELLINGS = {"fourty": 40, "nought": 0}
_CENTURIES = range(17, 21)  # a lower number before another is more likely an hour


class WrittenWord(NamedTuple):
    """A written word, with the spoken words that it stands for."""

    text: str
    spoken: list[Word]

    @property
    def middle_seconds(self) -> float:
        return (self.spoken[0].start + self.spoken[-1].end) / 2


def _closing_marks(text: str) -> str:
    """Return the punctuation after a word. The full stop of a title such as "Mr." is its own."""
    _, core, marks = split_punctuation(text)
    return marks.removeprefix(".") if core in ("Mr", "Mrs", "Ms", "Dr") else marks


def written_by_rule(spoken: list[Word], is_english: bool) -> list[WrittenWord]:
    """Write the search's words as one sentence, with no help from Whisper."""
    texts, remaining = [word.word for word in spoken], iter(spoken)
    forms = plain_forms(texts) if is_english else map(Form, texts)
    words = [WrittenWord(x.text, list(islice(remaining, x.spoken_words))) for x in forms]
    if words and not ends_sentence(last := words[-1].text):
        words[-1] = words[-1]._replace(text=last.removesuffix(".") + ".")
    first = [x._replace(text=capitalized(x.text)) if x.text.islower() else x for x in words[:1]]
    return [*first, *words[1:]]


def paired_forms(written: Sequence[Word], spoken: Sequence[Word]) -> list[WrittenWord]:
    """Give each written word the spoken ones that lie within its time."""
    starts = [word.start for word in written[1:]]
    groups = groupby(spoken if written else (), lambda x: bisect(starts, (x.start + x.end) / 2))
    return [WrittenWord(written[index].word, list(group)) for index, group in groups]


def in_form(words: Sequence[WrittenWord], setup: SearchSetup) -> list[Word]:
    """Return the words in the form that the setup asks for."""
    return (in_written_form if setup.settings.written else in_spoken_form)(words, setup.hotwords)


def in_partial_form(words: Sequence[WrittenWord], setup: SearchSetup) -> list[Word]:
    """Return the words in the form that the setup asks for in partials."""
    form = in_written_form if setup.settings.written_partials else in_spoken_form
    return form(words, setup.hotwords)


def in_spoken_form(words: Sequence[WrittenWord], hotwords: Hotwords | None) -> list[Word]:
    spoken = [each for word in words for each in word.spoken]
    return as_written(spoken, hotwords) if hotwords else spoken


def in_written_form(words: Sequence[WrittenWord], hotwords: Hotwords | None) -> list[Word]:
    """Return a `Word` for each written word. A hotword is written as the user wrote it."""
    written = []
    for group, has_hotword in _groups(words, hotwords):
        if not has_hotword:
            written += rewrite(group[0].spoken, group[0].text.split())
            continue
        first, *rest = in_spoken_form(group, hotwords)
        own = [replace(first, word=split_punctuation(group[0].text)[0] + first.word), *rest]
        marks = _closing_marks(group[-1].text)
        written += [*own[:-1], replace(own[-1], word=own[-1].word.removesuffix(marks[:1]) + marks)]
    return written


def _groups(
    words: Sequence[WrittenWord], hotwords: Hotwords | None
) -> Iterator[tuple[Sequence[WrittenWord], bool]]:
    """Yield each written word alone, except that those which share a hotword stay together."""
    spoken = [each.word for word in words for each in word.spoken]
    spans = list(hotword_spans(spoken, hotwords)) if hotwords else []
    edges = [*accumulate((len(word.spoken) for word in words), initial=0)]
    first = 0
    for end in range(1, len(edges)):
        if not any(span.start < edges[end] < span.stop for span in spans):
            yield words[first:end], any(edges[first] <= x.start < edges[end] for x in spans)
            first = end


class Form(NamedTuple):
    """One written word, and how many spoken words it stands for."""

    text: str
    spoken_words: int = 1


def plain_forms(words: Sequence[str]) -> list[Form]:
    """Write "I" and titles as they are written, and years and numbers from ten up as numerals.

    A run of number words stays in words unless all of it is one number. Half a time or a fraction
    in digits would say something else.
    """
    forms = []
    for is_number, places in groupby(range(len(words)), lambda x: _is_in_number(words, x)):
        run = [words[place] for place in places]
        if is_number and (numeral := _numeral(run)):
            forms.append(Form(numeral, len(run)))
        else:
            forms += (Form(_ABBREVIATIONS.get(x) or re.sub(r"^i(?=$|')", "I", x)) for x in run)
    return forms


def _is_in_number(words: Sequence[str], place: int) -> bool:
    if words[place] not in _LINKS:
        return _is_number_word(words[place])
    neighbours = [*words[max(place - 1, 0) : place], *words[place + 1 : place + 2]]
    return sum(map(_is_number_word, neighbours)) == 2


@cache
def _number_words() -> dict[str, int | None]:
    """Map each word that numbers are said with to its value, or to None if it is an ordinal."""
    numbers = [*range(20), *range(20, 101, 10), 10**3, 10**6, 10**9]
    words: dict[str, int | None] = {in_words(x, "ordinal").split()[-1]: None for x in numbers[1:]}
    return words | {in_words(x).split()[-1]: x for x in numbers} | _OTHER_SPELLINGS


def _stems(word: str) -> list[str]:
    """Split a word at its hyphens, and take the plural's ending off its parts."""
    return [x if x == "seconds" else x.rstrip("s") for x in word.lower().split("-")]


def _is_number_word(word: str) -> bool:
    """Return whether a word is a cardinal or an ordinal."""
    return all(stem in _number_words() for stem in _stems(word))


def _numeral(words: Sequence[str]) -> str | None:
    if (number := _cardinal(words)) >= _LEAST_NUMERAL:
        return f"{number:,}" if number >= 10_000 else str(number)
    century, year = _cardinal(words[:1]), _cardinal(words[1:])
    return f"{century}{year}" if century in _CENTURIES and 10 <= year < 100 else None


def _cardinal(words: Sequence[str]) -> int:
    """Return the whole number that these words say, or else 0. "a hundred" stays in words."""
    if not words or words[0].removesuffix("s") in _SCALES:
        return 0
    number = 0
    for stem in (stem for word in words for stem in _stems(word)):
        if stem == "and" and number >= 10:
            continue
        if (value := _number_words().get(stem)) is None:
            return 0
        if value < 100:  # it needs its places free, and only a unit can follow "twenty"
            last_two = number % 100
            fits = not last_two or (value < 10 and last_two in range(20, 100, 10))
            fits &= bool(value) or not number
        elif value == 100:  # as in "twelve hundred", but not "one thousand twelve hundred"
            count = number % 1000
            fits = number < 100 or 0 < count < 10
            value = (count or 1) * 100 - count
        else:
            count = number % (1000 * value)
            fits = count < value
            value = (count or 1) * value - count
        if not fits:
            return 0
        number += value
    return number if words[-1] != "and" else 0
