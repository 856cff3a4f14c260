"""Counting word errors, for the word error rate."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from rapidfuzz.distance import Levenshtein

from wordpath.text.scripts import MARK, regularized, split_unspaced

_WORD = re.compile(rf"(?:[^\W_]|{MARK})+(?:'[^\W_]+)*")


Split = Callable[[str], list[str]]  # turns a text into the words that are compared


def scored_words(text: str) -> list[str]:
    """Split a text into words for scoring, keeping only letters, digits and inner apostrophes.

    Letters are lower-cased. Where a script has no spaces, each character counts as a word.
    """
    text = regularized(text)
    return [unit for word in _WORD.findall(text.lower()) for unit in split_unspaced(word)]


def normalized_words(text: str) -> list[str]:
    """Split English into words for scoring, after Whisper's normalizer.

    It writes numbers as digits, expands contractions, uses American spelling and drops fillers.
    """
    return str(_english_normalizer()(regularized(text))).split()


@cache
def _english_normalizer() -> Callable[[str], str]:
    from whisper_normalizer.english import EnglishTextNormalizer

    normalizer: Callable[[str], str] = EnglishTextNormalizer()
    return normalizer


@dataclass
class ErrorCounts:
    """Word errors, summed over pairs of a reference and a hypothesis."""

    words: int = 0  # This counts the words of the references.
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0

    def add(self, reference: str, hypothesis: str, split: Split = scored_words) -> None:
        expected = split(reference)
        edits = [edit.tag for edit in Levenshtein.editops(expected, split(hypothesis))]
        self.words += len(expected)
        self.substitutions += edits.count("replace")
        self.deletions += edits.count("delete")
        self.insertions += edits.count("insert")

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def percent(self) -> float:
        """The word error rate in percent."""
        return 100 * self.errors / max(self.words, 1)
