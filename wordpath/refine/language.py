"""Noticing that an English model is being given another language."""

import math
from collections.abc import Mapping

from wordpath.audio.levels import clear_voice_seconds
from wordpath.base.errors import warn
from wordpath.refine.refiner import Refined
from wordpath.text.languages import ENGLISH, find_language

_LEAST_LOG_ODDS = math.log(20)  # of another language against English
# Whisper may take accented English for the speaker's own language. The two models then still
# agree on many words, which they do not when the speech is really foreign.
_MOST_AGREED_SHARE = 0.3
_LEAST_VOICE_SECONDS = 1.5


class LanguageWatch:
    """Warns once, for one recording or stream, when its speech is clearly not English."""

    def __init__(self, is_on: bool) -> None:
        self._is_on = is_on
        self._foreign_seconds = 0.0  # of voice, since the last passage that may have been English

    def hear(self, refined: Refined) -> None:
        passage, code = refined.passage, _foreign(refined.language_log_probs)
        is_disputed = refined.agreed_words <= _MOST_AGREED_SHARE * len(passage.words)
        if not (self._is_on and is_disputed and code):
            self._foreign_seconds = 0.0
            return
        self._foreign_seconds += clear_voice_seconds(passage.voice, passage.frame_seconds)
        if self._foreign_seconds >= _LEAST_VOICE_SECONDS:
            self._is_on = False
            warn(
                f"This sounds like {find_language(code).name}, and the model knows only English. "
                f"Add `--language {code}`, or `--language auto`."
            )


def _foreign(log_probs: Mapping[str, float]) -> str | None:
    """Return the code of the likeliest language, if it is far likelier than English."""
    code = max(log_probs, key=log_probs.__getitem__)
    return code if log_probs[code] - log_probs[ENGLISH.code] >= _LEAST_LOG_ODDS else None
