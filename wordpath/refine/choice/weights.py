"""The weights of the logistic regressions. `benchmarks/fit_refiner.py` fits and prints them."""

import math
from collections.abc import Sequence

from wordpath.refine.choice.evidence import (
    AgreedEvidence,
    ChosenEvidence,
    DisputeEvidence,
    UncheckedEvidence,
)

_FITTED = (
    DisputeEvidence(
        bias=0.01,
        ctc_gap=0.671,
        whisper_gap=1.023,
        lm_gap=0.362,
        search_log_odds=-0.296,
        whisper_doubt=-0.617,
        only_search_has_words=-0.923,
        only_whisper_has_words=0.93,
        voiceless_search_words=-1.346,
        search_repeats_words=-1.142,
        extra_words=-0.242,
        extra_spaces=-1.842,
        disputed_neighbours=-0.199,
        other_disputes_gap=0.786,
        passage_search_doubt=0.55,
        passage_whisper_doubt=-0.681,
    ),
    AgreedEvidence(
        bias=1.319,
        search_log_odds=0.485,
        whisper_doubt=-0.535,
        next_to_dispute=-0.493,
        passage_disputed_share=-0.768,
    ),
    ChosenEvidence(
        bias=-1.876,
        margin=0.469,
        is_whispers=-0.098,
        search_log_odds=0.423,
        whisper_doubt=-0.491,
        passage_disputed_share=0.624,
        passage_whisper_doubt=-0.738,
    ),
    UncheckedEvidence(bias=0.804, search_log_odds=0.751),
)
WEIGHTS: dict[type, Sequence[float]] = {type(weights): weights for weights in _FITTED}


def log_odds(evidence: tuple[float, ...]) -> float:
    """Return the log-odds that Whisper's side of a dispute is better, or that a word is right."""
    return sum(x * weight for x, weight in zip(evidence, WEIGHTS[type(evidence)], strict=True))


def probability(evidence: tuple[float, ...]) -> float:
    return 0.5 + 0.5 * math.tanh(log_odds(evidence) / 2)
