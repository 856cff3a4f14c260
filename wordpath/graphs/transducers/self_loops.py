"""Adding the self-loops of HMMs to a transducer that reads transition-ids."""

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.graphs.runtime.arrays import ArcList, Fst, arc_list, assemble, sources


def add_self_loops(fst: Fst, loop_of: Ints, costs: Floats) -> Fst:
    """Return the FST with the HMMs' self-loops added, as Kaldi does with --reorder=true.

    An HMM state's self-loop comes after the forward transition that leaves the state. `loop_of` and
    `costs` are indexed by transition-id. The costs are added to the forward transitions too.
    """
    arcs = fst.arcs.copy()
    arcs["cost"] += costs[arcs["ilabel"]]
    # A state can hold a self-loop only if every arc into it needs that same loop. The appended 0
    # stands for entering the start state, which needs none.
    wishes = np.append(arcs["next_state"].astype(np.int64) << 32 | loop_of[arcs["ilabel"]], 0)
    kinds, index = np.unique(wishes, return_inverse=True)
    state, loop = kinds >> 32, kinds & 0xFFFFFFFF
    is_apart = (np.bincount(state)[state] > 1) & (loop > 0)
    holder = np.where(is_apart, fst.num_states + np.cumsum(is_apart) - 1, state)
    arcs["next_state"] = holder[index[:-1]]
    looping = loop > 0
    parts = [
        ArcList(sources(fst), arcs),
        arc_list(holder[looping], loop[looping], 0, costs[loop[looping]], holder[looping]),
        arc_list(holder[is_apart], 0, 0, 0.0, state[is_apart]),
    ]
    return assemble(parts, np.append(fst.final_cost, np.full(is_apart.sum(), np.inf)))
