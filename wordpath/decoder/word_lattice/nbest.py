"""N-best lists: reading them off a lattice, reranking them, and joining them across utterances."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wordpath.base.arrays import Ints
from wordpath.base.errors import InputError
from wordpath.graphs.runtime.overlays import RescoringLm
from wordpath.lattice.alternatives import Alternative, ranked
from wordpath.lattice.arrays import LatticeArrays

SentenceScorer = Callable[[Sequence[str]], ArrayLike]  # returns each one's natural-log probability

RERANKED = 20  # how many sentences a scorer is given, unless the n-best list is longer


class Rescorers(NamedTuple):
    """The parts of the `rescore` option: an LM for the lattice, and a scorer of its sentences."""

    lm: RescoringLm | None = None
    scorer: SentenceScorer | None = None


def best_sentences(
    lattice: LatticeArrays,
    count: int,
    scorer: SentenceScorer | None,
    weight: float,
    as_written: Callable[[str], str],
) -> tuple[list[Alternative], Ints]:
    """Return the n-best list of `count` sentences, and the arcs of the best sentence.

    If there is a `scorer`, its weighted cost is added to each sentence's before they are ranked.
    """
    if not (count or scorer):
        return [], lattice.best_path()
    paths = list(islice(lattice.paths(), max(count, RERANKED if scorer else 1)))
    found = [replace(x, text=as_written(x.text)) for x in map(lattice.alternative, paths)]
    if scorer and len(found) > 1:
        log_probs = np.asarray(scorer([each.text for each in found]), float)
        if log_probs.shape != (len(found),) or not np.isfinite(log_probs).all():
            raise InputError(
                f"For {len(found)} sentences the rescorer returned {str(log_probs)[:80]}. Return a "
                "finite log-probability for each."
            )
        extra = (-weight * lattice.temperature * log_probs).tolist()
        found = [replace(each, cost=each.cost + x) for each, x in zip(found, extra, strict=True)]
    best = min(range(len(found)), key=lambda index: found[index].cost)
    return ranked(found, count, lattice.temperature), paths[best]


def joined_lists(
    lists: Sequence[list[Alternative]],
    count: int,
    temperature: float,
    join: Callable[[Iterable[str]], str],
) -> list[Alternative]:
    """Return the `count` best concatenations of one sentence from each list, in order."""
    best = [Alternative("", 0.0, 0.0, 0.0)]
    for following in filter(None, lists):
        # At least i * j pairs are as good as the pair of ranks (i, j), so i * j <= count suffices.
        pairs = ((a, b) for i, a in enumerate(best, start=1) for b in following[: count // i])
        longer = (
            Alternative(
                join([a.text, b.text]).strip(),
                a.cost + b.cost,
                a.acoustic_cost + b.acoustic_cost,
                a.graph_cost + b.graph_cost,
            )
            for a, b in pairs
        )
        best = ranked(longer, count, temperature)
    return best[:count]
