"""H, the transducer from transition-ids to context windows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.base.errors import InputError
from wordpath.graphs.recipes.hclg.context import InContext
from wordpath.graphs.runtime.arrays import (
    EPSILON,
    accessible,
    arc_list,
    assemble,
    expand,
    relabeled,
)
from wordpath.graphs.transducers.transducer import Transducer, arrays_of, is_disambiguation
from wordpath.hmm_system.contexts import LOST, tied_states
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
    if len(lost := np.nonzero((tied := tied_states(system, windows)) == LOST)[0]):
        raise InputError(
            f"The model has no HMM for {names[lost[0]]}. Its tree and its transition model do not "
            "belong together: import it again, with both from one folder."
        )
    hmms, first, index = np.unique(tied, axis=0, return_index=True, return_inverse=True)
    symbols = (EPSILON, *(names[i] for i in first), *marks)
    label_of = {name: label for label, name in enumerate(symbols)}
    return TiedWindows(
        symbols, hmms, label_of | dict(zip(names, (index + 1).tolist(), strict=True))
    )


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
