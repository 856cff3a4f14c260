"""Turning an attention model's sentence into timed words, in their spoken and written forms."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wordpath.attention.forms import WrittenWord
from wordpath.audio.speech import STEP_SECONDS, Speech
from wordpath.base.arrays import Floats, Ints
from wordpath.decoder.label_sync.reader import Span
from wordpath.decoder.words.hotword_forms import rewrite
from wordpath.graphs.runtime.graph import Graph
from wordpath.result import Word
from wordpath.text.filler import FILLER
from wordpath.text.languages import Language
from wordpath.text.scripts import folded, is_unspaced
from wordpath.text.verbalize.plain import plain_words

_VOICE = 0.3  # The voice detector's probability counts as quiet below this.
_WITHOUT_SPACES = ("zh", "yue", "ja")


class TimedSpan(NamedTuple):
    """A word of a sentence, with its times in the stream and its confidence."""

    span: Span
    start: float
    end: float
    confidence: float
    peak: float  # when the model attended most for its first token, which is near its start
    is_suspect: bool = False  # whether it failed a guard


def token_starts(attention: Floats) -> Ints:
    """Return the first frame of each token, given each one's row of attention weights.

    Dynamic time warping shares all the frames out among the tokens, in order.
    """
    gain = attention / (np.linalg.norm(attention, axis=0) + 1e-9)
    totals = np.cumsum(gain, axis=1, dtype=np.float64)
    # best[t] is the most that the tokens so far gain from the frames before t.
    best, frames = np.append(0.0, totals[0]), np.arange(gain.shape[1] + 1)
    entries = []
    for row in totals[1:]:
        own = np.append(0.0, row)
        highest = np.maximum.accumulate(best - own)
        entries.append(np.maximum.accumulate(np.where(best - own == highest, frames, 0)))
        best = highest + own
    starts = [gain.shape[1]]
    for entry in reversed(entries):
        starts.append(int(entry[starts[-1]]))
    return np.array([0, *starts[:0:-1]])


def timed(
    spans: Sequence[Span],
    attention: Floats,
    frame_seconds: float,
    log_probs: Sequence[float],
    speech: Speech,
) -> list[TimedSpan]:
    """Return the spans with their times. `attention` has a row for each token and for the end."""
    found, zero, edges = [], speech.start_seconds, token_starts(attention)
    for span in spans:
        first, last = edges[span.first], edges[span.marks]
        start, end = _voiced_part(first * frame_seconds, last * frame_seconds, speech.voice)
        own = attention[span.first, first:last]
        peak = zero + int(first + (own.argmax() if len(own) else 0)) * frame_seconds
        confidence = math.exp(sum(log_probs[span.first : span.marks]))
        found.append(
            TimedSpan(span, round(zero + start, 7), round(zero + end, 7), confidence, peak)
        )
    return found


def _voiced_part(start: float, end: float, voice: Floats) -> tuple[float, float]:
    """Leave out the pause before a word, since every frame has been given to some token."""
    first = int(start / STEP_SECONDS)
    is_quiet = voice[first : int(end / STEP_SECONDS) - 1] < _VOICE
    if is_quiet.any() and not is_quiet[-1]:
        start = max(start, (first + np.flatnonzero(is_quiet)[-1]) * STEP_SECONDS)
    return float(start), float(end)


def written_words(
    spans: Sequence[TimedSpan], language: Language, graph: Graph
) -> list[WrittenWord]:
    """Return each written word with its spoken ones. A graph's word is spoken as it is listed."""
    if graph.is_closed_grammar:
        return _grammar_words(spans)
    words: list[WrittenWord] = []
    plain = plain_words([each.span.text.strip() for each in spans], language)
    for (span, start, end, confidence, *_), said in zip(spans, plain, strict=True):
        text = span.text if span.word is None else as_listed(span.text, span.word)
        whole = Word(text, start, end, confidence)
        spoken = rewrite([whole], said if span.word is None else [span.word])
        if words and language.code in _WITHOUT_SPACES and _is_pause_mark(words[-1].text, text):
            words[-1] = words[-1]._replace(text=f"{words[-1].text},")
        if words and not _stands_apart(words[-1].text, text):
            last = words.pop()
            words.append(WrittenWord(last.text + text, last.spoken + spoken))
        elif spoken:
            words.append(WrittenWord(text.strip(), spoken))
    return words


def _grammar_words(spans: Sequence[TimedSpan]) -> list[WrittenWord]:
    """Return a grammar's words, which are written as it has them. A run of fillers is one."""
    words: list[Word] = []
    for span, start, end, confidence, *_ in spans:
        if words and words[-1].word == span.word == FILLER:
            words[-1] = replace(words[-1], end=end)
        else:
            words.append(Word(span.word or "", start, end, confidence))
    return [WrittenWord(word.word, [word]) for word in words]


def _is_pause_mark(before: str, text: str) -> bool:
    """Whisper learned from subtitles, which have a space where Chinese or Japanese has a comma."""
    are_letters = all(x.isalpha() and is_unspaced(x) for x in (before[-1:], text[1:2]))
    return text[:1] == " " and are_letters


def _stands_apart(before: str, text: str) -> bool:
    return text[:1].isspace() or is_unspaced(text) or is_unspaced(before[-1:])


def as_listed(text: str, word: str) -> str:
    """Return the model's text for a graph's word, unless a lexicon spells that word otherwise."""
    if [*filter(str.isalnum, folded(text))] == [*filter(str.isalnum, folded(word))]:
        return text
    letters = [place for place, character in enumerate(text) if character.isalnum()] or [0]
    return text[: letters[0]] + word + text[letters[-1] + 1 :]
