"""Cutting audio into utterances, for files and live streams alike.

Every decision falls at a multiple of the voice detector's window and depends only on the audio
before it. So the finals do not depend on the size of the input blocks, or on the first pass.
Positions count 16 kHz samples from the start of the stream.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from wordpath.audio.gaps import GAP_WORK_SECONDS, gap, is_gap
from wordpath.audio.samples import SampleBuffer
from wordpath.audio.speech import STEP, Speech
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.decoder.label_sync.walk import is_punctuation
from wordpath.decoder.results import Hypothesis, cut_short
from wordpath.decoder.setup import SearchSetup
from wordpath.decoder.utterance import Utterance
from wordpath.models.vad.detector import WINDOW, VoiceDetector
from wordpath.result import Result, Word
from wordpath.stream.endpoints import Endpoints
from wordpath.stream.finishing import Chain, Partial, Spare
from wordpath.stream.passes import Finals
from wordpath.text.scripts import ends_sentence

_KEPT_WINDOWS = 64 * SAMPLE_RATE // WINDOW  # This is more than the longest utterance.
_CONTEXT_EXPIRY_SECONDS = 5.0  # after a longer pause, earlier utterances are no longer context
# An overlong utterance is cut at most and at least this long before the present. That leaves little
# audio to be decoded again, and gives the words before the cut some right context.
_CUT_MARGINS_SECONDS = (4.0, 0.8)


@dataclass(frozen=True)
class Pace:
    """The settings that trade latency against the risk of clipping speech."""

    voice_threshold: float  # the least probability from the detector that counts as voice
    lead_seconds: float  # audio kept before the voice starts
    tail_seconds: float  # audio kept after the voice stops
    # If true, an overlong utterance is read whole, and then cut where its punctuation allows.
    cuts_at_marks: bool = False


LIVE = Pace(voice_threshold=0.3, lead_seconds=0.5, tail_seconds=0.25, cuts_at_marks=True)


class Utterances:
    """Cuts audio into utterances by voice activity and endpoints, and decodes each to a final.

    It is also the `CurrentUtterance` from which partials are made.
    """

    def __init__(
        self,
        finals: Finals,
        setup: SearchSetup,
        endpoints: Endpoints,
        pace: Pace,
        finishing: Chain,
    ) -> None:
        self.audio = SampleBuffer()
        self.start: int | None = None  # where the current utterance starts; None while idle
        self.voice_end = 0
        self._setup, self._endpoints, self._pace = setup, endpoints, pace
        self._detector, self._finals = VoiceDetector(), finals
        self._finishing = finishing
        self._voice = deque[float](maxlen=_KEPT_WINDOWS)  # the detector's latest probabilities
        self._now = 0  # how far the detector has come
        self._onset = 0  # where voice began in the current utterance
        self._done = 0  # where the last utterance ended
        self._lead = round(pace.lead_seconds * SAMPLE_RATE)
        self._tail = round(pace.tail_seconds * SAMPLE_RATE)
        # The end position and the hypothesis of the latest decoding from `start`.
        self._decoded: tuple[int, Hypothesis] | None = None
        self._refined: Hypothesis | None = None  # This is the last one finished in advance.
        self._pauses_end = any(x.trailing_silence_seconds < math.inf for x in endpoints.rules)

    @property
    def setup(self) -> SearchSetup:
        return self._setup

    @setup.setter
    def setup(self, setup: SearchSetup) -> None:
        self._setup, self._decoded = setup, None

    @property
    def history(self) -> list[str]:
        return self._finals.history

    @property
    def paused(self) -> bool:
        return self._now - self.voice_end >= self._tail

    @property
    def has_work_ahead(self) -> bool:
        """Whether a pause has begun, in which `work_ahead` has yet to prepare a final."""
        is_pausing = self._pauses_end and self._now - self.voice_end >= self._tail // 3
        return is_pausing and (self.decoded is None or self.decoded is not self._refined)

    def accept(self, samples: Floats) -> list[Result]:
        """Add samples, and return the finals that they complete."""
        if is_gap(samples) and len(samples) > GAP_WORK_SECONDS * SAMPLE_RATE:
            return self._accept_gap(len(samples))
        finals: list[Result] = []
        for first in range(0, len(samples), SAMPLE_RATE):  # The buffer then holds one utterance.
            self.audio.append(samples[first : first + SAMPLE_RATE])
            unheard = self.audio.between(self._now, self.audio.end)
            for probability in self._detector.probabilities(unheard).tolist():
                self._hear(probability)
                if self.start is not None:
                    finals += self._check_endpoint(self.start)
                self.audio.release_before(
                    self._now - self._lead if self.start is None else self.start
                )
        return finals

    def work_ahead(self) -> None:
        """Take the next step towards the final, before a rule has fired. This changes no final."""
        if (start := self.start) is None:
            return
        if not (self.paused and self._pauses_end):
            self._finals.work_ahead(self.audio.between(start, self.end))
        elif (found := self.decoded) is None:
            self._decode(start)
        elif found is not self._refined:
            self._refined = found
            self._finishing.work_ahead(self._utterance(start, found), self._setup)

    def revised(self, start: int, found: Hypothesis, spare: Spare | None) -> Result:
        """Return the first pass's partial of the current utterance, as the finishers show it."""
        seconds = start / SAMPLE_RATE, self.audio.end / SAMPLE_RATE
        partial = Partial(
            found.result, *seconds, spare, lambda: self._utterance(start, found), found.written
        )
        return self._finishing.revise(partial, self._setup)

    def _accept_gap(self, count: int) -> list[Result]:
        """Hear silence until the utterance has ended, and pass over the rest of it."""
        finals = self.accept(gap(heard := GAP_WORK_SECONDS * SAMPLE_RATE))
        if self.start is not None:
            return finals + self.accept(gap(count - heard))
        skipped = (count - heard) // WINDOW * WINDOW
        self.audio.skip(skipped)
        self._now += skipped
        return finals + self.accept(gap(count - heard - skipped))

    def finish(self) -> list[Result]:
        """End the audio, and return the final of the current utterance if there is one."""
        self._now = self.audio.end
        return self.end_now() + self._finishing.flush(self._setup)

    def end_now(self) -> list[Result]:
        """End the current utterance, if there is one, where the detector has come to."""
        return [] if self.start is None else self._end_utterance(self.start)

    def _hear(self, probability: float) -> None:
        """Take the detector's word on the next window, and start an utterance if voice begins."""
        onset, self._now = self._now, self._now + WINDOW
        self._voice.append(probability)
        if probability < self._pace.voice_threshold:
            return
        if self.start is None:
            self.start, self._onset = max(onset - self._lead, self._done), onset
            if onset - self._done > _CONTEXT_EXPIRY_SECONDS * SAMPLE_RATE:
                self._finals.forget()
        self.voice_end = self._now

    def _check_endpoint(self, start: int) -> list[Result]:
        silence_seconds = (self._now - self.voice_end) / SAMPLE_RATE
        seconds = (self._now - start) / SAMPLE_RATE
        if any(
            silence_seconds >= rule.trailing_silence_seconds
            and seconds >= rule.min_utterance_seconds
            and self._decode(start).relative_final_cost <= rule.max_final_cost
            for rule in self._endpoints.rules
        ):
            return self._end_utterance(start)
        if seconds < min(self._endpoints.max_utterance_seconds, self._finals.longest_seconds):
            return []
        if self.paused or self._setup.graph.is_closed_grammar:
            return self._end_utterance(start)
        return self._cut_between_words(start)

    @property
    def end(self) -> int:
        """The position at which the current utterance would end if it ended now."""
        return min(self._now, self.voice_end + self._tail)

    @property
    def decoded(self) -> Hypothesis | None:
        return self._decoded[1] if self._decoded and self._decoded[0] == self.end else None

    def _decode(self, start: int) -> Hypothesis:
        end = self.end
        if self._decoded is None or self._decoded[0] != end:
            self._decoded = end, self._finals.decode(self._setup, self.speech(start))
        return self._decoded[1]

    def speech(self, start: int) -> Speech:
        """Return the audio from `start` up to where the utterance would end now, for decoding."""
        voice = self._voice_at(np.arange(start + STEP // 2, self.end - STEP // 2 + 1, STEP))
        samples = self._finals.heard(self.audio.between(start, self.end), voice)
        return Speech(
            samples, start, (max(self._onset - start, 0), self.end - self.voice_end), voice
        )

    def _voice_at(self, positions: ArrayLike) -> Floats:
        first = self._now // WINDOW - len(self._voice)
        middles = (first + np.arange(len(self._voice)) + 0.5) * WINDOW
        return np.asarray(np.interp(np.asarray(positions), middles, self._voice))

    def _end_utterance(self, start: int) -> list[Result]:
        found = self._decode(start)
        self.start = None
        return self._commit(self.end, found.result, self._utterance(start, found))

    def _cut_between_words(self, start: int) -> list[Result]:
        found = self._decode(start)
        utterance, now_seconds = self._utterance(start, found), self._now / SAMPLE_RATE
        middle = (start / SAMPLE_RATE + now_seconds) / 2
        earliest, latest = (now_seconds - margin for margin in _CUT_MARGINS_SECONDS)
        count, seconds = _widest_gap(found.result.words, max(earliest, middle), latest)
        if self._pace.cuts_at_marks:
            written = self._finishing.work_ahead(utterance, self._setup) or found.written
            if (better := _strongest_break(written, middle, latest, seconds)) is not None:
                count = sum(word.start + word.end < 2 * better for word in found.result.words)
                seconds = better
        cut = min(math.ceil(seconds * SAMPLE_RATE), self._now)
        self.start = cut if cut < self.voice_end else None
        utterance = utterance.split(cut / SAMPLE_RATE)[0]
        return self._commit(cut, cut_short(found, count, seconds, self._setup), utterance)

    def _utterance(self, start: int, found: Hypothesis) -> Utterance:
        """Gather what is known of the current utterance, up to where it would end now."""
        frame_seconds, start_seconds = self._setup.graph.frame_seconds, start / SAMPLE_RATE
        frames = found.start_seconds + (np.arange(len(found.log_probs)) + 0.5) * frame_seconds
        return Utterance(
            self.speech(start).samples.copy(),
            start_seconds,
            found.spoken,
            found.log_probs,
            self._voice_at(frames * SAMPLE_RATE),
            found.start_seconds,
            frame_seconds,
            found.written,
        )

    def _commit(self, end: int, result: Result, utterance: Utterance) -> list[Result]:
        """End an utterance for good. Endpointing may decode it often, but it is finished once."""
        self._finals.commit(utterance.samples, result)
        self._done, self._decoded, self._refined = end, None, None
        return self._finished(end, result, utterance)

    def _finished(self, end: int, result: Result, utterance: Utterance) -> list[Result]:
        finals = self._finishing.own(result, utterance, self._setup)
        return self._finishing.share(finals, self._setup)


def _strongest_break(
    words: Sequence[Word], earliest: float, latest: float, gap_seconds: float
) -> float | None:
    """Return the time of the best place to cut written words, if one is between two times.

    That is the last end of a sentence, or else the last mark, or else the one nearest to a gap.
    """
    breaks = []
    for word, following in pairwise(words):
        if earliest <= word.end <= latest:
            seconds = min((word.end + following.start) / 2, latest)
            has_mark = is_punctuation(word.word[-1:])
            nearness = seconds if has_mark else -abs(seconds - gap_seconds)
            breaks.append((ends_sentence(word.word), has_mark, nearness, seconds))
    return max(breaks)[-1] if breaks else None


def _widest_gap(words: list[Word], earliest: float, latest: float) -> tuple[int, float]:
    """Find the widest gap between words from `earliest` to `latest`, in seconds.

    Return the number of words before the gap and the time of its middle. If one word spans the
    whole interval, the gap is at that word's end.
    """
    edges = [(-math.inf, -math.inf), *((word.start, word.end) for word in words), (math.inf,) * 2]
    gaps = [
        (max(before[1], earliest), min(after[0], max(latest, before[1])), before[1] <= latest)
        for before, after in pairwise(edges)
    ]
    count = max(
        (i for i, (start, end, _) in enumerate(gaps) if start <= end),
        key=lambda i: (gaps[i][2], gaps[i][1] - gaps[i][0]),
    )
    return count, (gaps[count][0] + gaps[count][1]) / 2
