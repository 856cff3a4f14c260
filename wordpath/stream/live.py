"""The state of one source of live audio, and the CPU time that it has to spare."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from wordpath.audio.samples import Audio, Converter
from wordpath.base.arrays import Floats
from wordpath.base.errors import WordpathError
from wordpath.base.stopping import Background
from wordpath.decoder.results import Hypothesis
from wordpath.decoder.setup import SearchSetup
from wordpath.models.runtime import Runtime
from wordpath.result import Result
from wordpath.stream.passes import Partials
from wordpath.stream.utterances import Utterances

T = TypeVar("T")

NOTHING = Result("", [], is_final=False)
FINISHED = "This stream is finished. Make another with Recognizer.stream()."

# A shorter wait, as a share of the audio that arrives after it, may be the caller's overhead.
_LEAST_WAIT_SHARE = 0.5
# Between two optional partials, a stream rests for this long and for this share of the last's time.
_LEAST_REST_SECONDS, _REST_SHARE = 0.04, 0.25
_MOST_UNDRAWN_SECONDS = 3.0  # A partial waits for a core until this much audio has come.
_LEAST_LIVE_WAITS = 3  # Fewer waits may be chance, even in a stream that is fed from a file.


class LiveDecoder:
    """Turns pieces of audio into partials and finals. Use it from one thread at a time."""

    def __init__(
        self, converter: Converter, utterances: Utterances, first_pass: Partials, runtime: Runtime
    ) -> None:
        self._converter, self._utterances, self._first_pass = converter, utterances, first_pass
        self._shown = NOTHING  # the last partial returned for the current utterance
        # This is the first pass's latest partial, after the position at which its utterance starts.
        self._searched: tuple[int, Hypothesis] | None = None
        self._slack = Slack(runtime)
        self.partials_are_free = first_pass.are_free
        self._finished = False

    @property
    def in_utterance(self) -> bool:
        """Whether speech has begun that no final has covered yet."""
        return self._utterances.start is not None

    def accept(self, samples: Audio, partials: bool) -> list[Result]:
        """Return the finals that the samples complete, and then the partial if it has changed."""
        if self._finished:
            raise WordpathError(FINISHED)
        seconds_before = self._converter.received_seconds
        converted = self._converter.convert(samples)
        with self._slack.working(self._converter.received_seconds - seconds_before):
            return self._decode(converted, partials)

    def _decode(self, samples: Floats, partials: bool) -> list[Result]:
        utterances = self._utterances
        start = utterances.start
        results = utterances.accept(samples)
        if results:
            self._shown = NOTHING
        # An optional partial must hold back neither a final nor the work on one.
        is_rested = self._slack.is_rested and not (results or utterances.has_work_ahead)
        partial = self._partial(is_rested) if partials else None
        if self._slack.was_spare and not (results or partial):
            utterances.work_ahead()
            # That step, or work on another thread, may have improved the partial. In a pause the
            # first pass makes no new one, so its last words get their spare time here.
            if partials:
                partial = self._partial(False) or self._revised(is_rested and utterances.paused)
        # An utterance can end with no words, and then its partial must be withdrawn.
        partial = partial or (self._shown if utterances.start == start else NOTHING)
        if partial != self._shown:
            self._shown = partial
            results.append(partial)
        return results

    def end_utterance(self) -> list[Result]:
        """End the current utterance now, and return its final. More audio may follow."""
        self._shown = NOTHING
        return self._utterances.end_now()

    def finish(self) -> list[Result]:
        """End the audio, and return the finals that remain."""
        if self._finished:
            return []
        self._finished = True
        return self._utterances.accept(self._converter.flush()) + self._utterances.finish()

    def change_setup(self, setup: SearchSetup) -> None:
        """Search with another setup for every final that has not been returned yet."""
        self._utterances.setup = setup

    def _partial(self, is_rested: bool) -> Result | None:
        current, started = self._utterances, time.perf_counter()
        if current.start is None or (self._slack.gives_way and not self.partials_are_free):
            return None
        if (found := self._first_pass.update(current, current.start, is_rested)) is None:
            return None
        self._searched = current.start, found
        self._slack.drew(time.perf_counter() - started)
        return self._revised(is_rested)

    def _revised(self, is_rested: bool) -> Result | None:
        if self._searched is None or self._searched[0] != self._utterances.start:
            return None
        return self._utterances.revised(*self._searched, self._slack.spend if is_rested else None)


class Slack:
    """Measures how long one stream waits for its audio.

    A stream that is behind, or that is fed from a file, never waits, and so does nothing optional.
    """

    def __init__(self, runtime: Runtime = Runtime()) -> None:  # noqa: B008 (a tuple)
        self._runtime = runtime
        self.is_spare = False  # whether it waited for the present audio, and cores are free
        # This also holds for one more call, whose audio queued up during the optional work.
        self.was_spare = False
        self._idle_since: float | None = None
        self._waits = 0
        self._owed_rest_seconds = 0.0
        self._undrawn_seconds = 0.0  # This much audio has come since the last partial.

    @property
    def is_rested(self) -> bool:
        """Whether time is spare, and the stream has also waited enough since its last partial."""
        return self.is_spare and self._owed_rest_seconds <= 0

    @property
    def gives_way(self) -> bool:
        """Whether a partial should wait, because other streams are working on every core.

        One late partial costs less than two on time, so a crowded server keeps up with its audio.
        A stream that is fed from a file has no pace to keep, and its partials stay repeatable.
        """
        is_crowded = self._waits >= _LEAST_LIVE_WAITS and self._runtime.others_per_core(self) >= 1
        return is_crowded and self._undrawn_seconds < _MOST_UNDRAWN_SECONDS

    @contextmanager
    def working(self, audio_seconds: float) -> Iterator[None]:
        """Mark the decoding of this much new audio. All other time counts as waiting.

        A call with no audio, such as Vosk's request for a partial, continues the one before it.
        """
        self._undrawn_seconds += audio_seconds
        if audio_seconds and self._idle_since is not None:
            waited = time.perf_counter() - self._idle_since
            has_waited = waited > _LEAST_WAIT_SHARE * audio_seconds
            self._waits += has_waited
            self._owed_rest_seconds -= waited * has_waited
            is_free = self._runtime.others_per_core(self) < 0.5
            self.was_spare = (has_waited or self.is_spare) and is_free
            self.is_spare = has_waited and is_free
        try:
            with self._runtime.working(self):
                yield
        finally:
            self._idle_since = time.perf_counter()

    def spend(self, work: Callable[[], T]) -> Background[T]:
        """Start optional work on another thread. Meanwhile this stream counts as working."""
        return Background(self._runtime.working(self)(work))

    def drew(self, seconds: float) -> None:
        """Note that a partial has just been made, in this much time."""
        self._undrawn_seconds = 0.0
        self._owed_rest_seconds = max(_REST_SHARE * seconds, _LEAST_REST_SECONDS)
