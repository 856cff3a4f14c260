"""What the earlier finals of a recording or a stream mean for the next."""

import math
from collections.abc import Sequence
from typing import Any

from wordpath.attention.forms import WrittenWord
from wordpath.attention.recognition import Context
from wordpath.text.scripts import capitalized, ends_sentence

# In a stream, what follows a longer silence is a new matter, as the next voice command is.
_LIVE_MEMORY_SECONDS = 20.0
_LONGEST_PAUSE_IN_SENTENCE_SECONDS = 4.0


class Discourse:
    """Keeps the text so far as context, and knows whether its last sentence has ended."""

    def __init__(self, live: bool) -> None:
        self._live, self._context = live, Context()
        self._end_seconds, self._is_mid_sentence = 0.0, False
        self._next_is_lower_case = False

    def context(self, start_seconds: float) -> Context:
        """Return the context of speech that starts at this time."""
        return self._context if self._is_within(start_seconds, _LIVE_MEMORY_SECONDS) else Context()

    def joined_on(self, words: Sequence[WrittenWord]) -> list[WrittenWord]:
        """Return the words, with a capital on the first if it starts a sentence."""
        if not words:
            return []
        text, start = words[0].text, words[0].spoken[0].start
        if not (
            self._is_mid_sentence and self._is_within(start, _LONGEST_PAUSE_IN_SENTENCE_SECONDS)
        ):
            return as_sentence(words)
        if self._next_is_lower_case and text[1:] == text[1:].lower() and not _is_i(text):
            text = text.lower()
        return [words[0]._replace(text=text), *words[1:]]

    def add(
        self, context: Context, words: Sequence[WrittenWord], until_seconds: float = math.inf
    ) -> list[WrittenWord]:
        """Take a reading, and return its words up to a cut. `context` must end at that cut.

        The later words will be read again. They tell whether the next reading starts with a name,
        which a model that starts afresh cannot.
        """
        kept = [word for word in words if word.middle_seconds < until_seconds]
        if kept:
            later = words[len(kept) :]
            self._context, self._end_seconds = context, kept[-1].spoken[-1].end
            self._is_mid_sentence = not ends_sentence(kept[-1].text)
            self._next_is_lower_case = bool(later) and later[0].text.islower()
        return kept

    def memory(self) -> Any:
        return self._context, self._end_seconds, self._is_mid_sentence, self._next_is_lower_case

    def recall(self, memory: Any) -> None:
        context, self._end_seconds, self._is_mid_sentence, self._next_is_lower_case = memory
        self._context = Context(*context)

    def _is_within(self, seconds: float, most_pause_seconds: float) -> bool:
        return not self._live or seconds - self._end_seconds <= most_pause_seconds


def as_sentence(words: Sequence[WrittenWord]) -> list[WrittenWord]:
    """Return the words with a capital on the first, unless it has its own, as "iPhone" has."""
    first = [x._replace(text=capitalized(x.text)) if x.text.islower() else x for x in words[:1]]
    return [*first, *words[1:]]


def _is_i(text: str) -> bool:
    return text.rstrip(".,?!").partition("'")[0] == "I"
