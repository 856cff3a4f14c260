"""The results that decoding and alignment return."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING

from wordpath.base.pickles import pickled_by_name
from wordpath.lattice.alternatives import Alternative

if TYPE_CHECKING:
    from wordpath.lattice.lattice import Lattice

LEAST_WORD_SECONDS = 0.001


@pickled_by_name
@dataclass(frozen=True, slots=True)
class Phone:
    """One phone of an aligned word, with its times."""

    phone: str
    """The name of the phone."""
    start: float
    """The time at which the phone starts, in seconds from the start of the input."""
    end: float
    """The time at which the phone ends, in seconds from the start of the input."""


@pickled_by_name
@dataclass(frozen=True, slots=True)
class Word:
    """One recognized or aligned word, with its times and its confidence."""

    word: str
    """The text of the word."""
    start: float
    """The time at which the word starts, in seconds from the start of the input."""
    end: float
    """The time at which the word ends, in seconds from the start of the input."""
    confidence: float
    """The probability that the word is right.

    Alignment is given the words, so there it only measures how well the audio fits the word.
    """
    stable: bool = True
    """Whether later partial results will keep the word. The final result can still differ.

    It is always true in a final result.
    """
    phones: tuple[Phone, ...] = ()
    """The phones of the word. Only alignment with an HMM model fills them in."""
    found: bool = True
    """Whether the word is in the audio. Only alignment gives words that are not."""
    speaker: str | None = None
    """Who said the word: "1", "2" and so on, in order of first speech.

    It is None in partial results, and unless speakers were asked for.
    """
    language: str | None = None
    """The ISO 639 code of the word's language. It is set in finals, if the model is Whisper."""


def within(
    words: list[Word], start: float, end: float, least_seconds: float = LEAST_WORD_SECONDS
) -> list[Word]:
    """Return the words with their times moved inside [`start`, `end`], without overlaps.

    This is needed because a model can place words in the padding around the audio.
    """
    fitted = []
    for index, word in enumerate(words):
        latest_end = end - (len(words) - 1 - index) * least_seconds
        word_start = max(start, min(word.start, latest_end - least_seconds))
        start = min(max(word.end, word_start + least_seconds), latest_end)
        fitted.append(replace(word, start=word_start, end=start))
    return fitted


def words_after(words: Sequence[Word], seconds: float) -> list[Word]:
    """Return the words whose middles are later than a time."""
    return [word for word in words if word.start + word.end > 2 * seconds]


@pickled_by_name
@dataclass(frozen=True, slots=True)
class Result:
    """The transcript of a recording, or of one utterance of a stream."""

    text: str
    """The words joined by spaces, except in scripts that are written without spaces."""
    words: list[Word]
    """The words in order of time."""
    _: KW_ONLY
    is_final: bool = True
    """Whether the result is final. It is false for a stream's partial results."""
    rejected: bool = False
    """Whether there was speech that the grammar does not accept. The result is then empty."""
    mismatch: float | None = None
    """How badly the grammar's best sentence fits the audio, or None without a grammar.

    Speech is rejected if this exceeds `reject_threshold`, or is infinite because the best path
    completes no sentence.
    """
    slots: Mapping[str, str] = field(default_factory=dict)
    """The words that each tag of a JSGF grammar covers, for the tags on the best path.

    A tag of the form `{name=value}` gives its value in place of the words.
    """
    alternatives: list[Alternative] = field(default_factory=list)
    """The best distinct sentences, if the option `nbest` is set. The first is this result's."""
    lattice: "Lattice | None" = field(default=None, compare=False)
    """The word lattice, if the option `lattice` is true."""
    language: str | None = None
    """The ISO 639 code of the language that the text is in, if the model is Whisper.

    Each final has one language. A whole recording has the one in which most is spoken.
    """


def with_speakers(result: Result, voices: Iterable[int], numbers: dict[int, str]) -> Result:
    """Give each word the speaker of its voice. A voice that `numbers` lacks gets the next one."""
    words = [
        replace(word, speaker=numbers.setdefault(voice, str(len(numbers) + 1)))
        for word, voice in zip(result.words, voices, strict=False)
    ]
    return replace(result, words=words)
