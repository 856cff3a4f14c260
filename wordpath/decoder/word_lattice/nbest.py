"""N-best lists and rescoring: the sentences of a word lattice, under its own LM or another."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wordpath.base.arrays import Ints
from wordpath.base.errors import InputError, WordpathError
from wordpath.decoder.viterbi.kernels.lm import lm_step
from wordpath.decoder.word_lattice.generate import Traces
from wordpath.graphs.runtime.graph import UNKNOWN, RescoringLm
from wordpath.lattice.alternatives import Alternative, ranked
from wordpath.lattice.arrays import LatticeArrays

# The function returns the natural-log probability of each sentence.
SentenceScorer = Callable[[Sequence[str]], ArrayLike]

RERANKED = 20  # how many sentences a scorer is given, unless the n-best list is longer

MAX_RESCORED_ARCS = 5_000_000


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


def rescored(
    lattice: LatticeArrays,
    traces: Traces,
    second: RescoringLm,
    lm_weight: float,
    history: Sequence[str],
) -> LatticeArrays:
    """Return the lattice with the first LM's costs replaced by those of `second`.

    Each arc loses exactly what the search charged it for the first LM. A state is split into one
    copy for each history of the second LM. As in the search, the speech may either start a sentence
    or continue `history`.
    """
    arcs, lm, last = lattice.arcs, second.lm, lattice.num_states - 1
    links = traces.last_links[arcs.origin]
    labels = np.array([second.label(word) for word in lattice.words])[arcs.word]
    labels[arcs.word == 0] = lm.sentence_end
    is_spelled, is_hot = links["olabel"] == UNKNOWN, np.isnan(links["lm_cost"])
    # A spelled word that the second LM knows no longer pays for its spelling. A word that only the
    # first LM knows has no spelling cost to fall back on, so it costs as much as the rarest word.
    change = np.where(is_spelled & (labels != UNKNOWN), -arcs.graph_cost, -links["lm_cost"])
    change += second.rarest_cost * (~is_spelled & (labels == UNKNOWN))

    @cache
    def step(state: int, word: int) -> tuple[float, int]:
        return lm_step(lm, state, word)

    going_on = 0 if history else lm.start
    for word in history:
        going_on = step(going_on, second.label(word))[1]
    # For each lattice state, this maps an LM state to the state of the new lattice.
    copies: list[dict[int, int]] = [{} for _ in range(last + 1)]
    copies[0], num_states, rows = {lm.start: 0, going_on: 0}, 1, []
    for row, (source, target, label) in enumerate(
        zip(arcs.source.tolist(), arcs.target.tolist(), labels.tolist(), strict=True)
    ):
        for state, copy in copies[source].items():
            cost, following = step(state, label)
            entered = copies[target].setdefault(following if target < last else 0, num_states)
            num_states += entered == num_states
            rows.append((row, copy, entered, cost))
        if len(rows) > MAX_RESCORED_ARCS:
            raise WordpathError(
                f"The rescored lattice is over the limit of {MAX_RESCORED_ARCS:,} arcs. Lower the "
                "lattice beam."
            )
    table = np.array(sorted(rows, key=lambda each: each[2]))
    old, source_, target_ = np.ascontiguousarray(table[:, :3].T, np.int32)
    # A hotword keeps the cost that it was given, and the LM only tracks its history.
    delta = np.where(is_hot[old], 0, change[old] + table[:, 3])
    new = arcs.select(old)._replace(source=source_, target=target_)
    new = new._replace(cost=new.cost + lm_weight * delta, graph_cost=new.graph_cost + delta)
    return replace(lattice, num_states=num_states, arcs=new)
