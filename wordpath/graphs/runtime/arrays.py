"""Weighted transducers as flat arrays, in the tropical semiring over natural-log costs."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wordpath.base.arrays import Floats, Ints

# OpenFst's arc layout. Label 0 is epsilon; a token's label is its score column plus one.
ARC = np.dtype([("ilabel", "<i4"), ("olabel", "<i4"), ("cost", "<f4"), ("next_state", "<i4")])

Records = NDArray[Any]
EPSILON = "<eps>"  # the name of label 0

MAX_ARCS = 250_000_000  # 4 GB

_MOST_EPSILON_HOPS = 2000  # an epsilon path whose cost still falls at this length is a cycle


class Fst(NamedTuple):
    """A weighted transducer in compressed sparse row form. State 0 is the start state."""

    first_arc: Ints  # state s owns arcs[first_arc[s]:first_arc[s + 1]]
    arcs: Records  # A state's arcs are sorted by ilabel, so epsilons come first.
    final_cost: Floats  # infinite where the state is not final

    @property
    def num_states(self) -> int:
        return len(self.final_cost)

    def check(self, num_ilabels: int, num_olabels: int) -> None:
        """Raise ValueError unless a kernel without bounds checks can safely traverse this FST."""
        check_index("FST", self.first_arc, self.arcs, ARC)
        check_vector("final costs", self.final_cost, np.dtype("<f4"), len(self.first_arc) - 1)
        check_arcs(self.arcs, self.final_cost, num_ilabels, num_olabels)


class ArcList(NamedTuple):
    """Arcs in any order, with their source states. `assemble` turns them into an Fst."""

    source: Ints
    arcs: Records


def arc_list(
    source: ArrayLike, ilabel: ArrayLike, olabel: ArrayLike, cost: ArrayLike, next_state: ArrayLike
) -> ArcList:
    """Return a list of arcs from its columns, which are broadcast against each other."""
    sources, *columns = np.broadcast_arrays(source, ilabel, olabel, cost, next_state)
    arcs = np.empty(sources.size, ARC)
    for name, column in zip(ARC.names or (), columns, strict=True):
        arcs[name] = column.ravel()
    return ArcList(sources.ravel().astype(np.int64), arcs)


def assemble(parts: list[ArcList], final_cost: ArrayLike) -> Fst:
    """Return the FST that has the arcs of `parts` and one state for each final cost."""
    finals = np.array(final_cost, np.float32)
    source = np.concatenate([part.source for part in parts])
    arcs = np.concatenate([part.arcs for part in parts])
    order = np.argsort(source << 32 | arcs["ilabel"], kind="stable")
    return Fst(first_arcs(source, len(finals)), frozen(arcs.take(order)), frozen(finals))


def sources(fst: Fst) -> Ints:
    """Return the source state of each arc."""
    return np.repeat(np.arange(fst.num_states), np.diff(fst.first_arc))


def expand(first: Ints, count: Ints) -> tuple[Ints, Ints]:
    """Enumerate the ranges [first, first + count).

    Return two arrays that give, for each element, the index of its range and its value.
    """
    owner = np.repeat(np.arange(len(count)), count)
    return owner, np.arange(len(owner)) + (first - (np.cumsum(count) - count))[owner]


def arcs_leaving(fst: Fst, states: Ints) -> tuple[Ints, Records]:
    """Return each outgoing arc's source, as an index into `states`, and a copy of the arcs."""
    first = fst.first_arc[states]
    owner, positions = expand(first, fst.first_arc[states + 1] - first)
    return owner, fst.arcs.take(positions)


def relabeled(fst: Fst, ilabels: Ints | None = None, olabels: Ints | None = None) -> Fst:
    """Return the FST with each label replaced by its entry in `ilabels` or `olabels`."""
    arcs = fst.arcs.copy()
    if olabels is not None:
        arcs["olabel"] = olabels[arcs["olabel"]]
    if ilabels is None:
        return fst._replace(arcs=frozen(arcs))
    arcs["ilabel"] = ilabels[arcs["ilabel"]]
    return assemble([ArcList(sources(fst), arcs)], fst.final_cost)


def starting_at(fst: Fst, start: int) -> Fst:
    """Return the FST with the states `start` and 0 swapped, so that it starts at `start`."""
    states = np.arange(fst.num_states)
    states[[0, start]] = start, 0
    return _with_states(fst, states) if start else fst


