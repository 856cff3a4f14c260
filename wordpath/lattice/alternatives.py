"""The sentences of an n-best list."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace


@dataclass(frozen=True, slots=True)
class Alternative:
    """One sentence of an n-best list. Costs are negative natural logs."""

    text: str
    cost: float
    """What the list is sorted by. It combines the other two, which are not weighted."""
    acoustic_cost: float
    graph_cost: float
    probability: float = 1.0
    """Among the sentences of its list."""


def ranked(
    alternatives: Iterable[Alternative], most: int, temperature: float = 1.0
) -> list[Alternative]:
    """The best few, each text once, with their probabilities."""
    by_text: dict[str, Alternative] = {}
    for each in sorted(alternatives, key=lambda each: each.cost):
        by_text.setdefault(each.text, each)
    best = list(by_text.values())[:most]
    odds = [math.exp((best[0].cost - each.cost) / temperature) for each in best]
    total = sum(odds)
    return [replace(each, probability=x / total) for each, x in zip(best, odds, strict=True)]
