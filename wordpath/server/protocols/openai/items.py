"""The words of a Realtime session: their decoding, and the item that gathers those of a turn."""

import math
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from wordpath.attention.languages import OtherLanguageError
from wordpath.attention.recognition import bare_words
from wordpath.audio.samples import SampleBuffer
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.models.vad.detector import WINDOW
from wordpath.result import Result, Word, words_after
from wordpath.server.hints import Choice, Hints, choose
from wordpath.server.service import Service
from wordpath.stream.live import LiveDecoder

_MOST_DRIFT_SECONDS = 0.5  # A final may move a stable word by this much.
_KEPT_SAMPLES = 20 * SAMPLE_RATE  # This is more than an utterance of the default model has.


class Listener:
    """Decodes a session's audio, and hands it to Whisper if its English is a wrong guess."""

    def __init__(self, service: Service, hints: Hints) -> None:
        self._audio, self._done = SampleBuffer(), 0  # No final has covered what follows `_done`.
        self._start(choose(service, hints, {"written": True, "written_partials": True}, live=True))

    def _start(self, choice: Choice) -> None:
        decoder = choice.engine.stream(choice.setup, SAMPLE_RATE)
        assert isinstance(decoder, LiveDecoder)
        self.choice, self.decoder, self._start_seconds = choice, decoder, self._done / SAMPLE_RATE

    def accept(self, samples: Floats, partials: bool, ends: bool) -> list[Result]:
        """Decode whole windows of the voice detector. If it `ends`, so does their utterance."""
        self._done = max(self._done, self._audio.end - _KEPT_SAMPLES) // WINDOW * WINDOW
        self._audio.release_before(self._done)
        self._audio.append(samples)
        try:
            results = self._decoded(samples, partials, ends)
        except OtherLanguageError:
            assert self.choice.corrected
            self._start(self.choice.corrected())
            results = self._decoded(self._audio.between(self._done, self._audio.end), False, ends)
        for final in (x for x in results if x.is_final and x.words):
            self._done = min(round(final.words[-1].end * SAMPLE_RATE) + WINDOW, self._audio.end)
        return results

    def _decoded(self, samples: Floats, partials: bool, ends: bool) -> list[Result]:
        results, shift = self.decoder.accept(samples, partials), self._start_seconds
        return [
            replace(
                x, words=[replace(y, start=y.start + shift, end=y.end + shift) for y in x.words]
            )
            for x in results + (self.decoder.end_utterance() if ends else [])
        ]


def new_id(prefix: str) -> str:
    return f"{prefix}_{secrets.token_hex(10)}"


@dataclass
class Item:
    """The speech of one turn, which has yet to be committed."""

    start: int  # This is its position in the session's audio.
    id: str = field(default_factory=lambda: new_id("item"))
    finals: list[Result] = field(default_factory=list)
    sent_text: str = ""
    last_sent: Word | None = None

    def unsent(self, words: Sequence[Word]) -> list[Word]:
        """Return the words that follow the last delta."""
        if (last := self.last_sent) is None:
            return list(words)
        drifts = [
            (abs(word.start - last.start), place)
            for place, word in enumerate(words, 1)
            if bare_words(word.word) == bare_words(last.word)
        ]
        drift, count = min(drifts, default=(math.inf, 0))
        return list(words[count:]) if drift < _MOST_DRIFT_SECONDS else words_after(words, last.end)
