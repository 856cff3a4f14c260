"""The first pass: a running guess at the current utterance. No final depends on it."""

import numpy as np

from wordpath.base.arrays import SAMPLE_RATE
from wordpath.decoder.setup import SearchSetup
from wordpath.decoder.viterbi.search import Search
from wordpath.models.interfaces import Model, PartialScorer
from wordpath.result import Result
from wordpath.stream.passes.interfaces import CurrentUtterance

# Each chunk scores the look-ahead again, so short ones are made only with CPU time to spare.
_CHUNK_SECONDS, _SHORT_CHUNK_SECONDS = 1.2, 0.18


class FirstPass:
    """Makes partials by scoring and searching the current utterance chunk by chunk."""

    def __init__(self, model: Model, scorer: PartialScorer) -> None:
        self._scorer, self._hop = scorer, model.hop
        self._settled = model.no_frames()  # this utterance's scores that will not change
        self._start = self._scored = 0  # positions in the stream
        self._closed: int | None = None  # where the voice ended, if a partial has shown that
        self._search: Search | None = None
        self._setup: SearchSetup | None = None

    def update(self, current: CurrentUtterance, start: int, is_rested: bool) -> Result | None:
        """Return a partial of the utterance that began at `start`, or None if none is due.

        One is due when a chunk is full. If the stream `is_rested`, a short chunk is enough, and so
        is the end of the voice.
        All pending audio is scored as one chunk, so catching up costs less than keeping up.
        """
        audio, setup, has_stopped = current.audio, current.setup, current.end > current.voice_end
        if start != self._start:
            self._scorer.rewind(len(self._settled) - (start - self._start) // self._hop)
            self._start = self._scored = start
            self._settled, self._search, self._closed = self._settled[:0], None, None
        chunk_seconds = _SHORT_CHUNK_SECONDS if is_rested else _CHUNK_SECONDS
        is_full = audio.end - self._scored >= chunk_seconds * SAMPLE_RATE
        if self._closed == current.voice_end or not (is_full or (is_rested and has_stopped)):
            return None
        settled, tentative = self._scorer.advance(audio.between(start, audio.end))
        self._scored, self._closed = audio.end, current.voice_end if has_stopped else None
        if self._search is None or setup is not self._setup:
            self._search, self._setup = setup.start(current.history), setup
            self._search.advance(self._settled)
        self._search.advance(settled)
        self._settled = np.concatenate([self._settled, settled])
        ahead = self._search.fork()
        ahead.advance(tentative)
        if has_stopped:
            ahead.end_word()
        log_probs = np.concatenate([self._settled, tentative])
        return setup.partial(ahead, log_probs, start / SAMPLE_RATE, self._search.settled_words())
