"""Reading free speech. Where a reading fails a guard, that stretch is read again on its own."""

import math
from collections.abc import Sequence
from statistics import fmean

import numpy as np

from wordpath.attention.guards import faults, timeless_copy
from wordpath.attention.languages import Stretch
from wordpath.attention.recognition import (
    Context,
    Draft,
    Reading,
    Recognition,
    Steering,
    bare_words,
)
from wordpath.attention.words import TimedSpan
from wordpath.audio.speech import STEP, STEP_SECONDS, Speech
from wordpath.models.interfaces import AttentionScoring
from wordpath.text.languages import Language

Spans = Sequence[TimedSpan]

SUSPECT_CONFIDENCE = 0.2  # A word that failed a guard has at most this confidence.

_MOST_READINGS = 4  # how many times over the audio may be read, which bounds the time taken
_LEAST_PART_SECONDS = 0.5
# Word times are rough, so a cut moves to a quiet moment nearby. A further one must be quieter.
_CUT_MARGIN_SECONDS, _COST_PER_WINDOW = 0.35, 0.2
# Voice that was skipped may be a laugh or a filler, for which the model would invent a sentence.
# The words found there may cost this much on average, or a little more than the rest did.
_MOST_FOUND_COST, _MOST_EXTRA_COST = 0.9, 0.3


class Driver:
    """Reads one stretch of speech, and mends the reading where it fails a guard.

    `heard` has the spoken words of any other model that has heard the speech.
    """

    def __init__(
        self,
        model: AttentionScoring,
        steering: Steering,
        spoken: Language,
        heard: Sequence[str] = (),
    ) -> None:
        self._model, self._steering, self._spoken, self._heard = model, steering, spoken, heard
        self._spare_samples = 0  # how much audio may still be read again

    def read(self, stretch: Stretch, context: Context, draft: Draft | None = None) -> Reading:
        """Return the reading. Words that could not be mended are marked as suspect.

        With a `draft` the reading is for a partial, which has no time to mend any.
        """
        self._spare_samples = (_MOST_READINGS - 1) * len(stretch.speech.samples) * (draft is None)
        return self._read(stretch, context, draft)

    def _read(self, stretch: Stretch, context: Context, draft: Draft | None = None) -> Reading:
        speech, reading = stretch.speech, self._first_reading(stretch, context, draft)
        spans = list(reading.spans)
        is_in_order = reading.language == self._spoken  # A translation's words may be in another.
        for fault in reversed(faults(spans, speech, reading.language, self._heard)):
            if not (fault.words or is_in_order):
                continue
            first, end = (
                _quiet_window(speech, x) for x in (fault.start_seconds, fault.end_seconds)
            )
            found = self._read_again(speech, first, end, had_context=bool(context.text))
            # The cut may have moved to before the fault's last word, which must not be lost.
            is_left = bool(found and fault.words) and _is_beyond(
                spans[: fault.words.stop], speech.windows(first, end).end_seconds, found[-1]
            )
            words = slice(fault.words.start, fault.words.stop - is_left)
            if not fault.words and found:
                most_cost = max(_MOST_FOUND_COST, _mean_cost(reading.spans) + _MOST_EXTRA_COST)
                found = _without_doubles(spans[: words.start], found, spans[words.stop :])
                found = found if _mean_cost(found) < most_cost else []
            if found:
                found = _as_first_written(found, spans[words])
                spans = _spliced(spans[: words.start], found, spans[words.stop :])
            else:
                spans[words] = map(_as_suspect, spans[words])
        while any(x.is_suspect for x in spans) and (
            copy := timeless_copy(spans, [bare_words(x.span.text) for x in spans])
        ):
            del spans[copy]
        if spans == reading.spans:
            return reading
        # The other sentences had the same faults, most likely.
        return reading._replace(spans=spans, rivals=[(x, spans) for x, _ in reading.rivals[:1]])

    def _first_reading(self, stretch: Stretch, context: Context, draft: Draft | None) -> Reading:
        search = Recognition(self._model, self._steering, stretch, self._spoken, context, draft)
        sentences = search.search()
        if not (sentences and search.is_speech(sentences[0])):
            return Reading(search.language, [], [])
        return search.reading(sentences)

    def _read_again(
        self, speech: Speech, first: int, end: int, had_context: bool
    ) -> list[TimedSpan]:
        """Read some windows with no context. If that has just failed, read them in halves."""
        parts = [speech.windows(first, end)]
        if not had_context and (first, end) == (0, len(speech.voice)):
            middle = _quiet_window(speech, (speech.start_seconds + speech.end_seconds) / 2)
            parts = [speech.windows(0, middle), speech.windows(middle, end)]
        size = sum(len(part.samples) for part in parts)
        shortest_seconds = min(len(part.voice) for part in parts) * STEP_SECONDS
        if size > self._spare_samples or shortest_seconds < _LEAST_PART_SECONDS:
            return []
        self._spare_samples -= size
        readings = (self._read(Stretch.of(self._model, part), Context()) for part in parts)
        return [each for reading in readings for each in reading.spans]


