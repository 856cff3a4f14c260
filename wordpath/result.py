"""What decoding returns."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING

from wordpath.lattice.alternatives import Alternative

if TYPE_CHECKING:
    from wordpath.lattice.lattice import Lattice

_LEAST_WORD_SECONDS = 0.001


@dataclass(frozen=True, slots=True)
class Phone:
    phone: str
    start: float
    end: float


@dataclass(frozen=True, slots=True)
class Word:
    word: str
    start: float
    """Seconds from the start of the input."""
    end: float
    confidence: float
    """The probability that it is right. From alignment, only how well the scores fit it."""
    stable: bool = True
    """In a partial, whether later partials will keep the word. The final can still differ."""
    phones: tuple[Phone, ...] = ()
    """From alignment with an HMM model."""


def within(words: list[Word], start: float, end: float) -> list[Word]:
    """The words in order and inside the audio, even those that the model put in the padding."""
    fitted = []
    for index, word in enumerate(words):
        latest_end = end - (len(words) - 1 - index) * _LEAST_WORD_SECONDS
        word_start = max(start, min(word.start, latest_end - _LEAST_WORD_SECONDS))
        start = min(max(word.end, word_start + _LEAST_WORD_SECONDS), latest_end)
        fitted.append(replace(word, start=word_start, end=start))
    return fitted


@dataclass(frozen=True, slots=True)
class Result:
    text: str
    words: list[Word]
    _: KW_ONLY
    is_final: bool = True
    rejected: bool = False
    """With a grammar: there was speech, but not in the grammar. The result is then empty."""
    mismatch: float | None = None
    """With a grammar: how badly its best sentence fits, which `reject_threshold` is held to."""
    slots: Mapping[str, str] = field(default_factory=dict)
    """With a JSGF grammar: for each tag on the path, the words that it covers."""
    alternatives: list[Alternative] = field(default_factory=list)
    """With `nbest`: the best different sentences. The first is the result's own."""
    lattice: "Lattice | None" = field(default=None, compare=False)
    """With `lattice=True`."""
