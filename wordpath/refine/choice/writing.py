"""The written form of the chosen words: Whisper's own, and a fitting one for the search's."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, islice
from typing import NamedTuple

from wordpath.decoder.words.hotword_forms import as_written, hotword_spans, rewrite
from wordpath.graphs.runtime.overlays import Hotwords
from wordpath.output.written import Form, plain_forms
from wordpath.result import Word
from wordpath.text.punctuation import capitalized, ends_sentence, split_punctuation


class WrittenWord(NamedTuple):
    """A written word, with the spoken words that it stands for."""

    text: str
    spoken: list[Word]
    is_agreed: bool = False  # whether both models heard it


class Writer:
    """Collects written words in order, and repairs the seams between Whisper's and the search's.

    `is_name` tells whether a word has a capital even inside a sentence. `mid_sentence` says that
    the text before these words left its sentence open.
    """

    def __init__(
        self, is_name: Callable[[str], bool] = lambda word: True, mid_sentence: bool = False
    ) -> None:
        self.words: list[WrittenWord] = []
        self._is_name = is_name
        self._opens_sentence = not mid_sentence  # whether the next word does
        self._opened_early = mid_sentence  # whether other words took that place from Whisper's
        self._follows_unit = False  # if so, Whisper has seen to the next word's capital itself

    def add_unit(self, text: str, spoken: list[Word], is_agreed: bool = False) -> None:
        """Add one of Whisper's written words."""
        core = split_punctuation(text)[1]
        if self._opened_early and core.capitalize() == core and not self._is_name(core):
            text = text.lower()
        self._opens_sentence &= not self._follows_unit
        self._add(WrittenWord(text, spoken, is_agreed))
        self._follows_unit = True

    def add_forms(
        self,
        forms: Sequence[Form],
        spoken: list[Word],
        replaced: Sequence[str],
        joins_previous: bool,
    ) -> None:
        """Add the search's words in place of Whisper's `replaced`, whose punctuation they take."""
        self._follows_unit = False
        before = split_punctuation(replaced[0])[0] if replaced else ""
        after = _closing_marks(replaced[-1]) if replaced else ""
        if not forms:
            if ends_sentence(f"word{after}"):
                self.end_sentence(after)
            return
        if joins_previous and self.words:
            after = _closing_marks(self.words[-1].text)
            self._remark("")
        opened_early, remaining = self._opens_sentence and not (replaced or after), iter(spoken)
        for index, form in enumerate(forms):
            text = before * (index == 0) + form.text
            text = text.removesuffix(after[:1]) + after if index == len(forms) - 1 else text
            self._add(WrittenWord(text, list(islice(remaining, form.spoken_words))))
        self._opened_early = opened_early

    def end_sentence(self, marks: str = ".") -> None:
        """Close the last word's sentence, unless it is closed already."""
        if self.words and not self._opens_sentence:
            self._remark(marks)

    def _remark(self, marks: str) -> None:
        """Replace the punctuation after the last word."""
        text = self.words[-1].text
        text = text.removesuffix(_closing_marks(text)).removesuffix(marks[:1]) + marks
        self.words[-1] = self.words[-1]._replace(text=text)
        self._opens_sentence = ends_sentence(f"word{marks}")

    def _add(self, word: WrittenWord) -> None:
        text = capitalized(word.text) if self._opens_sentence and word.text.islower() else word.text
        self.words.append(word._replace(text=text))
        self._opens_sentence, self._opened_early = ends_sentence(text), False


def _closing_marks(text: str) -> str:
    """Return the punctuation after a word. The full stop of a title such as "Mr." is its own."""
    _, core, marks = split_punctuation(text)
    return marks.removeprefix(".") if core in ("Mr", "Mrs", "Ms", "Dr") else marks


def written_by_rule(spoken: list[Word], hotwords: Hotwords | None, is_english: bool) -> list[Word]:
    """Write the search's words as one sentence, with no help from Whisper."""
    writer, texts = Writer(), [word.word for word in spoken]
    writer.add_forms(
        plain_forms(texts) if is_english else list(map(Form, texts)), spoken, [], False
    )
    writer.end_sentence()
    return in_written_form(writer.words, hotwords)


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
