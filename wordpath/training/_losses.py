"""The CTC loss and the LF-MMI objective."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wordpath._arrays import Floats, Ints
from wordpath._errors import InputError
from wordpath.decoder._lattice.dense import Incoming, incoming, intersect_dense
from wordpath.graphs._fst import arc_list, assemble
from wordpath.graphs._static.topology import Topology, apply_topology, check_topology
from wordpath.training._intersection import batch_of, differentiate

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
    graphs = []
    for index, target in enumerate(map(np.asarray, targets)):
        if target.ndim != 1 or not np.isin(target, np.delete(np.arange(width), blank)).all():
            raise InputError(
                f"Target {index} must list columns below {width}, with no blank and no padding."
            )
        tokens, states = (
            np.concatenate([[blank], target]).astype(np.int64),
            np.arange(len(target) + 1),
        )
        graphs.append(_graph(states[:-1], states[1:], tokens, states[-1:], width, blank, topology))
    return graphs


@lru_cache(maxsize=2)
def _denominator(width: int, blank: int, topology: Topology) -> _BigramGraph:
    states = np.arange(width)
    source, target = np.repeat(states, width - 1), np.tile(states[1:], width)
    return _graph(
        source, target, np.append(blank, np.delete(states, blank)), states, width, blank, topology
    )


def _graph(
    source: Ints,
    target: Ints,
    token: Ints,
    finals: Ints,
    width: int,
    blank: int,
    topology: Topology,
) -> _BigramGraph:
    """`token` is the one that leads to each state. Bigrams go through T as output labels."""
    arcs = arc_list(
        source, token[target] + 1, 1 + token[source] * width + token[target], 0.0, target
    )
    final_state = np.full(len(token), np.inf)
    final_state[finals] = finals  # and which state it is goes through as its final cost
    fst = apply_topology(assemble([arcs], final_state), blank + 1, topology)
    is_final = fst.final_cost < np.inf
    ending = 1 + token[np.where(is_final, fst.final_cost, 0).astype(np.int64)] * width + blank
    return _BigramGraph(
        incoming(fst), np.append(fst.arcs["olabel"], np.where(is_final, ending, -1))
    )
