"""Cutting an attention model's sentence into words, by its path through the graph and its text."""

import unicodedata
from collections.abc import Container, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from wordpath.decoder.label_sync.search import Output, Sentence
from wordpath.decoder.label_sync.walk import is_punctuation
from wordpath.graphs.runtime.graph import UNKNOWN, Graph
from wordpath.text.scripts import is_unspaced


class Span(NamedTuple):
    """The tokens of one word, with the punctuation around it."""

    first: int
    marks: int  # The punctuation after the word starts at this index.
    end: int
    text: str  # This is what the model wrote, with any space before it.
    word: str | None  # This is the graph's word, or None if the graph let any text through.

    def moved(self, tokens: int) -> "Span":
        return Span(
            self.first + tokens, self.marks + tokens, self.end + tokens, self.text, self.word
        )


class SentenceReader:
    """Reads one sentence, given the exact UTF-8 bytes of each of its tokens."""

    def __init__(self, pieces: Sequence[bytes]) -> None:
        self._pieces = pieces

    def free_spans(self) -> list[Span]:
        """Return the words in order, as the text alone divides them."""
        return self._with_lone_marks_joined(list(self._free_spans(0, len(self._pieces))))

    def spans(
        self, graph: Graph, outputs: Sequence[Output], hotwords: Container[str]
    ) -> list[Span]:
        """Return the words of a path. One of the case-folded `hotwords` is never cut in two."""
        spans, free_from, first = list[Span](), 0, 0
        outputs = [x for x in outputs if x.label < len(graph.words)]
        limits = [*(x.position - 1 for x in outputs[1:]), len(self._pieces)]
        for (label, position), limit in zip(outputs, limits, strict=False):
            end = self._word_end(graph, max(position, first), limit)
            is_spelled = label == UNKNOWN and graph.spells_unknown_words
            spelled = self._text(first, end).strip().casefold()
            if not is_spelled or (spelled in hotwords and is_unspaced(spelled)):
                spans += self._free_spans(free_from, first)
                spans.append(self._span(first, end, None if is_spelled else graph.words[label]))
                free_from = end
            first = end
        if graph.spells_unknown_words:
            spans += self._free_spans(free_from, len(self._pieces))
        return self._with_lone_marks_joined(spans)

    def _word_end(self, graph: Graph, end: int, limit: int) -> int:
        """Return where the word ends whose label was written after `end` tokens.

        Determinization can put a label on any arc of its word, and punctuation is in no word.
        """
        while end < limit and not graph.labels_mark_word_ends and not self._opens_word(end):
            end += 1
        while end < limit and is_punctuation(self._text(end, end + 1)):
            end += 1
        return end

    def _free_spans(self, first: int, end: int) -> Iterator[Span]:
        edges = [first, *filter(self._opens_word, range(first + 1, end)), end]
        return (self._span(a, b, None) for a, b in pairwise(edges) if a < b)

    def _span(self, first: int, end: int, word: str | None) -> Span:
        marks = end
        while marks > first + 1 and is_punctuation(self._text(marks - 1, marks).strip()):
            marks -= 1
        return Span(first, marks, end, self._text(first, end), word)

    def _with_lone_marks_joined(self, spans: list[Span]) -> list[Span]:
        """Add lone punctuation to the word before it. Before any word it is dropped."""
        joined: list[Span] = []
        for span in spans:
            if span.word is not None or not is_punctuation(span.text.strip() or "."):
                joined.append(span)
            elif joined:
                last = joined.pop()
                joined.append(last._replace(end=span.end, text=last.text + span.text))
        return joined

    def _opens_word(self, index: int) -> bool:
        """Return whether a token starts a word. In a script without spaces, most do."""
        if (piece := self._pieces[index])[:1].isspace():
            return True
        if 0x80 <= piece[0] < 0xC0:  # This byte continues an earlier token's character.
            return False
        before = self._text(max(index - 4, 0), index)[-1:]
        own = self._text(index, index + 4)[:1]
        is_letter = bool(own) and unicodedata.category(own)[0] not in "MP"
        return is_letter and (is_unspaced(own) or is_unspaced(before))

    def _text(self, first: int, end: int) -> str:
        return b"".join(self._pieces[first:end]).decode(errors="ignore")


def words_of(sentence: Sentence, graph: Graph) -> list[str]:
    """Return the words that a sentence's path wrote, with unknown ones spelled by their tokens."""
    words = []
    for before, (label, end) in pairwise([Output(0, 0), *sentence.outputs]):
        if label == UNKNOWN and graph.spells_unknown_words:
            words.append(graph.tokens.text(x + 1 for x in sentence.tokens[before.position : end]))
        elif label < len(graph.words):
            words.append(graph.words[label])
    return words