def _quiet_window(speech: Speech, seconds: float) -> int:
    """Return the detector's window at which to cut near a time. It may be an end of the speech."""
    middle, margin = speech.window_at(seconds), round(_CUT_MARGIN_SECONDS / STEP_SECONDS)
    if not margin < middle < len(speech.voice) - margin - 1:
        return 0 if middle <= margin else len(speech.voice)
    windows = np.arange(middle - margin, middle + margin + 1)
    levels = speech.samples[windows[:, None] * STEP + np.arange(-STEP // 2, STEP // 2)].std(axis=1)
    costs = np.log(levels + 1e-6) + _COST_PER_WINDOW * np.abs(windows - middle)
    return int(windows[costs.argmin()])


def _without_doubles(before: Spans, found: Spans, after: Spans) -> list[TimedSpan]:
    """Leave out the found words that the words on either side already have, as cuts are rough."""
    left, own, right = ([bare_words(x.span.text) for x in each] for each in (before, found, after))
    counts = range(1, len(own) + 1)
    first = max((x for x in counts if own[:x] == left[-x:]), default=0)
    last = max((x for x in counts if own[-x:] == right[:x]), default=0)
    return list(found[first : len(found) - last])


def _is_beyond(spans: Spans, cut_seconds: float, last_found: TimedSpan) -> bool:
    """Return whether the last of some words lies after the cut at which a new reading ended."""
    *before, word = spans
    ending = bare_words(last_found.span.text)
    ends_before = any(bare_words(x.span.text) == ending for x in before[-1:])
    is_late = max(word.peak, (word.start + word.end) / 2) > cut_seconds
    return bare_words(word.span.text) != ending and (ends_before or is_late)


def _as_first_written(found: Spans, first: Spans) -> list[TimedSpan]:
    """If the same words were found again, they keep the case and the marks of their sentence."""
    if [bare_words(x.span.text) for x in found] != [bare_words(x.span.text) for x in first]:
        return list(found)
    pairs = zip(found, first, strict=True)
    return [x._replace(span=x.span._replace(text=y.span.text)) for x, y in pairs]


def _spliced(before: Spans, found: Spans, after: Spans) -> list[TimedSpan]:
    """Join words, taking back from those on each side the time that the found ones have."""
    start, end = found[0].start, found[-1].end
    return [
        *(x._replace(start=min(x.start, start), end=min(x.end, start)) for x in before),
        *found,
        *(x._replace(start=max(x.start, end), end=max(x.end, end)) for x in after),
    ]


def _mean_cost(spans: Spans) -> float:
    """Return the model's mean cost for a token of these words, or 0 if there are none."""
    costs = (-math.log(x.confidence + 1e-30) / (x.span.marks - x.span.first) for x in spans)
    return fmean(costs) if spans else 0.0


def _as_suspect(span: TimedSpan) -> TimedSpan:
    return span._replace(confidence=min(span.confidence, SUSPECT_CONFIDENCE), is_suspect=True)
