"""What decoding returns."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field


@dataclass(frozen=True, slots=True)
class Word:
    word: str
    start: float
    """Seconds from the start of the input."""
    end: float
    confidence: float
    """From 0 to 1: the product of its tokens' posteriors. It ranks words; it is not calibrated."""
    stable: bool = True
    """In a partial, whether later partials will keep the word. The final can still differ."""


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
