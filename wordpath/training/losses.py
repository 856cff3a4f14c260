"""The CTC loss and the LF-MMI objective."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wordpath.base.arguments import FINITE, POSITIVE
from wordpath.base.arrays import Floats, Ints
from wordpath.base.errors import InputError
from wordpath.graphs.recipes.static.topology import Topology, apply_topology, check_topology
from wordpath.graphs.runtime.arrays import Fst, arc_list, assemble, sources
from wordpath.lattice.dense import Incoming, incoming, intersect_dense
from wordpath.training.intersection import batch_of, differentiate

MAX_LFMMI_TOKENS = 2000


class Losses(NamedTuple):
    """The loss of each utterance of a batch, with its gradients."""

    losses: Floats
    """The loss of each utterance. An impossible transcript's is infinite, with zero gradients."""
    gradients: Floats
    """The gradient of each loss with respect to its own matrix, as (batch, frames, columns)."""
    bigram_gradients: Floats | None = None
    """Each LF-MMI loss's gradient for `bigram`, as (batch, columns, columns). CTC gives None."""


class _BigramGraph(NamedTuple):
    """The topology T composed with an acceptor of tokens.

    Each arc and each final state records the bigram of tokens whose score it takes.
    """

    graph: Incoming
    bigram: Ints  # Each origin has 1 + previous * width + token, 0 for none, or -1 if not final.

    def total(
        self, scores: Floats, matrix: Floats, beam: float, gradient: Floats, scale: float
    ) -> tuple[float, Floats]:
        """Return the total score of `matrix`, and its gradient by origin, as `differentiate` does.

        `scores` is indexed by the numbers in `bigram`.
        """
        costs = np.where(self.bigram < 0, np.inf, -scores.take(self.bigram, mode="clip"))
        arcs = intersect_dense(self.graph, costs, matrix, beam)
        return differentiate(arcs, len(self.graph.source), len(costs), gradient, scale=scale)

    def by_bigram(self, by_origin: Floats, width: int) -> Floats:
        """Sum a gradient by origin into a (width, width) gradient of the bigram scores."""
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
    """Compute the CTC loss of each utterance of a batch, and its gradient.

    The loss is minus the log of the summed probability of all alignments of the target.

    Args:
        log_probs: The scores, as (batch, frames, columns) or as a list of matrices of any lengths.
        targets: The transcript of each utterance, as a list of columns with no blanks or padding.
        lengths: How many frames of each matrix to read. By default all are read.
        blank: The column of the blank.
        topology: The form of the CTC topology, as for `wordpath.graphs.ctc_topology`.

    Returns:
        The losses, and their gradients with respect to `log_probs`, not to the logits.

    Raises:
        InputError: The scores hold NaN or +infinity, the arguments do not fit each other or are out
            of range, or an utterance's lattice is over the size limit.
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
    """Compute the lattice-free MMI loss of each utterance of a batch, and its gradients.

    The loss is minus the objective total(T o P o target) - denominator_scale * total(T o P), where
    T is the CTC topology, P is a bigram model of tokens, and "o" is composition.

    Args:
        log_probs: The scores, as (batch, frames, columns) or as a list of matrices of any lengths.
        targets: The transcript of each utterance, as a list of columns with no blanks or padding.
        lengths: How many frames of each matrix to read. By default all are read.
        bigram: The (columns, columns) scores of P, in which `bigram[a, b]` scores token b after
            token a. The blank's row stands for the start of the utterance, and its column for the
            end.
        blank: The column of the blank.
        topology: The form of the CTC topology, as for `wordpath.graphs.ctc_topology`.
        denominator_scale: The weight of the denominator.
        beam: The beam that prunes the denominator. If it leaves no complete path, that utterance's
            denominator is computed again with no beam.

    Returns:
        The losses, and their gradients with respect to `log_probs` and to `bigram`.

    Raises:
        InputError: The scores or `bigram` hold NaN or +infinity, the arguments do not fit each
            other or are out of range, there are more than 2,000 columns, or an utterance's lattice
            is over the size limit.
    """
    gradients, matrices = batch_of(log_probs, lengths)
    width, table = gradients.shape[2], np.asarray(bigram, float)
    if table.shape != (width, width) or not (table < np.inf).all() or width > MAX_LFMMI_TOKENS:
        raise InputError(
            f"bigram must be ({width}, {width}) scores without NaN, for at most "
            f"{MAX_LFMMI_TOKENS:,} tokens. It has shape {table.shape}."
        )
    POSITIVE.check("The beam", beam)
    FINITE.check("denominator_scale", denominator_scale)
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
    # T is applied to all targets at once: for short ones, a call for each would dominate the time.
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
    """Apply the topology T to a set of token acceptors, and return a graph for each.

    The acceptors share one numbering of states. Each starts at a state that no arc enters, and owns
    the states up to the next such state. `token` holds the token that leads into each state, or the
    blank for a start. Bigram numbers pass through T as output labels.
    """
    arcs = arc_list(
        source, token[target] + 1, 1 + token[source] * width + token[target], 0.0, target
    )
    final_state = np.full(len(token), np.inf)
    final_state[finals] = finals  # a final state's number passes through T as its final cost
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
