"""The sentences of an n-best list."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from wordpath.base.pickles import pickled_by_name


@pickled_by_name
@dataclass(frozen=True, slots=True)
class Alternative:
    """One sentence of an n-best list. Costs are negative natural logs."""

    text: str
    """The words of the sentence."""
    cost: float
    """The total cost, by which the list is sorted. It combines the other two with their weights."""
    acoustic_cost: float
    """The cost under the acoustic model, not weighted."""
    graph_cost: float
    """The cost under the graph and its LM, not weighted."""
    probability: float = 1.0
    """The sentence's posterior probability, normalized over the sentences of its list."""


def ranked(
    alternatives: Iterable[Alternative], most: int, temperature: float = 1.0
) -> list[Alternative]:
    """Return the `most` best alternatives, each text once, with probabilities that sum to 1."""
    by_text: dict[str, Alternative] = {}
    for each in sorted(alternatives, key=lambda each: each.cost):
        by_text.setdefault(each.text, each)
    best = list(by_text.values())[:most]
    odds = [math.exp((best[0].cost - each.cost) / temperature) for each in best]
    total = sum(odds)
    return [replace(each, probability=x / total) for each, x in zip(best, odds, strict=True)]
