"""Dense intersection of graphs with a batch of score matrices, and its gradients."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wordpath.base.arguments import POSITIVE
from wordpath.base.arrays import Floats
from wordpath.base.errors import InputError
from wordpath.graphs.transducers.transducer import Transducer, arrays_of
from wordpath.lattice.arrays import Arcs, LatticeArrays, Semiring, is_log, labels_of_one
from wordpath.lattice.dense import (
    DenseArcs,
    Incoming,
    gather,
    incoming,
    intersect_dense,
    reaches_end,
)
from wordpath.lattice.forward_backward import forward, posteriors
from wordpath.lattice.lattice import Lattice

Graphs = Transducer | Sequence[Transducer]  # one for the whole batch, or one for each matrix


class Totals(NamedTuple):
    """The total score of each matrix of a batch, with its gradients."""

    scores: Floats
    """The total score of each matrix. If no path fits, it is minus infinity with zero gradients."""
    score_gradients: Floats
    """The gradient of each total with respect to its own matrix, as (batch, frames, columns)."""
    arc_gradients: list[Floats]
    """The gradient of each total with respect to the score of each arc of its graph."""


def intersect(
    graphs: Graphs,
    log_probs: ArrayLike,
    lengths: ArrayLike | None = None,
    *,
    arc_scores: ArrayLike | None = None,
    beam: float = math.inf,
    frame_seconds: float = 0.02,
) -> list[Lattice]:
    """Intersect a graph with each score matrix of a batch.

    Args:
        graphs: One graph for the whole batch, or one for each matrix. An input label is a column of
            the scores plus 1. A graph may have epsilon arcs, but no cycle of them.
        log_probs: The scores, as (batch, frames, columns) or as a list of matrices of any lengths.
        lengths: How many frames of each matrix to read. By default all are read.
        arc_scores: A score to add to each arc of a shared graph, in the order of its `arcs()`.
        beam: A state whose cost exceeds the best of its frame by more than this is pruned.
        frame_seconds: The duration of a frame, which gives the lattices' arcs their times.

    Returns:
        For each matrix, a lattice of the paths that read its frames and end in a final state.

    Raises:
        InputError: The scores hold NaN or +infinity, the arguments do not fit each other or are out
            of range, a graph is empty or has an epsilon cycle, or a lattice is over the size limit.
    """
    matrices = batch_of(log_probs, lengths)[1]
    found = _intersections(graphs, matrices, arc_scores, beam)
    return [
        _lattice(*each, matrix, frame_seconds) for each, matrix in zip(found, matrices, strict=True)
    ]


def total_scores(
    graphs: Graphs,
    log_probs: ArrayLike,
    lengths: ArrayLike | None = None,
    *,
    arc_scores: ArrayLike | None = None,
    beam: float = math.inf,
    semiring: Semiring = "log",
) -> Totals:
    """Compute the total scores of the lattices that `intersect` gives, and their gradients.

    Args:
        graphs: One graph for the whole batch, or one for each matrix, as for `intersect`.
        log_probs: The scores, as (batch, frames, columns) or as a list of matrices of any lengths.
        lengths: How many frames of each matrix to read. By default all are read.
        arc_scores: A score to add to each arc of a shared graph, in the order of its `arcs()`.
        beam: A state whose cost exceeds the best of its frame by more than this is pruned.
        semiring: "log" to sum the probabilities of paths, or "tropical" to take the best path.

    Returns:
        Each matrix's total score, and its gradients with respect to the matrix and to the arcs.

    Raises:
        InputError: The semiring is unknown, or `intersect` would reject the arguments.
    """
    gradients, matrices = batch_of(log_probs, lengths)
    totals = Totals(np.empty(len(matrices)), gradients, [])
    for index, (graph, costs, arcs) in enumerate(
        _intersections(graphs, matrices, arc_scores, beam)
    ):
        totals.scores[index], by_origin = differentiate(
            arcs, graph.num_arcs, len(costs), gradients[index], semiring
        )
        totals.arc_gradients.append(by_origin[: graph.num_arcs])
    return totals


def differentiate(
    arcs: DenseArcs,
    num_arcs: int,
    num_origins: int,
    gradient: Floats,
    semiring: Semiring = "log",
    scale: float = 1.0,
) -> tuple[float, Floats]:
    """Return an intersection's total score, and its gradient for each arc and final state.

    That gradient is indexed by origin, as in `DenseArcs`. The gradient with respect to the score
    matrix is multiplied by `scale` and added to `gradient`.
    """
    log = is_log(semiring)
    if not reaches_end(arcs, num_arcs):
        return -math.inf, np.zeros(num_origins)
    num_states = int(arcs.target[-1]) + 1
    alpha, share = forward(arcs.source, arcs.target, arcs.cost, num_states, log)
    by_origin = np.zeros(num_origins)
    gather(
        arcs,
        posteriors(arcs.source, arcs.target, share, num_states),
        scale,
        gradient.reshape(-1),
        by_origin,
    )
    return -float(alpha[-1]), by_origin


def batch_of(log_probs: ArrayLike, lengths: ArrayLike | None) -> tuple[Floats, list[Floats]]:
    """Check a batch, and return zeros for its gradients and each matrix cut to its length.

    The matrices of a list may differ in length. The zeros have the frames of the longest.
    """
    matrices = [np.asarray(each) for each in log_probs]  # type: ignore[union-attr]
    if not matrices or any(x.ndim != 2 or x.shape[1] != matrices[0].shape[1] for x in matrices):
        raise InputError("The scores must be (batch, frames, columns), or a list of such matrices.")
    sizes = np.array([len(each) for each in matrices])
    used = sizes if lengths is None else np.asarray(lengths)
    if (
        used.shape != sizes.shape
        or used.dtype.kind not in "iu"
        or ((used < 0) | (used > sizes)).any()
    ):
        raise InputError(
            f"The lengths {used} do not fit matrices of {sizes} frames. Batch comes first."
        )
    dtype = np.float32 if matrices[0].dtype == np.float32 else np.float64
    matrices = [
        np.array(x[:length], dtype, order="C") for x, length in zip(matrices, used, strict=True)
    ]
    for index, matrix in enumerate(matrices):
        if not matrix.max(initial=0) < np.inf or matrix.size >= 2**31:
            raise InputError(
                f"Matrix {index} of the scores holds NaN or +infinity, or is too large."
            )
    return np.zeros((len(matrices), sizes.max(), matrices[0].shape[1]), dtype), matrices


def _intersections(
    graphs: Graphs, matrices: list[Floats], arc_scores: ArrayLike | None, beam: float
) -> Iterator[tuple[Transducer, Floats, DenseArcs]]:
    is_shared = isinstance(graphs, Transducer)
    each = [graphs] * len(matrices) if isinstance(graphs, Transducer) else list(graphs)
    POSITIVE.check("The beam", beam)
    if len(each) != len(matrices):
        raise InputError("Give one graph, or one for each matrix.")
    prepared: tuple[Incoming, Floats] | None = None
    for graph, matrix in zip(each, matrices, strict=True):
        if prepared is None or not is_shared:
            prepared = _prepare(graph, matrix.shape[1], arc_scores)
        yield graph, prepared[1], intersect_dense(*prepared, matrix, beam)


def _prepare(
    graph: Transducer, width: int, arc_scores: ArrayLike | None
) -> tuple[Incoming, Floats]:
    fst = arrays_of(graph)
    if not fst.num_states:
        raise InputError("The graph has no states. Check the composition that made it.")
    if (highest := fst.arcs["ilabel"].max(initial=0)) > width:
        raise InputError(
            f"The graph reads {graph.input_symbols[highest]}, which is past the scores' {width} "
            "columns. Remove its disambiguation symbols, or expand its <phi> arcs."
        )
    added = np.zeros(graph.num_arcs) if arc_scores is None else np.asarray(arc_scores, float)
    if added.shape != (graph.num_arcs,) or not (added < np.inf).all():
        raise InputError(f"arc_scores must be {graph.num_arcs} numbers, one for each arc.")
    return incoming(fst), np.append(fst.arcs["cost"] - added, fst.final_cost)


def _lattice(
    graph: Transducer, costs: Floats, arcs: DenseArcs, matrix: Floats, seconds: float
) -> Lattice:
    fst, reads, graph_cost = arrays_of(graph), arcs.cell >= 0, costs[arcs.origin]
    ilabels, olabels = (
        np.append(fst.arcs[x], np.zeros(fst.num_states, np.int32)) for x in ("ilabel", "olabel")
    )
    frame = np.where(reads, arcs.cell // matrix.shape[1], -1 - arcs.cell)
    columns = (
        arcs.cost,
        arcs.cost - graph_cost,
        graph_cost,
        frame * seconds,
        (frame + reads) * seconds,
    )
    arrays = LatticeArrays(
        int(arcs.target.max(initial=0)) + 1 + (not reaches_end(arcs, graph.num_arcs)),
        Arcs(arcs.source, arcs.target, olabels[arcs.origin], *columns, arcs.origin),
        graph.output_symbols,
        partial(labels_of_one, ilabels),
    )
    return Lattice(arrays.pruned())
