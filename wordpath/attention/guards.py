"""Keeping an attention model from inventing words or commands, looping, and skipping speech."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import groupby
from statistics import fmean, median_low
from typing import NamedTuple

import numpy as np

from wordpath.attention.words import TimedSpan
from wordpath.audio.speech import STEP, Speech, clear_voice_seconds, true_runs
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.decoder.label_sync.search import NextLogProbs, Sentence
from wordpath.models.interfaces import Prefix, PrefixScorer
from wordpath.text.languages import Language
from wordpath.text.verbalize.plain import plain_words

Spoken = Sequence[Sequence[str]]  # the spoken words of each written one

# The evidence of speech is the model's mean log-probability, less its probability of no speech,
# plus a credit for the voice that the detector hears, up to as much as one short word has.
_CREDIT_PER_VOICE_SECOND, _SHORT_WORD_SECONDS, _LEAST_EVIDENCE = 3.0, 0.4, -1.0

_SINK_SECONDS = 0.16  # The model parks unused attention on this much of the audio's start.
_LONG_WORD_SECONDS, _PEAK_DELAY_SECONDS = 0.7, 0.1  # attention peaks near the start of a word
_COST_PER_UNREAD_SECOND, _MOST_UNREAD_COST = 3.0, 6.0
_FREE_STALLED_TOKENS, _COST_PER_STALLED_TOKEN, _MOST_STALLED_TOKENS = 3, 0.5, 24
_LEAST_UNREAD_SECONDS = 1.0  # Less voice than this may be the end of the roughly timed last word.
_LEAST_SKIPPED_SECONDS = 1.5  # Less voice than this between two words may be a filler or a laugh.
_CROWD_WORDS, _CROWD_SECONDS = 5, 0.25
_COPY_SECONDS_PER_WORD = 0.1  # This is more, since the rough edges of a copy get some real time.
_MOST_COUNTED_REPEATS = 3

_LEAST_DOUBT, _MOST_DOUBT_PER_TOKEN = 1.0, 0.5
_SCALE = 1.5  # This factor lets one rejection threshold serve attention, CTC and HMM models.


def is_speech(voice: Floats, no_speech_prob: float | None, log_probs: Sequence[float]) -> bool:
    """Return whether the voice detector and the model's own scores together say that it is speech.

    `log_probs` are those of the model's favourite token at each step of its text.
    """
    voice_seconds = min(clear_voice_seconds(voice), _SHORT_WORD_SECONDS)
    if no_speech_prob is None:  # The detector's word must then do for both.
        no_speech_prob = 1 - voice_seconds / _SHORT_WORD_SECONDS
    credit = _CREDIT_PER_VOICE_SECOND * voice_seconds
    return fmean(log_probs) - no_speech_prob + credit > _LEAST_EVIDENCE


class Fault(NamedTuple):
    """A stretch of the audio whose reading cannot be trusted."""

    words: range  # the indices of the words that were written for it; there may be none
    start_seconds: float
    end_seconds: float


def faults(
    spans: Sequence[TimedSpan], speech: Speech, language: Language, heard: Sequence[str]
) -> list[Fault]:
    """Return the places where a reading fails a guard, in order. Those that touch are joined.

    `heard` has the spoken words of any other model that has heard the speech.
    """
    spoken = plain_words([each.span.text.strip() for each in spans], language)
    edges = [speech.start_seconds, *(each.end for each in spans[:-1]), speech.end_seconds]
    # The word after a run may have been given the run's time, so it is read again too.
    doubted = (*_crowded(spans), *_repeats(spoken, heard))
    runs = (range(x.start, min(x.stop + 1, len(spans))) for x in doubted)
    found = [Fault(run, edges[run.start], edges[run.stop]) for run in runs]
    joined: list[Fault] = []
    for fault in sorted([*found, *_skipped(spans, spoken, speech)], key=lambda x: x.words.start):
        if joined and fault.words.start <= joined[-1].words.stop:
            last = joined.pop()
            words = range(last.words.start, max(last.words.stop, fault.words.stop))
            fault = Fault(words, last.start_seconds, max(last.end_seconds, fault.end_seconds))
        joined.append(fault)
    return joined


def _skipped(spans: Sequence[TimedSpan], spoken: Spoken, speech: Speech) -> Iterator[Fault]:
    """Yield each stretch of voice with no words. Time warping has given it to a word beside it."""
    # A stretch starts where the last word ends. If that is later than it can be, the word is in it.
    done = latest = speech.start_seconds
    for index, (each, words) in enumerate(zip(spans, spoken, strict=True)):
        if clear_voice_seconds(speech.voice_between(latest, each.peak)) >= _LEAST_SKIPPED_SECONDS:
            yield Fault(range(index, index), done, each.peak - _PEAK_DELAY_SECONDS)
        latest = each.peak + _LONG_WORD_SECONDS * max(each.span.marks - each.span.first, len(words))
        done = each.end if each.end <= latest else each.peak - _PEAK_DELAY_SECONDS
    end = spans[-1].end if spans else done
    if (
        clear_voice_seconds(speech.voice_between(min(end, latest), speech.end_seconds))
        >= _LEAST_UNREAD_SECONDS
    ):
        yield Fault(range(len(spans), len(spans)), done, speech.end_seconds)


def _crowded(spans: Sequence[TimedSpan]) -> Iterator[range]:
    """Yield each run of words that has less time than anyone could say it in.

    Loops and invented text are such runs. Words that are really repeated each have their own time.
    """
    seconds = np.cumsum([0.0, *(each.end - each.start for each in spans)])
    is_crowded = seconds[_CROWD_WORDS:] - seconds[:-_CROWD_WORDS] < _CROWD_SECONDS
    return (range(first, end - 1 + _CROWD_WORDS) for first, end in true_runs(is_crowded))


def timeless_copy(spans: Sequence[TimedSpan], words: Sequence[Hashable]) -> slice | None:
    """Find a phrase that repeats the one beside it, and has no time in which it could be said.

    `words` has what is compared of each span.
    """
    seconds = np.cumsum([0.0, *(each.end - each.start for each in spans)])
    for size in range(_CROWD_WORDS, len(spans) // 2 + 1):
        taken = seconds[size:] - seconds[:-size]
        for first in np.argsort(taken)[: np.sum(taken < size * _COPY_SECONDS_PER_WORD)].tolist():
            end = first + size
            if words[first:end] in (words[max(first - size, 0) : first], words[end : end + size]):
                return slice(first, end)
    return None


def _repeats(spoken: Spoken, heard: Sequence[str]) -> Iterator[range]:
    """Yield the rest of each run of one word or digit, from where the model may lose count.

    A count on which another model agrees is more likely right than a new one.
    """
    counted = {(word, len(list(group))) for word, group in groupby(heard)}
    said = [(word, index) for index, words in enumerate(spoken) for word in words]
    for word, group in groupby(said, lambda pair: pair[0]):
        owners = [index for _, index in group]
        if (word, len(owners)) in counted:
            continue
        # A numeral such as "100004" is better left whole, unless its run is very long.
        if len(owners) > _MOST_COUNTED_REPEATS * (1 if len({*owners}) == len(owners) else 2):
            yield range(owners[_MOST_COUNTED_REPEATS], owners[-1] + 1)


class _Progress(NamedTuple):
    """How far the attention of a prefix has come. Times count from the start of the audio."""

    peaks: tuple[float, ...] = ()  # the time attended to most, for each of the last three tokens
    reached_seconds: float = 0.0  # the furthest median of three peaks, since one alone may stray
    stalled_tokens: int = 0  # This counts the tokens since `reached_seconds` last grew.

    def after(self, peak: float) -> "_Progress":
        peaks = (*self.peaks[-2:], peak)
        if (seconds := median_low(peaks)) > self.reached_seconds:
            return _Progress(peaks, seconds, 0)
        return _Progress(peaks, self.reached_seconds, self.stalled_tokens + 1)


class ProgressGuard:
    """Holds a text to the progress of the model's attention through the audio.

    A loop makes no progress. Words that are really said twice are attended to at two times.
    """

    def __init__(self, scorer: PrefixScorer, voice: Floats, frame_seconds: float) -> None:
        self._scorer, self._voice, self._frame_seconds = scorer, voice, frame_seconds
        self._progress: dict[Prefix, _Progress] = {(): _Progress()}

    def log_probs(self, prefixes: Sequence[Prefix]) -> Floats:
        """Score prefixes, each after its parent. One that has long been stalled is ruled out."""
        rows = self._scorer.log_probs(prefixes)
        for prefix, row in zip(prefixes, rows, strict=True):
            if prefix:
                self._progress[prefix] = self._progress[prefix[:-1]].after(self._peak(prefix[:-1]))
            if self._progress[prefix].stalled_tokens > _MOST_STALLED_TOKENS:
                row.fill(-np.inf)
        return rows

    def ending_cost(self, prefix: Prefix) -> float:
        """Return what a scored text pays for ending before the voice does, or for running on."""
        peaks, reached_seconds, stalled_tokens = self._progress[prefix]
        read_seconds = max(reached_seconds, *peaks) + _LONG_WORD_SECONDS if peaks else 0.0
        unread_seconds = clear_voice_seconds(
            self._voice[round(read_seconds * SAMPLE_RATE / STEP) :]
        )
        overrun_cost = _COST_PER_STALLED_TOKEN * max(stalled_tokens - _FREE_STALLED_TOKENS, 0)
        return min(_COST_PER_UNREAD_SECOND * unread_seconds, _MOST_UNREAD_COST) + overrun_cost

    def _peak(self, before: Prefix) -> float:
        """Return the time to which the model attends most for the token after `before`."""
        weights = self._scorer.attention(before)
        skipped = min(round(_SINK_SECONDS / self._frame_seconds), len(weights) - 1)
        return (skipped + int(weights[skipped:].argmax())) * self._frame_seconds


class FreeReading(NamedTuple):
    """The model's favourite token at each step, with no graph."""

    tokens: tuple[int, ...]  # The end token is left out.
    cost: float


def free_reading(next_log_probs: NextLogProbs, max_tokens: int) -> FreeReading:
    """Read greedily. The last column of the scores is the end token."""
    tokens: tuple[int, ...] = ()
    cost = 0.0
    while True:
        [row] = np.asarray(next_log_probs([tokens]))
        cost -= float(row[token := int(row.argmax())])
        if token == len(row) - 1 or len(tokens) == max_tokens:
            return FreeReading(tokens, cost)
        tokens += (token,)


def measure_mismatch(sentence: Sentence, free: FreeReading) -> float:
    """Return how much worse a sentence fits the audio than the free reading does.

    As for a CTC model, the gap is divided by the model's own doubt, which is the cost of the free
    reading. Clear speech then has to match in every word, and unclear speech is given more room, up
    to a limit for each token.
    """
    doubt = min(free.cost, _MOST_DOUBT_PER_TOKEN * len(sentence.log_probs))
    return _SCALE * max(sentence.acoustic_cost - free.cost, 0.0) / (doubt + _LEAST_DOUBT)
