"""The word that stands for speech which a grammar does not spell out."""

from collections.abc import Iterable
from itertools import pairwise

FILLER = "[unk]"  # Vosk writes it this way.


def with_fillers_merged(words: Iterable[str]) -> list[str]:
    """Return the words with each run of fillers written once."""
    return [word for before, word in pairwise(["", *words]) if not before == word == FILLER]
