"""Partials that Whisper corrects while the person is still speaking."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import takewhile

from wordpath.attention.driver import SUSPECT_CONFIDENCE
from wordpath.attention.forms import WrittenWord, in_partial_form
from wordpath.attention.recognition import bare_words
from wordpath.base.stopping import Background
from wordpath.decoder.results import with_words
from wordpath.decoder.setup import SearchSetup
from wordpath.decoder.utterance import Utterance
from wordpath.result import Result, Word, within, words_after
from wordpath.stream.finishing import Partial, Spare

# It is given the utterance so far, the words that must stay, and the rest of the last reading.
Read = Callable[[Utterance, Sequence[WrittenWord], Sequence[WrittenWord]], list[WrittenWord]]

_LEAST_READ_SECONDS = 1.0  # An utterance starts half a second before its voice.
_LEAST_STEP_SECONDS = 0.35  # Two readings start at least this far apart.
_CUT_OFF_SECONDS = 0.1  # A word that ends this near the end of a reading may not be whole.
_BUSY_SECONDS = 5.0  # A stream that has had no spare time for this long does without Whisper.
# A word is stable once two readings in a row agree up to it, and enough audio has followed it.
# A doubtful word needs more, because the final is more likely to change it.
_LEAST_AHEAD_SECONDS, _AHEAD_SECONDS_PER_DOUBT = 0.5, 4.0


class Captions:
    """Makes each partial of three parts: stable words, Whisper's other words, and the search's.

    Times are in seconds from the start of the stream.
    """

    def __init__(self, setup: SearchSetup) -> None:
        self.setup, self._start = setup, 0.0
        self._stable: list[Word] = []  # They are in the form in which they were first shown.
        self._confirmed: list[WrittenWord] = []  # These are the stable words as Whisper wrote them.
        self._unconfirmed: list[WrittenWord] = []  # This is the rest of its latest reading.
        self._asked = self._read_until = self._rested = -math.inf
        self._reading: tuple[Background[list[WrittenWord]], Utterance] | None = None

    def revise(self, partial: Partial, read: Read) -> Result:
        """Return the partial as it is to be shown. If there is time, Whisper starts to read again.

        It reads on another thread, so that the search's newest words never wait for it.
        """
        self._move_to(partial.start_seconds)
        now = partial.end_seconds
        self._collect()
        if partial.spare:
            self._rested = now
            due = max(self._asked + _LEAST_STEP_SECONDS, self._start + _LEAST_READ_SECONDS)
            if now >= due and not self._reading:
                self._read_again(partial.utterance(), read, partial.spare, now)
        if now - self._rested > _BUSY_SECONDS:
            words = self._without_whisper(partial.result.words)
        else:
            words = self._with_whisper(partial.result.words)
        later = within([replace(x, stable=False) for x in words], self._stable_until, now)
        return with_words(partial.result, self._stable + later, self.setup)

    def take(self, reading: Sequence[WrittenWord], utterance: Utterance) -> None:
        """Take a reading of the utterance so far, and make stable what it confirms."""
        self._move_to(utterance.start_seconds)
        self._read_until = utterance.end_seconds
        count = len(self._confirmed)
        if _bare(reading[:count]) == _bare(self._confirmed):
            new = list(reading[count:])
        else:
            new = [x for x in reading if x.middle_seconds > self._stable_until]
        pairs = zip(new[:-1], _bare(self._unconfirmed), strict=False)
        agreed = takewhile(lambda pair: bare_words(pair[0].text) == pair[1], pairs)
        ripe = list(takewhile(self._is_ripe, (word for word, _ in agreed)))
        self._confirm(ripe, in_partial_form(ripe, self.setup))
        self._unconfirmed = new[len(ripe) :]

    def stop_reading(self) -> None:
        """Give up the reading that is under way, if there is one."""
        if self._reading:
            self._reading[0].stop.set()
        self._reading = None

    def _read_again(self, utterance: Utterance, read: Read, spare: Spare, now: float) -> None:
        if utterance.end_seconds > self._read_until:  # In a pause it does not grow.
            draft = tuple(self._confirmed), tuple(self._unconfirmed)
            self._asked, self._reading = now, (spare(lambda: read(utterance, *draft)), utterance)

    def _collect(self) -> None:
        if self._reading and self._reading[0].outcome.done():
            (work, utterance), self._reading = self._reading, None
            if reading := work.outcome.result():
                self.take(reading, utterance)

    def _is_ripe(self, word: WrittenWord) -> bool:
        doubt = 1 - min(each.confidence for each in word.spoken)
        ahead_seconds = self._read_until - word.spoken[-1].end
        return ahead_seconds >= _LEAST_AHEAD_SECONDS + _AHEAD_SECONDS_PER_DOUBT * doubt

    def _with_whisper(self, searched: list[Word]) -> list[Word]:
        """Return the unstable words. The search gives those that Whisper has not heard whole."""
        words, until = in_partial_form(self._unconfirmed, self.setup), self._read_until
        whole = [x for x in words if x.end < until - _CUT_OFF_SECONDS]
        # Whisper may complete a phrase that it expects, before the rest has been said.
        while whole and whole[-1].confidence <= SUSPECT_CONFIDENCE:
            whole.pop()
        until = min([until - _CUT_OFF_SECONDS, *(x.start for x in words[len(whole) :])])
        newest = words_after(searched, max([until, self._stable_until, *(x.end for x in whole)]))
        return whole + _without_echo(self._stable + whole, newest)

    def _without_whisper(self, searched: list[Word]) -> list[Word]:
        """Take the search's word for what is stable, and return its other words."""
        words, self._unconfirmed = words_after(searched, self._stable_until), []
        settled = list(takewhile(lambda word: word.stable, words))
        self._confirm([WrittenWord(x.word, [x]) for x in settled], settled)
        return words[len(settled) :]

    def _confirm(self, written: Sequence[WrittenWord], shown: list[Word]) -> None:
        self._confirmed += written
        self._stable += within(shown, self._stable_until, math.inf)

    @property
    def _stable_until(self) -> float:
        return self._stable[-1].end if self._stable else self._start

    def _move_to(self, start: float) -> None:
        """Drop what a final has covered. The words after a cut stay as they were shown."""
        if start != self._start:
            self.stop_reading()
            self._start, self._stable = start, words_after(self._stable, start)
            self._confirmed, self._unconfirmed = (
                [x for x in words if x.middle_seconds > start]
                for words in (self._confirmed, self._unconfirmed)
            )


def _bare(words: Sequence[WrittenWord]) -> list[tuple[str, ...]]:
    return [bare_words(word.text) for word in words]


def _without_echo(shown: Sequence[Word], newest: list[Word]) -> list[Word]:
    """Leave out the first of the newest words where they repeat the last that are shown.

    Whisper's last words have rough times, so the search may have the same ones a little later.
    """
    last, first = ([bare_words(x.word) for x in each] for each in (shown[-len(newest) :], newest))
    counts = (count for count in range(1, len(first) + 1) if first[:count] == last[-count:])
    return newest[max(counts, default=0) :]
