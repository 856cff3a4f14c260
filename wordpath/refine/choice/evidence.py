"""The evidence on which a dispute is decided, and on which a word's confidence rests.

Each kind is a named tuple of numbers, and `weights.py` has a logistic regression for it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from wordpath.refine.comparison.compare import Comparison
from wordpath.refine.comparison.disputes import Dispute
from wordpath.result import Word

_MOST_COST = 200.0
_UNKNOWN_WORD_COST = 10.0  # stands for the spelling of a word that the LM lacks
_NEARBY_WORDS = 3


class PassageEvidence(NamedTuple):
    """How far each model can be trusted here. The CTC model is sure of itself even when lost."""

    disputed_share: float  # of the letters of both readings
    search_doubt: float  # the log of 1 less the mean confidence of the search's words
    whisper_doubt: float  # the log of Whisper's mean cost for a word


class DisputeEvidence(NamedTuple):
    """A gap is the cost of the search's words less that of Whisper's, so it favours Whisper's."""

    bias: float
    ctc_gap: float
    whisper_gap: float
    lm_gap: float
    search_log_odds: float  # of the least confident of the search's words
    whisper_doubt: float  # the log of the cost of Whisper's least likely word
    only_search_has_words: float
    only_whisper_has_words: float
    voiceless_search_words: float
    search_repeats_words: float  # Whisper tidies a speaker's repetitions away
    extra_words: float  # that Whisper has more than the search
    extra_spaces: float  # the same, if the two have the same letters
    disputed_neighbours: float
    other_disputes_gap: float  # how the passage's other disputes lean, on average
    passage_search_doubt: float
    passage_whisper_doubt: float


class AgreedEvidence(NamedTuple):
    """For a word that both models heard."""

    bias: float
    search_log_odds: float
    whisper_doubt: float
    next_to_dispute: float
    passage_disputed_share: float


class ChosenEvidence(NamedTuple):
    """For a word on the winning side of a dispute."""

    bias: float
    margin: float  # the log-odds by which its side won
    is_whispers: float
    search_log_odds: float  # if the search's side won
    whisper_doubt: float  # if Whisper's did
    passage_disputed_share: float
    passage_whisper_doubt: float


class UncheckedEvidence(NamedTuple):
    """For a word of an utterance of which the search was so sure that Whisper did not read it."""

    bias: float
    search_log_odds: float


def passage_evidence(comparison: Comparison) -> PassageEvidence:
    words, units = comparison.passage.words, comparison.units
    letters = sum(len(x.word) for x in words) + sum(len(x) for unit in units for x in unit.spoken)
    sides = (side for x in comparison.disputes.values() for side in (x.search, x.whisper))
    disputed = sum(len(word) for side in sides for word in side.words)
    # One imagined word of middling quality keeps a very short passage from seeming extreme.
    return PassageEvidence(
        (disputed + 2) / (letters + 10),
        math.log((sum(1 - word.confidence for word in words) + 0.1) / (len(words) + 1)),
        math.log((0.3 - sum(unit.log_prob for unit in units)) / (len(units) + 1)),
    )


def dispute_evidence(
    comparison: Comparison, index: int, passage: PassageEvidence
) -> DisputeEvidence:
    """Return the evidence on the stretch with this index."""
    stretch, dispute = comparison.stretches[index], comparison.disputes[index]
    ours, theirs, words = dispute.search, dispute.whisper, comparison.passage.words
    before, after = words[: stretch.words.start], words[stretch.words.stop :]
    nearby = {word.word for word in before[-_NEARBY_WORDS:] + after[:_NEARBY_WORDS]}
    extra_words = len(theirs.words) - len(ours.words)
    unknown_gap = _UNKNOWN_WORD_COST * (ours.unknown_words - theirs.unknown_words)
    others = [_leaning(each) for other, each in comparison.disputes.items() if other != index]
    return DisputeEvidence(
        bias=1.0,
        ctc_gap=_compressed(_ctc_gap(dispute), 5),
        whisper_gap=_compressed(ours.whisper_cost - theirs.whisper_cost, 3),
        lm_gap=_compressed(ours.lm_cost - theirs.lm_cost + unknown_gap, 5),
        search_log_odds=search_log_odds(words[stretch.words]),
        whisper_doubt=whisper_doubt([unit.log_prob for unit in comparison.units[stretch.units]]),
        only_search_has_words=not theirs.words,
        only_whisper_has_words=not ours.words,
        voiceless_search_words=(1 - dispute.voice) * (not theirs.words),
        search_repeats_words=not theirs.words and nearby.issuperset(ours.words),
        extra_words=_compressed(extra_words, 1),
        extra_spaces=extra_words * ("".join(ours.words) == "".join(theirs.words)),
        disputed_neighbours=len({index - 1, index + 1} & comparison.disputes.keys()),
        other_disputes_gap=_compressed(sum(others) / (len(others) + 1), 3),
        passage_search_doubt=passage.search_doubt,
        passage_whisper_doubt=passage.whisper_doubt,
    )


def _ctc_gap(dispute: Dispute) -> float:
    """Return the gap in CTC cost. It is 0 if neither side fits in its frames."""
    return min(dispute.search.ctc_cost, 1e6) - min(dispute.whisper.ctc_cost, 1e6)


def _leaning(dispute: Dispute) -> float:
    """Return both models' gaps as one number. The CTC model's is the more overconfident."""
    whisper_gap = dispute.search.whisper_cost - dispute.whisper.whisper_cost
    return whisper_gap + 0.3 * max(min(_ctc_gap(dispute), 60), -60)


def agreed_evidence(
    comparison: Comparison, index: int, word: Word, passage: PassageEvidence
) -> AgreedEvidence:
    [unit] = comparison.units[comparison.stretches[index].units]
    return AgreedEvidence(
        1.0,
        search_log_odds([word]),
        whisper_doubt([unit.log_prob]),
        bool({index - 1, index + 1} & comparison.disputes.keys()),
        passage.disputed_share,
    )


def chosen_evidence(
    log_odds: float, word: Word | None, log_prob: float | None, passage: PassageEvidence
) -> ChosenEvidence:
    """Return the evidence on a `word` of the search's, or on Whisper's with this `log_prob`."""
    return ChosenEvidence(
        1.0,
        min(abs(log_odds), 6.0),
        word is None,
        search_log_odds([word] if word else []),
        whisper_doubt([] if log_prob is None else [log_prob]),
        passage.disputed_share,
        passage.whisper_doubt,
    )


def search_log_odds(words: Sequence[Word]) -> float:
    """Return the log-odds of the least confident of these words, or 0 if there are none."""
    confidence = min((word.confidence for word in words), default=0.5)
    return math.log((confidence + 1e-3) / (1 - confidence + 1e-3))


def whisper_doubt(log_probs: Sequence[float]) -> float:
    """Return the log of the cost of the least likely of these words, or 0 if there are none."""
    return math.log(0.01 - min(min(log_probs), 0)) if log_probs else 0.0


def _compressed(gap: float, scale: float) -> float:
    """Return about gap / scale for a small gap, and its logarithm for a large one."""
    return math.asinh(max(min(gap, _MOST_COST), -_MOST_COST) / scale)
