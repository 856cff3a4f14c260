"""The first pass: a running guess at the current utterance. No final depends on it."""

import numpy as np

from wordpath.base.arrays import SAMPLE_RATE
from wordpath.decoder.setup import SearchSetup
from wordpath.decoder.viterbi.search import Search
from wordpath.models.interfaces import Model
from wordpath.models.windowed import WindowScorer
from wordpath.result import Result
from wordpath.stream.passes.interfaces import CurrentUtterance

CHUNK_SECONDS = 1.2  # each chunk scores the look-ahead again, so shorter ones cost more


class FirstPass:
    """Makes partials by scoring and searching the current utterance chunk by chunk."""

    def __init__(self, model: Model) -> None:
        self._scorer = model.partial_scorer() or WindowScorer(model)
        self._hop = model.hop
        self._settled = model.no_frames()  # this utterance's scores that will not change
        self._start = self._scored = 0  # positions in the stream
        self._search: Search | None = None
        self._setup: SearchSetup | None = None

    def update(self, current: CurrentUtterance, start: int) -> Result | None:
        """Return a partial of the utterance that began at `start`, or None if none is due.

        One is due when there is new speech, and either a chunk is full or the speaker has paused.
        All pending audio is scored as one chunk, so catching up costs less than keeping up.
        """
        audio, setup, paused = current.audio, current.setup, current.paused
        if start != self._start:
            self._scorer.rewind(len(self._settled) - (start - self._start) // self._hop)
            self._start = self._scored = start
            self._settled, self._search = self._settled[:0], None
        chunk_is_full = audio.end - self._scored >= CHUNK_SECONDS * SAMPLE_RATE
        if self._scored >= current.voice_end or not (chunk_is_full or paused):
            return None
        settled, tentative = self._scorer.advance(audio.between(self._scored, audio.end))
        self._scored = audio.end
        if self._search is None or setup is not self._setup:
            self._search, self._setup = setup.start(current.history), setup
            self._search.advance(self._settled)
        self._search.advance(settled)
        self._settled = np.concatenate([self._settled, settled])
        ahead = self._search.fork()
        ahead.advance(tentative)
        if paused:
            ahead.end_word()
        log_probs = np.concatenate([self._settled, tentative])
        return setup.partial(ahead, log_probs, start / SAMPLE_RATE, self._search.settled_words())
