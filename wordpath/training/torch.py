"""The objectives of `wordpath.training`, for PyTorch's autograd.

They are computed on the CPU, whatever device the tensors are on.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from wordpath import training
from wordpath.base.arrays import Floats
from wordpath.base.errors import WordpathError
from wordpath.graphs.recipes.static.topology import Topology
from wordpath.graphs.transducers.transducer import Transducer
from wordpath.lattice.arrays import Semiring

try:
    import torch
    from torch import Tensor
except ImportError:
    raise WordpathError('This needs PyTorch: pip install "wordpath[torch]".') from None

__all__ = ["ctc_loss", "lfmmi_loss", "total_scores"]

Counts = Tensor | Sequence[int]


class _Known(torch.autograd.Function):
    """An autograd function whose values and per-utterance gradients are already computed."""

    @staticmethod
    def forward(
        context: Any,
        log_probs: Tensor,
        shared: Tensor | None,
        values: Floats,
        by_own: Floats,
        by_shared: Any,
    ) -> Tensor:
        context.by_own = torch.as_tensor(by_own).to(log_probs)
        context.by_shared = (
            None if shared is None else torch.as_tensor(np.array(by_shared)).to(shared)
        )
        return torch.as_tensor(values).to(log_probs)

    @staticmethod
    def backward(context: Any, weights: Tensor) -> tuple[Tensor | None, ...]:
        shared = context.by_shared
        by_shared = None if shared is None else torch.tensordot(weights.to(shared), shared, 1)
        return weights[:, None, None] * context.by_own, by_shared, None, None, None


def _array(value: Any) -> Any:
    if not isinstance(value, Tensor):
        return value
    value = value.detach().cpu()
    return (value.float() if value.dtype in (torch.float16, torch.bfloat16) else value).numpy()


def _known(*arguments: Any) -> Tensor:
    return _Known.apply(*arguments)  # type: ignore[no-any-return, no-untyped-call, unused-ignore]


def total_scores(
    graphs: Transducer | Sequence[Transducer],
    log_probs: Tensor,
    lengths: Counts | None = None,
    *,
    arc_scores: Tensor | None = None,
    beam: float = math.inf,
    semiring: Semiring = "log",
) -> Tensor:
    """Compute the total score of a graph's paths through each score matrix of a batch.

    Args:
        graphs: One graph for the whole batch, or one for each matrix, as for
            `wordpath.training.intersect`.
        log_probs: The scores, as (batch, frames, columns).
        lengths: How many frames of each matrix to read. By default all are read.
        arc_scores: A score to add to each arc of a shared graph, in the order of its `arcs()`.
        beam: A state whose cost exceeds the best of its frame by more than this is pruned.
        semiring: "log" to sum the probabilities of paths, or "tropical" to take the best path.

    Returns:
        The total score of each matrix, or minus infinity where no path fits. Gradients flow to
        `log_probs` and to `arc_scores`.

    Raises:
        InputError: `wordpath.training.total_scores` rejects the arguments.
    """
    found = training.total_scores(
        graphs,
        _array(log_probs),
        _array(lengths),
        arc_scores=_array(arc_scores),
        beam=beam,
        semiring=semiring,
    )
    return _known(log_probs, arc_scores, *found)


def ctc_loss(
    log_probs: Tensor,
    targets: Sequence[Counts],
    lengths: Counts | None = None,
    *,
    blank: int = 0,
    topology: Topology = "standard",
) -> Tensor:
    """Compute the CTC loss of each utterance of a batch.

    Args:
        log_probs: The scores, as (batch, frames, columns).
        targets: The transcript of each utterance, as a list of columns with no blanks or padding.
        lengths: How many frames of each matrix to read. By default all are read.
        blank: The column of the blank.
        topology: The form of the CTC topology, as for `wordpath.graphs.ctc_topology`.

    Returns:
        The loss of each utterance. An impossible transcript's is infinite, with zero gradients.

    Raises:
        InputError: `wordpath.training.ctc_loss` rejects the arguments.
    """
    arrays = _array(log_probs), list(map(_array, targets)), _array(lengths)
    return _known(log_probs, None, *training.ctc_loss(*arrays, blank=blank, topology=topology))


def lfmmi_loss(
    log_probs: Tensor,
    targets: Sequence[Counts],
    lengths: Counts | None = None,
    *,
    bigram: Tensor,
    blank: int = 0,
    topology: Topology = "standard",
    denominator_scale: float = 1.0,
    beam: float = math.inf,
) -> Tensor:
    """Compute the lattice-free MMI loss of each utterance of a batch.

    `wordpath.training.lfmmi_loss` defines the loss.

    Args:
        log_probs: The scores, as (batch, frames, columns).
        targets: The transcript of each utterance, as a list of columns with no blanks or padding.
        lengths: How many frames of each matrix to read. By default all are read.
        bigram: A (columns, columns) tensor, in which `bigram[a, b]` scores token b after token a.
            The blank's row stands for the start of the utterance, and its column for the end.
        blank: The column of the blank.
        topology: The form of the CTC topology, as for `wordpath.graphs.ctc_topology`.
        denominator_scale: The weight of the denominator.
        beam: The beam that prunes the denominator.

    Returns:
        The loss of each utterance. An impossible transcript's is infinite, with zero gradients.
        Gradients flow to `log_probs` and to `bigram`.

    Raises:
        InputError: `wordpath.training.lfmmi_loss` rejects the arguments.
    """
    arrays = _array(log_probs), list(map(_array, targets)), _array(lengths)
    found = training.lfmmi_loss(
        *arrays,
        bigram=_array(bigram),
        blank=blank,
        topology=topology,
        denominator_scale=denominator_scale,
        beam=beam,
    )
    return _known(log_probs, bigram, *found)
