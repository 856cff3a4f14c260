"""The forward-backward algorithm, on arcs that are sorted by target and lead to higher states."""

import math

import numpy as np

from wordpath._arrays import Floats, Ints
from wordpath.decoder._layout import allocating_kernel


@allocating_kernel
def forward(
    source: Ints, target: Ints, cost: Floats, num_states: int, log: bool
) -> tuple[Floats, Floats]:
    """The cost of reaching each state from state 0, and each arc's share in that of its target.

    In the log semiring probabilities add up. In the tropical one the best arc has it all.
    """
    alpha, share = np.full(num_states, np.inf), np.zeros(len(cost))
    alpha[:1] = 0
    first = 0
    while first < len(cost):
        best, least, last = first, math.inf, first
        while last < len(cost) and target[last] == target[first]:
            share[last] = alpha[source[last]] + cost[last]
            if share[last] < least:
                best, least = last, share[last]
            last += 1
        total = 0.0
        for arc in range(first, last):
            adds = log and arc != best and share[arc] < math.inf
            share[arc] = math.exp(least - share[arc]) if adds else 1.0 * (arc == best)
            total += share[arc]
        if total > 1:
            least -= math.log(total)
            for arc in range(first, last):
                share[arc] /= total
        alpha[target[first]], first = least, last
    return alpha, share


@allocating_kernel
def posteriors(source: Ints, target: Ints, share: Floats, num_states: int) -> Floats:
    """Each arc's probability, given the last state. Shares flow back, so no logarithm is needed."""
    occupancy, posterior = np.zeros(num_states), np.empty(len(share))
    occupancy[-1:] = 1
    for arc in range(len(share) - 1, -1, -1):
        posterior[arc] = occupancy[target[arc]] * share[arc]
        occupancy[source[arc]] += posterior[arc]
    return posterior


def backward(source: Ints, target: Ints, cost: Floats, num_states: int, log: bool) -> Floats:
    """The cost from each state to the last: `forward`, on the arcs reversed."""
    order, last = np.argsort(source, kind="stable")[::-1], np.int32(num_states - 1)
    return forward(last - target[order], last - source[order], cost[order], num_states, log)[0][
        ::-1
    ]
