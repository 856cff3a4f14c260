"""Deciding each dispute, and putting the winning words together."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from wordpath.refine.choice.evidence import (
    agreed_evidence,
    chosen_evidence,
    dispute_evidence,
    passage_evidence,
)
from wordpath.refine.choice.weights import log_odds, probability
from wordpath.refine.choice.writing import Writer, WrittenWord
from wordpath.refine.comparison.compare import Comparison
from wordpath.refine.comparison.disputes import Dispute
from wordpath.refine.passage import Passage
from wordpath.result import Word

# Words that need more than this were invented. The search may have run a short one into the next.
_QUICKEST_LETTERS_PER_SECOND, _SPARE_LETTERS = 20, 4
# If Whisper lacks this many letters where there is this much voice, it has dropped a clause.
_CLAUSE_LETTERS, _SPEECH_VOICE = 14, 0.7


def verdicts(comparison: Comparison) -> dict[int, float]:
    """Return the log-odds for Whisper's side of each dispute, by the index of its stretch."""
    passage = passage_evidence(comparison)
    return {
        index: _overruled(dispute, comparison.passage)
        or log_odds(dispute_evidence(comparison, index, passage))
        for index, dispute in comparison.disputes.items()
    }


def _overruled(dispute: Dispute, passage: Passage) -> float | None:
    """Return infinite log-odds for a dispute that a rule decides, whatever the evidence."""
    ours, theirs = dispute.search, dispute.whisper
    if math.isinf(theirs.ctc_cost):
        return -math.inf
    if ours.has_hotword != theirs.has_hotword:
        return math.inf if theirs.has_hotword else -math.inf
    voice_seconds = passage.voice[passage.frames(*dispute.room)].sum() * passage.frame_seconds
    extra_letters = len("".join(theirs.words)) - len("".join(ours.words))
    is_invented = extra_letters > _SPARE_LETTERS + _QUICKEST_LETTERS_PER_SECOND * voice_seconds
    is_dropped = -extra_letters >= _CLAUSE_LETTERS and dispute.voice > _SPEECH_VOICE
    return -math.inf if is_invented or is_dropped else None


def chosen_words(
    comparison: Comparison, odds: Mapping[int, float], writer: Writer
) -> list[WrittenWord]:
    """Return the words that win, with their confidences. Whisper's have only rough times so far."""
    passage, evidence = comparison.passage, passage_evidence(comparison)
    for index, stretch in enumerate(comparison.stretches):
        words, units = passage.words[stretch.words], comparison.units[stretch.units]
        if stretch.is_agreed:
            sure = (probability(agreed_evidence(comparison, index, x, evidence)) for x in words)
            writer.add_unit(
                units[0].text,
                [replace(x, confidence=p) for x, p in zip(words, sure, strict=True)],
                is_agreed=True,
            )
        elif odds[index] > 0:
            dispute = comparison.disputes[index]
            times = _spread(dispute, words)
            for unit in units:
                sure_of_unit = probability(
                    chosen_evidence(odds[index], None, unit.log_prob, evidence)
                )
                writer.add_unit(
                    unit.text, [Word(x, *next(times), sure_of_unit) for x in unit.spoken]
                )
        else:
            kept = [
                replace(x, confidence=probability(chosen_evidence(odds[index], x, None, evidence)))
                for x in words
            ]
            dispute = comparison.disputes[index]
            writer.add_forms(dispute.forms, kept, [x.text for x in units], dispute.joins_previous)
    return writer.words


def _spread(dispute: Dispute, replaced: list[Word]) -> Iterator[tuple[float, float]]:
    """Share the time of the search's words, or else that of the gap, among Whisper's words."""
    start, end = (replaced[0].start, replaced[-1].end) if replaced else dispute.room
    step = (end - start) / max(len(dispute.whisper.words), 1)
    return ((start + i * step, start + (i + 1) * step) for i in range(len(dispute.whisper.words)))
