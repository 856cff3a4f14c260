"""Words that have both a written and a spoken form, and the results that either form gives."""

from collections.abc import Iterator, Sequence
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
    return opening_a_sentence(words)


def opening_a_sentence(words: Sequence[WrittenWord]) -> list[WrittenWord]:
    """Return the words with a capital on the first, unless it has one inside, as "iPhone" does."""
    first = [x._replace(text=capitalized(x.text)) if x.text.islower() else x for x in words[:1]]
    return [*first, *words[1:]]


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
