"""The same objectives for PyTorch's autograd. They run on the CPU, wherever the tensors are."""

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
    """Values whose gradients are worked out already, for each utterance apart."""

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
    """One for each matrix of (batch, frames, columns). Gradients reach `arc_scores` too."""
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
    """One for each matrix of (batch, frames, columns)."""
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
    """One for each matrix of (batch, frames, columns). Gradients reach `bigram` too."""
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
