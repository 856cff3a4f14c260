"""Finding the HMM that the tree gives a phone in its context."""

from collections.abc import Collection
from itertools import product

import numpy as np

from wordpath.base.arrays import Ints
from wordpath.hmm_system.system import HmmSystem

Triphone = tuple[int | None, int, int | None]  # None stands for any phone of another word
LOST = -2


def tied_states(system: HmmSystem, windows: Ints) -> Ints:
    """Return the transition model's row for each HMM state of each window, padded with -1.

    A state for which the tree and the transition model disagree gets LOST.
    """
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
    tied = np.full((len(windows), shape[1]), -1, np.int32)
    tied[row, state] = np.where(keys[found] == wanted, found, LOST)
    return tied


def context_transitions(
    system: HmmSystem, triphones: Collection[Triphone]
) -> dict[Triphone, tuple[int, ...]]:
    """Return the transition-ids, other than self-loops, that each phone may take in its context."""
    tree, table = system.tree, system.model.transitions
    ending, opening = (
        [number for number, name in enumerate(system.phones) if not name.endswith(unfit)]
        for unfit in (("_B", "_I"), ("_I", "_E"))
    )
    windows: list[tuple[int, ...]] = []
    counts = []
    for left, phone, right in triphones:
        sides = {-1: [left] if left else ending, 0: [phone], 1: [right] if right else opening}
        before = len(windows)
        windows += product(*(sides.get(place - tree.centre, [0]) for place in range(tree.width)))
        counts.append(len(windows) - before)
    tied = tied_states(system, np.array(windows, np.int32).reshape(-1, tree.width))
    first_id = [*system.model.states["first_id"].tolist(), len(table)]
    loops, found = table["self_loop"].tolist(), {}
    for triphone, rows in zip(triphones, np.split(tied, np.cumsum(counts)), strict=False):
        used = np.unique(rows[rows >= 0]).tolist()
        ids = (x for row in used for x in range(first_id[row], first_id[row + 1]))
        found[triphone] = tuple(x for x in ids if loops[x] != x)
    return found
