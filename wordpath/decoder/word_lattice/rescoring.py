"""Replacing the LM of a word lattice."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from wordpath.base.errors import WordpathError
from wordpath.decoder.viterbi.kernels.lm import lm_step
from wordpath.decoder.word_lattice.generate import Traces
from wordpath.graphs.runtime.graph import UNKNOWN
from wordpath.graphs.runtime.overlays import RescoringLm
from wordpath.lattice.arrays import LatticeArrays

MAX_RESCORED_ARCS = 5_000_000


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
    copies: list[dict[int, int]] = [{} for _ in range(last + 1)]  # by history: the new state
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
