"""Using the search's words to speed Whisper up, and to stop it when it runs on."""

import re
from collections.abc import Sequence

from rapidfuzz.distance import Levenshtein

_DRAFT_WORDS = 4
# Whisper may hear more than the search did, but a text this much longer can only be a loop.
_MOST_LETTERS_PER_LETTER, _SPARE_LETTERS = 2, 40


class DraftGuide:
    """Guesses that Whisper goes on as the search did, from the same place in the text."""

    def __init__(self, words: Sequence[str]) -> None:
        self._words = [word.lower() for word in words]
        self._most_letters = _MOST_LETTERS_PER_LETTER * len(" ".join(words)) + _SPARE_LETTERS

    def __call__(self, text: str) -> str | None:
        if len(text) > self._most_letters:
            return None
        written = re.findall(r"[\w']+", text.lower())
        place = self._place_after(written)
        draft = " ".join(self._words[place : place + _DRAFT_WORDS]) if place is not None else ""
        if not written or text.endswith((".", "?", "!")):
            draft = draft[:1].upper() + draft[1:]
        return draft and " " + re.sub(r"\bi\b", "I", draft)

    def _place_after(self, written: list[str]) -> int | None:
        """Return how many of the search's words are written, if the last of them agrees."""
        if not written:
            return 0
        places = [i + 1 for i, word in enumerate(self._words) if word == written[-1]]
        return min(
            places, key=lambda x: Levenshtein.distance(written, self._words[:x]), default=None
        )
