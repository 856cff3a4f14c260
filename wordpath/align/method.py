"""What the ways of aligning have in common."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

from wordpath.base.arrays import Floats
from wordpath.graphs.per_call.grammar import Readable
from wordpath.graphs.per_call.transcript import WrittenWord
from wordpath.result import Word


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
