"""H, the transducer from transition-ids to context windows, and the self-loops added last."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.base.errors import InputError
from wordpath.graphs.recipes.hclg.context import InContext
from wordpath.graphs.runtime.arrays import (
    EPSILON,
    ArcList,
    Fst,
    accessible,
    arc_list,
    assemble,
    expand,
    relabeled,
    sources,
)
from wordpath.graphs.transducers.transducer import Transducer, arrays_of, is_disambiguation
from wordpath.hmm_system.system import HmmSystem


class TiedWindows(NamedTuple):
    """Context windows, grouped by the HMM that they share.

    Windows with the same central phone and pdfs have the same HMM. Each group is named after its
    first window.
    """

    symbols: tuple[str, ...]  # epsilon, a window for each HMM, and the disambiguation symbols
    hmms: Ints  # (HMMs, states): rows of the transition model's states, padded with -1
    label_of: dict[str, int]  # the index in `symbols` for any window or other symbol

    def merged(self, fst: Transducer) -> Transducer:
        """Return the transducer with each input window replaced by the label of its group."""
        ilabels = np.array([self.label_of[symbol] for symbol in fst.input_symbols], np.int32)
        return Transducer(relabeled(arrays_of(fst), ilabels), self.symbols, fst.output_symbols)


def tie_windows(system: HmmSystem, graphs: Sequence[InContext]) -> TiedWindows:
    """Group the context windows that the graphs read by the HMM that the tree gives them."""
    info = {
        x: y
        for each in graphs
        for x, y in zip(each.fst.input_symbols, each.ilabel_info, strict=True)
    }
    marks = [name for name in info if is_disambiguation(name)]
    names = [name for name, window in info.items() if window and not is_disambiguation(name)]
    windows = np.array([info[name] for name in names], np.int32).reshape(-1, system.tree.width)
    hmms, first, index = np.unique(
        _tied_states(system, windows, names), axis=0, return_index=True, return_inverse=True
    )
    symbols = (EPSILON, *(names[i] for i in first), *marks)
    label_of = {name: label for label, name in enumerate(symbols)}
    return TiedWindows(
        symbols, hmms, label_of | dict(zip(names, (index + 1).tolist(), strict=True))
    )


def _tied_states(system: HmmSystem, windows: Ints, names: list[str]) -> Ints:
    """Return the transition model's row for each HMM state of each window, padded with -1."""
    states, phones = system.model.states, windows[:, system.tree.centre]
    shape = (len(system.phones), int(states["state"].max()) + 1, *[system.model.num_pdfs + 1] * 2)
    classes = np.full((*shape[:2], 2), -1)
    classes[states["phone"], states["state"]] = np.transpose(
        [states["pdf_class"], states["loop_class"]]
    )
    keys = np.ravel_multi_index([states[x] for x in ("phone", "state", "pdf", "loop_pdf")], shape)
    order = np.argsort(keys)

    row, state = np.nonzero(classes[phones, :, 0] >= 0)
    pdfs = [system.tree.pdfs(windows[row], classes[phones[row], state, kind]) for kind in (0, 1)]
    # A missing or out-of-range pdf becomes an id that no state has, so that its lookup fails.
    pdfs = [np.where((pdf < 0) | (pdf >= shape[2]), shape[2] - 1, pdf) for pdf in pdfs]
    wanted = np.ravel_multi_index([phones[row], state, *pdfs], shape)
    found = order.take(np.searchsorted(keys, wanted, sorter=order), mode="clip")
    if len(lost := row[keys[found] != wanted]):
        raise InputError(
            f"The model has no HMM for {names[lost[0]]}. Its tree and its transition model do not "
            "belong together: import it again, with both from one folder."
        )
    tied = np.full((len(windows), shape[1]), -1, np.int32)
    tied[row, state] = found
    return tied


def hmm_fst(system: HmmSystem, tied: TiedWindows, costs: Floats) -> Transducer:
    """Return H without self-loops, which Kaldi calls Ha. `costs` is indexed by transition-id."""
    transitions, size = system.model.transitions, tied.hmms.shape[1]
    first_id = system.model.states["first_id"]
    hmm, state = np.nonzero(tied.hmms >= 0)
    rows = tied.hmms[hmm, state]
    owner, ids = expand(first_id[rows], np.diff(first_id, append=len(transitions))[rows])
    forward = transitions["self_loop"][ids] != ids
    hmm, state, ids = hmm[owner[forward]], state[owner[forward]], ids[forward]
    base, entering = 1 + hmm * size, state == 0
    following = np.where(transitions["ends_phone"][ids], 0, base + transitions["next_state"][ids])
    marks = tied.symbols[len(tied.hmms) + 1 :]
    passed = np.arange(len(marks))
    parts = [
        arc_list(0, ids[entering], hmm[entering] + 1, costs[ids[entering]], following[entering]),
        arc_list(base + state, ids, 0, costs[ids], following),
        arc_list(0, len(transitions) + passed, len(tied.hmms) + 1 + passed, 0.0, 0),
    ]
    fst = accessible(assemble(parts, np.append(0, np.full(tied.hmms.size, np.inf))))
    return Transducer(fst, (*system.labels.names(), *marks), tied.symbols)


def add_self_loops(fst: Fst, system: HmmSystem, costs: Floats) -> Fst:
    """Return the FST with the HMMs' self-loops added, as Kaldi does with --reorder=true.

    An HMM state's self-loop comes after the forward transition that leaves the state. `costs` is
    indexed by transition-id, and is added to the forward transitions too.
    """
    arcs, loop_of = fst.arcs.copy(), system.model.transitions["self_loop"]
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
