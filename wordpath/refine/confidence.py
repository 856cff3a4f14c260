"""The confidence of refined words. `benchmarks/fit_confidence.py` fits and prints the weights."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rapidfuzz.distance import Levenshtein

from wordpath.result import Word

_NEIGHBOURS = 2  # This many words on each side count as neighbours.


class Evidence(NamedTuple):
    """What a logistic regression knows of one spoken word."""

    bias: float
    is_agreed: float  # whether the graph search alone has the word too
    # This is the log-odds of that search's confidence, or 0 without the word.
    search_log_odds: float
    whisper_doubt: float  # the log of Whisper's cost for its written word
    agreed_neighbours: float
    neighbours_doubt: float  # This is the log of Whisper's highest cost among the neighbours.
    passage_agreed_share: float
    passage_whisper_doubt: float


WEIGHTS = Evidence(
    bias=-0.899,
    is_agreed=0.904,
    search_log_odds=0.415,
    whisper_doubt=-0.658,
    agreed_neighbours=0.147,
    neighbours_doubt=-0.098,
    passage_agreed_share=0.015,
    passage_whisper_doubt=-0.436,
)
# For the words of an utterance of which the search was so sure that Whisper did not read it.
_UNCHECKED_BIAS, _UNCHECKED_SLOPE = 0.804, 0.751


def agreements(words: Sequence[Word], searched: Sequence[Word]) -> list[Word | None]:
    """Return for each word the same word of the search's, if the two texts share it."""
    found: list[Word | None] = [None] * len(words)
    texts = ([x.word.lower() for x in each] for each in (words, searched))
    for own, other, size in Levenshtein.opcodes(*texts).as_matching_blocks():
        found[own : own + size] = searched[other : other + size]
    return found


def evidence(
    whisper_probabilities: Sequence[float], agreed: Sequence[Word | None]
) -> Iterator[Evidence]:
    """Yield the evidence on each of a passage's words."""
    costs = [-math.log(max(x, 1e-12)) for x in whisper_probabilities]
    # One imagined word of middling quality keeps a very short passage from seeming extreme.
    agreed_share = (sum(map(bool, agreed)) + 0.5) / (len(agreed) + 1)
    passage_doubt = math.log((sum(costs) + 0.3) / (len(costs) + 1))
    for index, same in enumerate(agreed):
        near = range(max(index - _NEIGHBOURS, 0), min(index + _NEIGHBOURS + 1, len(agreed)))
        others = [x for x in near if x != index] or [index]
        yield Evidence(
            1.0,
            bool(same),
            _log_odds(same.confidence) if same else 0.0,
            math.log(costs[index] + 0.01),
            sum(bool(agreed[x]) for x in others) / len(others),
            math.log(max(costs[x] for x in others) + 0.01),
            agreed_share,
            passage_doubt,
        )


def probability(known: Evidence) -> float:
    """Return the probability that a word is right."""
    return _logistic(sum(x * weight for x, weight in zip(known, WEIGHTS, strict=True)))


def unchecked_probability(search_confidence: float) -> float:
    """Return the probability that a word is right, if Whisper was skipped."""
    return _logistic(_UNCHECKED_BIAS + _UNCHECKED_SLOPE * _log_odds(search_confidence))


def _log_odds(confidence: float) -> float:
    return math.log((confidence + 1e-3) / (1 - confidence + 1e-3))


def _logistic(log_odds: float) -> float:
    return 0.5 + 0.5 * math.tanh(log_odds / 2)
