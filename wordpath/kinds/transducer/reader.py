"""Reading words off a transducer's path, in their spoken form and as the model wrote them."""

from dataclasses import dataclass, replace

import numpy as np

from wordpath.attention.words import as_listed
from wordpath.base.arrays import Floats
from wordpath.decoder.viterbi.search import Path
from wordpath.decoder.words.confidence import NO_POSTERIORS, Case
from wordpath.decoder.words.hotword_forms import rewrite
from wordpath.decoder.words.reader import PathReader, PathWords
from wordpath.graphs.runtime.arrays import Records
from wordpath.graphs.runtime.graph import UNKNOWN
from wordpath.lattice.arrays import LatticeArrays
from wordpath.result import Word, within
from wordpath.text.languages import Language
from wordpath.text.scripts import split_punctuation
from wordpath.text.verbalize.plain import plain_words

_UNDETERMINED = Language("und", "und", "Undetermined")  # Its numerals stay as they are.


@dataclass(frozen=True)
class TransducerReader(PathReader):
    """A `PathReader` for paths that hold marks, such as punctuation, which the graph did not read.

    Marks come late and are often in doubt, so they count toward no word's time or confidence.
    """

    language: Language | None = None

    def read(self, path: Path, posteriors: Floats = NO_POSTERIORS) -> PathWords:
        steps, marks = path.steps.copy(), self.graph.tokens.mark_labels
        steps["ilabel"] = [0 if label in marks else label for label in steps["ilabel"].tolist()]
        found = super().read(path._replace(steps=steps), posteriors)
        if not (self._is_written and found.words):
            return found
        # Words that share a frame are put one after another, so that each has a time of its own.
        words = within(found.words, self.start_seconds, np.inf)
        texts = self._written_texts(path.steps)
        said = plain_words(texts, self.language or _UNDETERMINED)
        spoken, written = list[Word](), list[Word]()
        labels = found.spans["olabel"].tolist()
        for word, label, text, plain in zip(words, labels, texts, said, strict=True):
            if label != UNKNOWN and (listed := as_listed(text, word.word)) != text:
                text, plain = listed, [word.word]  # A lexicon spells this word otherwise.
            if plain:
                spoken += rewrite([word], plain)
                written.append(replace(word, word=text))
            elif written:  # A mark on its own, such as a dash, goes with the word before it.
                written[-1] = replace(written[-1], word=f"{written[-1].word} {text}".strip())
        return found._replace(words=spoken, written=written)

    def with_plain_words(self, lattice: LatticeArrays) -> LatticeArrays:
        """Return the lattice with no capitals, and no marks around its words. Numerals stay."""
        if not self._is_written:
            return lattice
        known, index = self.graph.label_of, dict[str, int]()
        texts = (x if x in known else split_punctuation(x)[1].lower() for x in lattice.words)
        numbers = np.array([index.setdefault(text, len(index)) for text in texts], np.int32)
        arcs = lattice.arcs._replace(word=numbers[lattice.arcs.word])
        return replace(lattice, words=list(index), arcs=arcs)

    @property
    def _is_written(self) -> bool:
        """Whether the result has the model's own text. A grammar's words are as it has them."""
        return self.graph.tokens.write_sentences and self.graph.is_word_loop

    def _written_texts(self, steps: Records) -> list[str]:
        """Return the tokens' text for each word. Marks after the end of a word belong to it."""
        tokens, words, labels = self.graph.tokens, list[list[int]](), list[int]()
        for ilabel, olabel in steps[["ilabel", "olabel"]].tolist():
            if ilabel and ilabel != tokens.word_end_label:
                is_trailing = words and not labels and ilabel in tokens.mark_labels
                (words[-1] if is_trailing else labels).append(ilabel)
            if olabel:
                words, labels = [*words, labels], []
        return list(map(tokens.text, words))

    def _case(self, has_lattice: bool) -> Case:
        return "transducer with lattice" if has_lattice and self.graph.has_lm else "transducer"
