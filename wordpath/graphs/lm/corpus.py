"""The reader that turns plain text into word ids."""

import os
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, count, islice
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Ints
from wordpath.base.errors import InputError, WordpathWarning
from wordpath.base.files import PathLike
from wordpath.graphs.lm.ngram import SENTENCE_END, SENTENCE_START, UNKNOWN_WORD
from wordpath.text.files import text_blocks
from wordpath.text.scripts import ends_sentence, regularized, split_unspaced, without_escapes
from wordpath.text.verbalize.words import in_context, is_shortened, said

TextSource = PathLike | Iterable[str]  # a file, or sentences

MAX_CORPUS_WORDS = 200_000_000

_LONGEST_UNSPACED_WORD = 5

UNKNOWN, START, END = range(3)

_ARPA_START = re.compile(r"^\\data\\\s+ngram\s+1\s*=", re.MULTILINE)


class Corpus(NamedTuple):
    """A text as word ids, with its vocabulary."""

    vocabulary: tuple[str, ...]  # <unk>, <s> and </s>, then the words as they first appear
    text: Ints  # every sentence between its START and END; none is empty


def read_corpus(source: TextSource, normalize: bool) -> Corpus:
    """Read a text as word ids. A sentence ends with its line, or at <s> or </s>.

    See `train_lm` for the meaning of `normalize`.
    """
    name = str(source) if isinstance(source, str | os.PathLike) else "The text"
    numbers: dict[str, int] = defaultdict(count(END + 1).__next__)
    numbers |= {UNKNOWN_WORD: UNKNOWN, SENTENCE_START: START, SENTENCE_END: END}
    spoken = _SpokenWords()
    parts, size = [np.array([END], np.int32)], 0
    for block in _blocks(source):
        if not size and _ARPA_START.search(block):
            raise InputError(f"{name} is a language model. Give plain text, a sentence a line.")
        block = regularized(without_escapes(block))
        words = block.replace("\n", f" {SENTENCE_END} ").split()
        if normalize:
            words = list(chain.from_iterable(map(spoken.__getitem__, in_context(words))))
        parts.append(np.fromiter(map(numbers.__getitem__, words), np.int32, len(words)))
        if (size := size + len(words)) > MAX_CORPUS_WORDS:
            raise InputError(
                f"{name} is over the limit of {MAX_CORPUS_WORDS:,} words. Train a model on each "
                "part of it, and join them with `wordpath lm mix`."
            )
    corpus = Corpus(tuple(numbers), _marked(np.concatenate([*parts, parts[0]])))
    if not len(corpus.text):
        raise InputError(f"{name} has no words. Give plain text, a sentence a line.")
    if not normalize:
        _warn_of_punctuation(corpus, name)
    if signs := [*spoken.unsaid]:
        warnings.warn(
            f"{name} has {len(signs):,} different signs with no spoken form, which are left out: "
            f"{', '.join(map(repr, signs[:10]))}. If they are said, write them as words.",
            WordpathWarning,
            stacklevel=3,
        )
    return corpus


def _blocks(source: TextSource) -> Iterator[str]:
    if isinstance(source, str | os.PathLike):
        yield from text_blocks(source)
    else:
        sentences = iter(source)
        while some := list(islice(sentences, 10_000)):
            yield "\n".join(some) + "\n"


def _marked(words: Ints) -> Ints:
    """Turn each run of sentence marks into END, START. `words` must begin and end with a mark."""
    is_mark = (words == START) | (words == END)
    words = words[~is_mark | ~np.append(False, is_mark[:-1])]
    marks = np.flatnonzero((words == START) | (words == END))
    words[marks] = START
    return np.insert(words, marks, END)[1:-1]


class _SpokenWords(dict[str, list[str]]):
    """A cache that maps each written word to its normalized, spoken words."""

    def __init__(self) -> None:
        self.unsaid: dict[str, None] = {}  # the signs that have no spoken form, in order

    def __missing__(self, written: str) -> list[str]:
        if written in (UNKNOWN_WORD, SENTENCE_START, SENTENCE_END):
            return [written]
        reading = said(written)[0]
        words = [word.lower() for word in reading if any(map(str.isalpha, word))]
        self.unsaid |= dict.fromkeys(word for word in reading if word.lower() not in words)
        words = [x for word in words for x in _segmented(word)]
        self[written] = words = words + [SENTENCE_END] * (
            ends_sentence(written) and not is_shortened(written)
        )
        return words


def _segmented(word: str) -> list[str]:
    """Split a run of Chinese or Japanese into characters if it is too long to be one word."""
    units = split_unspaced(word)
    return units if len(units) > _LONGEST_UNSPACED_WORD else [word]


def _warn_of_punctuation(corpus: Corpus, name: str) -> None:
    # Full stops are not counted, because letters are often written "a." in transcripts.
    punctuated = [word for word in corpus.vocabulary if len(word) > 1 and word[-1] in ',;:?!"']
    if len(punctuated) > len(corpus.vocabulary) / 50:
        warnings.warn(
            f"{name} has punctuation, so {punctuated[0]!r} counts as a word of its own. "
            "For words as they are said, use --normalize.",
            WordpathWarning,
            stacklevel=4,
        )
