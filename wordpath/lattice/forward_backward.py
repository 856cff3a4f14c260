"""The forward-backward algorithm, on arcs that are sorted by target and lead to higher states."""

import math

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.base.jit import inlined, kernel

_MOST_MASS = 1e6
_NEGLIGIBLE = 56.0  # whatever its mass, a term this many nats below another adds nothing to it
_STEPS_PER_NAT = 16
_EXPONENTIALS = np.exp(np.arange(_NEGLIGIBLE * _STEPS_PER_NAT + 1) / -_STEPS_PER_NAT)


def forward(
    source: Ints, target: Ints, cost: Floats, num_states: int, log: bool
) -> tuple[Floats, Floats]:
    """Return the forward cost of each state, and each arc's share of its target's probability.

    In the log semiring the probabilities of a state's incoming arcs add up. In the tropical
    semiring the best arc has a share of 1, and the others 0.
    """
    least, mass, share = np.empty(num_states), np.empty(num_states), np.empty(len(cost))
    _sweep(source, target, cost, log, least, mass, share)
    return least - np.log(mass) if log else least, share


@kernel
def _sweep(
    source: Ints, target: Ints, cost: Floats, log: bool, least: Floats, mass: Floats, share: Floats
) -> None:
    """Run the forward pass, which fills in each state's `least` and `mass`, and each arc's share.

    A state's probability is kept as mass * exp(-least), which avoids a logarithm for each state.
    """
    for state in range(len(least)):
        least[state], mass[state] = math.inf if state else 0.0, 1.0
    first = 0
    while first < len(cost):
        state, lowest, last = target[first], math.inf, first
        while last < len(cost) and target[last] == state:
            share[last] = least[np.uintp(source[last])] + cost[last]  # unsigned: no wrap-around
            lowest = min(lowest, share[last])
            last += 1
        total = 0.0
        for arc in range(first, last):
            if log and lowest < math.inf:
                share[arc] = mass[np.uintp(source[arc])] * _exp(
                    max(lowest - share[arc], -_NEGLIGIBLE)
                )
            else:
                share[arc] = total == 0 and share[arc] == lowest
            total += share[arc]
        scale = 1 / total
        for arc in range(first, last):
            share[arc] *= scale
        if total > _MOST_MASS:
            lowest, total = lowest - math.log(total), 1.0
        least[state], mass[state], first = lowest, total, last


@inlined
def _exp(x: float) -> float:
    """Return exp(x) within 1e-11 for -_NEGLIGIBLE <= x <= 0, without a call or a branch."""
    step = min(np.uintp(x * -_STEPS_PER_NAT + 0.5), np.uintp(len(_EXPONENTIALS) - 1))
    rest = x + step * (1 / _STEPS_PER_NAT)
    return float(
        _EXPONENTIALS[step]
        * (1 + rest * (1 + rest * (1 / 2 + rest * (1 / 6 + rest * (1 / 24 + rest * (1 / 120))))))
    )


def posteriors(source: Ints, target: Ints, share: Floats, num_states: int) -> Floats:
    """Return each arc's posterior, given that paths end in the last state.

    The shares from `forward` are propagated backward, so no logarithm is needed.
    """
    occupancy, posterior = np.zeros(num_states), np.empty(len(share))
    occupancy[-1:] = 1
    _propagate(source, target, share, occupancy, posterior)
    return posterior


@kernel
def _propagate(
    source: Ints, target: Ints, share: Floats, occupancy: Floats, posterior: Floats
) -> None:
    for arc in range(len(share) - 1, -1, -1):
        posterior[arc] = occupancy[target[arc]] * share[arc]
        occupancy[source[arc]] += posterior[arc]


def backward(source: Ints, target: Ints, cost: Floats, num_states: int, log: bool) -> Floats:
    """Return the cost from each state to the last, by running `forward` on the reversed arcs."""
    order, last = np.argsort(source, kind="stable")[::-1], np.int32(num_states - 1)
    return forward(last - target[order], last - source[order], cost[order], num_states, log)[0][
        ::-1
    ]
