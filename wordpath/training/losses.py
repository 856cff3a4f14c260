"""The CTC loss and the LF-MMI objective."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wordpath.base.arrays import Floats, Ints
from wordpath.base.errors import InputError
from wordpath.graphs.recipes.static.topology import Topology, apply_topology, check_topology
from wordpath.graphs.runtime.arrays import Fst, arc_list, assemble, sources
from wordpath.lattice.dense import Incoming, incoming, intersect_dense
from wordpath.training.intersection import batch_of, differentiate

MAX_LFMMI_TOKENS = 2000


class Losses(NamedTuple):
    losses: Floats
    """One for each utterance. It is infinite for an impossible transcript, with zero gradients."""
    gradients: Floats
    """Shaped as the batch: of each loss, by its own matrix."""
    bigram_gradients: Floats | None = None
    """(batch, columns, columns), for LF-MMI."""


class _BigramGraph(NamedTuple):
    """T composed with an acceptor of tokens. Each arc and final state knows its bigram."""

    graph: Incoming
    bigram: Ints  # by origin: 1 + previous * width + token, or 0 for none, or -1 if not final

    def total(
        self, scores: Floats, matrix: Floats, beam: float, gradient: Floats, scale: float
    ) -> tuple[float, Floats]:
        """The total, and its gradient by origin. `scores` are by the numbers in `bigram`."""
        costs = np.where(self.bigram < 0, np.inf, -scores.take(self.bigram, mode="clip"))
        arcs = intersect_dense(self.graph, costs, matrix, beam)
        return differentiate(arcs, len(self.graph.source), len(costs), gradient, scale=scale)

    def by_bigram(self, by_origin: Floats, width: int) -> Floats:
        sums = np.bincount(np.maximum(self.bigram, 0), by_origin, 1 + width**2)
        return np.asarray(sums[1:], float).reshape(width, width)


def ctc_loss(
    log_probs: ArrayLike,
    targets: Sequence[ArrayLike],
    lengths: ArrayLike | None = None,
    *,
    blank: int = 0,
    topology: Topology = "standard",
) -> Losses:
    """Minus the log of the summed probability of all ways to read each target's columns.

    `log_probs` are (batch, frames, columns). The gradients are by them, not by the logits.
    """
    gradients, matrices = batch_of(log_probs, lengths)
    numerators = _numerators(targets, len(matrices), gradients.shape[2], blank, topology)
    totals = [
        graph.total(np.zeros(1), matrix, math.inf, gradient, -1)[0]
        for graph, matrix, gradient in zip(numerators, matrices, gradients, strict=True)
    ]
    return Losses(-np.array(totals), gradients)


def lfmmi_loss(
    log_probs: ArrayLike,
    targets: Sequence[ArrayLike],
    lengths: ArrayLike | None = None,
    *,
    bigram: ArrayLike,
    blank: int = 0,
    topology: Topology = "standard",
    denominator_scale: float = 1.0,
    beam: float = math.inf,
) -> Losses:
    """Minus the objective: total(T o P o target) - denominator_scale * total(T o P).

    P scores token b after token a as `bigram[a, b]`, where the blank's row and column stand for
    the start and the end. `beam` prunes the denominator.
    """
    gradients, matrices = batch_of(log_probs, lengths)
    width, table = gradients.shape[2], np.asarray(bigram, float)
    if table.shape != (width, width) or not (table < np.inf).all() or width > MAX_LFMMI_TOKENS:
        raise InputError(
            f"bigram must be ({width}, {width}) scores without NaN, for at most "
            f"{MAX_LFMMI_TOKENS:,} tokens. It has shape {table.shape}."
        )
    if not (beam > 0 and math.isfinite(denominator_scale)):
        raise InputError("The beam must be above 0, and denominator_scale finite.")
    numerators, scores = (
        _numerators(targets, len(matrices), width, blank, topology),
        np.append(0, table),
    )
    denominator = _denominator(width, blank, topology)
    losses, by_bigram = np.full(len(matrices), np.inf), np.zeros((len(matrices), width, width))
    for index, (numerator, matrix) in enumerate(zip(numerators, matrices, strict=True)):
        own, own_arcs = numerator.total(scores, matrix, math.inf, gradients[index], -1)
        if own == -math.inf:
            continue
        every, all_arcs = denominator.total(
            scores, matrix, beam, gradients[index], denominator_scale
        )
        if every == -math.inf:  # the beam lost every path that could end
            every, all_arcs = denominator.total(
                scores, matrix, math.inf, gradients[index], denominator_scale
            )
        losses[index] = denominator_scale * every - own
        by_bigram[index] = denominator_scale * denominator.by_bigram(all_arcs, width)
        by_bigram[index] -= numerator.by_bigram(own_arcs, width)
    return Losses(losses, gradients, by_bigram)


def _numerators(
    targets: Sequence[ArrayLike], count: int, width: int, blank: int, topology: Topology
) -> list[_BigramGraph]:
    check_topology(topology)
    if len(targets) != count or not 0 <= blank < width:
        raise InputError(
            f"Give a target for each of the {count} matrices, and a blank below {width}."
        )
    arrays = list(map(np.asarray, targets))
    for index, target in enumerate(arrays):
        is_column = (target >= 0) & (target < width) & (target != blank) & (target % 1 == 0)
        if target.ndim != 1 or not is_column.all():
            raise InputError(
                f"Target {index} must list columns below {width}, with no blank and no padding."
            )
    # All the chains go through T at once: for short ones, that step would cost more than the rest.
    tokens = np.concatenate([x for target in arrays for x in ([blank], target)]).astype(np.int64)
    entered, lasts = np.flatnonzero(tokens != blank), np.flatnonzero(np.roll(tokens, -1) == blank)
    return _graphs(entered - 1, entered, tokens, lasts, width, blank, topology)


@lru_cache(maxsize=2)
def _denominator(width: int, blank: int, topology: Topology) -> _BigramGraph:
    states = np.arange(width)
    source, target = np.repeat(states, width - 1), np.tile(states[1:], width)
    [graph] = _graphs(
        source, target, np.append(blank, np.delete(states, blank)), states, width, blank, topology
    )
    return graph


def _graphs(
    source: Ints,
    target: Ints,
    token: Ints,
    finals: Ints,
    width: int,
    blank: int,
    topology: Topology,
) -> list[_BigramGraph]:
    """One for each state that no arc enters, with the states up to the next such.

    `token` is the one that leads to each state. Bigrams go through T as output labels.
    """
    arcs = arc_list(
        source, token[target] + 1, 1 + token[source] * width + token[target], 0.0, target
    )
    final_state = np.full(len(token), np.inf)
    final_state[finals] = finals  # and which state it is goes through as its final cost
    fst = apply_topology(assemble([arcs], final_state), blank + 1, topology)
    is_final = fst.final_cost < np.inf
    last_token = token[np.where(is_final, fst.final_cost, 0).astype(np.int64)]
    ending = np.where(is_final, 1 + last_token * width + blank, -1)
    entered = fst.arcs["next_state"][fst.arcs["next_state"] != sources(fst)]
    starts = np.flatnonzero(np.bincount(entered, minlength=fst.num_states) == 0).tolist()
    graphs = []
    for first, last in pairwise([*starts, fst.num_states]):
        offsets = fst.first_arc[first : last + 1]
        own = fst.arcs[offsets[0] : offsets[-1]].copy()
        own["next_state"] -= first
        part = Fst(offsets - offsets[0], own, fst.final_cost[first:last])
        graphs.append(_BigramGraph(incoming(part), np.append(own["olabel"], ending[first:last])))
    return graphs