def reachable(fst: Fst, most: int = MAX_ARCS) -> Ints:
    """Return up to `most` states that are reachable from the start, in breadth-first order."""
    seen, layers = np.zeros(fst.num_states, bool), [np.arange(min(fst.num_states, 1))]
    while len(layers[-1]) and sum(map(len, layers)) < most:
        seen[layers[-1]] = True
        following = arcs_leaving(fst, layers[-1])[1]["next_state"]
        layers.append(np.unique(following[~seen[following]]))
    return np.concatenate(layers)[:most]


def has_negative_epsilon_cycle(fst: Fst) -> bool:
    """Return whether a cycle of input epsilons has a negative cost.

    This runs the Bellman-Ford algorithm from all states at once.
    """
    is_epsilon = fst.arcs["ilabel"] == 0
    if not (fst.arcs["cost"][is_epsilon] < 0).any():
        return False
    source = sources(fst)[is_epsilon]
    epsilons = Fst(first_arcs(source, fst.num_states), fst.arcs[is_epsilon], fst.final_cost)
    cost, changed = np.zeros(fst.num_states), np.unique(source)
    for _ in range(min(fst.num_states + 1, _MOST_EPSILON_HOPS)):
        owner, arcs = arcs_leaving(epsilons, changed)
        offered = cost[changed][owner] + arcs["cost"]
        gains = offered < cost[arcs["next_state"]] - 1e-4
        np.minimum.at(cost, arcs["next_state"][gains], offered[gains])
        if not len(changed := np.unique(arcs["next_state"][gains])):
            return False
    return True


def accessible(fst: Fst) -> Fst:
    """Return the FST without the states that are unreachable from the start."""
    return _with_states(fst, np.sort(reachable(fst)))


def _with_states(fst: Fst, states: Ints) -> Fst:
    """Return the FST of only `states`, renumbered in that order. No arc may leave that set."""
    source, arcs = arcs_leaving(fst, states)
    number = np.zeros(fst.num_states, np.int32)
    number[states] = np.arange(len(states))
    arcs["next_state"] = number[arcs["next_state"]]
    return Fst(first_arcs(source, len(states)), frozen(arcs), frozen(fst.final_cost[states]))


def first_arcs(source: Ints, num_states: int) -> Ints:
    """Return the offset of each state's first arc, and then the total, from the arcs' sources."""
    counts = np.bincount(source, minlength=num_states)
    return frozen(np.concatenate([[0], np.cumsum(counts)]).astype(np.int32))


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """Make an array read-only and return it.

    Memory-mapped arrays are read-only too, so one compiled kernel then serves both.
    """
    array.flags.writeable = False
    return array


def check_arcs(arcs: Records, final_cost: Floats, num_ilabels: int, num_olabels: int) -> None:
    """Raise ValueError if a label, a destination state or a cost is out of range."""
    check_range("input labels", arcs["ilabel"], num_ilabels)
    check_range("output labels", arcs["olabel"], num_olabels)
    check_range("destinations", arcs["next_state"], len(final_cost))
    if not np.isfinite(arcs["cost"]).all() or not (final_cost > -np.inf).all():
        raise ValueError("a cost is not a finite number")


def check_vector(name: str, array: NDArray[Any], dtype: np.dtype[Any], length: int) -> None:
    """Raise ValueError unless the array is a vector of this type and length."""
    if array.dtype != dtype or array.shape != (length,):
        raise ValueError(f"the {name} have the wrong type or shape")


def check_index(name: str, first_arc: Ints, arcs: Records, dtype: np.dtype[Any]) -> None:
    """Raise ValueError unless `first_arc` holds ascending offsets that cover all of `arcs`."""
    check_vector(f"{name}'s offsets", first_arc, np.dtype("<i4"), max(len(first_arc), 2))
    check_vector(f"{name}'s arcs", arcs, dtype, int(first_arc[-1]))
    if first_arc[0] != 0 or (first_arc[1:] < first_arc[:-1]).any():
        raise ValueError(f"the {name}'s offsets are out of order")


def check_range(name: str, values: Ints, limit: int) -> None:
    """Raise ValueError unless all the 32-bit values are in the range [0, limit)."""
    # As unsigned, a negative value is out of range too.
    if len(values) and values.view(np.uint32).max() >= limit:
        raise ValueError(f"the {name} are out of range")


NO_FST = assemble([arc_list([], [], [], [], [])], [])
