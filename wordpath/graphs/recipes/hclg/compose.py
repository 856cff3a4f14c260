"""HCLG = loops(min(det(H o C o min(det(L o G))))), for decoding and for training.

C is the transducer from context windows to phones, and H maps transition-ids to windows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.base.errors import InputError
from wordpath.graphs.lexicon.entries import LexiconTable
from wordpath.graphs.recipes.static.lexicon_fst import table_fst
from wordpath.graphs.recipes.static.tlg import OnStage, check_budget
from wordpath.graphs.runtime.arrays import (
    EPSILON,
    accessible,
    arc_list,
    assemble,
    expand,
    frozen,
    relabeled,
)
from wordpath.graphs.transducers.openfst import from_openfst, kaldifst, to_openfst
from wordpath.graphs.transducers.operations import (
    MAX_DETERMINIZED_STATES,
    compose,
    determinize,
    minimize,
    remove_disambiguation,
)
from wordpath.graphs.transducers.self_loops import add_self_loops
from wordpath.graphs.transducers.transducer import (
    Transducer,
    arrays_of,
    is_disambiguation,
    loop_fst,
)
from wordpath.hmm_system.system import LOST, HmmSystem, tied_states
from wordpath.hmm_system.tree import Tree

START_MARK, FLUSH = "#-1", "$"

_LEAST_STATES_PER_ARC = 3  # an HCLG has at least this many states for each arc of G
_MOST_ARCS_IN_C = 1_000_000  # a larger C is not kept as a stage; the build never needs all of C


class InContext(NamedTuple):
    """A transducer that has been composed with C, and the meaning of its input labels."""

    fst: Transducer  # reads windows, named like k/ey/sil, and disambiguation symbols
    # Kaldi's ilabel_info. For each input label it holds a window's phones (0 is the utterance's
    # edge), [] for epsilon, [0] for #-1, or the negated label of a disambiguation symbol.
    ilabel_info: list[list[int]]


def compose_context(fst: Transducer, tree: Tree) -> InContext:
    """Return C o `fst`, expanding only the part of C that `fst` needs.

    The input labels of `fst` must be phone ids or disambiguation symbols.
    """
    symbols = fst.input_symbols
    marks = [label for label, symbol in enumerate(symbols) if is_disambiguation(symbol)]
    machine, info = kaldifst().compose_context(
        marks, tree.width, tree.centre, to_openfst(arrays_of(fst))
    )
    names = [
        START_MARK if window == [0] else "/".join([symbols[abs(x)] for x in window]) or EPSILON
        for window in info
    ]
    return InContext(Transducer(from_openfst(machine), tuple(names), fst.output_symbols), info)


def context_fst(symbols: tuple[str, ...], used: list[int], tree: Tree) -> Transducer:
    """Return C itself over the labels in `used`, with an arc for every window of them."""
    loop = loop_fst(symbols[1:])
    arcs = frozen(arrays_of(loop).arcs[np.array(used) - 1])
    narrowed = arrays_of(loop)._replace(first_arc=np.array([0, len(arcs)], np.int32), arcs=arcs)
    fst = compose_context(replace(loop, _fst=narrowed), tree).fst
    flushing = arrays_of(fst).arcs.copy()
    flushing["olabel"][flushing["olabel"] == 0] = len(symbols)
    return Transducer(arrays_of(fst)._replace(arcs=flushing), fst.input_symbols, (*symbols, FLUSH))


def ilabel_info_text(info: list[list[int]]) -> str:
    """Return ilabel_info in Kaldi's text format."""
    return f"{len(info)} " + "".join(f"[ {''.join(f'{x} ' for x in each)}]\n" for each in info)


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


@dataclass(frozen=True)
class Scales:
    """Kaldi's transition scale and self-loop scale, which weight the HMMs' log probabilities."""

    transition: float
    self_loop: float


def build_hclg(
    system: HmmSystem,
    lexicon: LexiconTable,
    grammar: Transducer,
    scales: Scales,
    max_states: int = MAX_DETERMINIZED_STATES,
    on_stage: OnStage | None = None,
) -> Transducer:
    """Build HCLG as Kaldi's mkgraph.sh does, but merge tied context windows before building H."""

    def shown(name: str, fst: Transducer) -> Transducer:
        if on_stage:
            on_stage(name, fst)
        return fst

    def optimized(fst: Transducer) -> Transducer:
        return minimize(determinize(fst, log=True, max_states=max_states))

    check_budget(grammar, _LEAST_STATES_PER_ARC, max_states)
    spelling = shown("L", table_fst(lexicon))
    fst = shown("LG", optimized(compose(spelling, shown("G", grammar))))
    in_context = compose_context(fst, system.tree)
    if on_stage:
        on_stage("ilabel_info", ilabel_info_text(in_context.ilabel_info))
        used = np.setdiff1d(arrays_of(fst).arcs["ilabel"], 0).tolist()
        if len(used) ** system.tree.width <= _MOST_ARCS_IN_C:
            on_stage("C", context_fst(fst.input_symbols, used, system.tree))
    tied = tie_windows(system, [in_context])
    fst = shown("CLG_tied", optimized(tied.merged(shown("CLG", in_context.fst))))
    del in_context
    hmms = shown("Ha", hmm_fst(system, tied, system.model.costs(scales.transition, 0)))
    fst = determinize(compose(hmms, fst), log=True, max_states=max_states)
    fst = shown("HCLGa", minimize(remove_disambiguation(fst)))
    return shown("HCLG", _with_loops(fst, system, scales.self_loop))


def unambiguous_hclgs(
    system: HmmSystem,
    lexicon: LexiconTable,
    grammars: Sequence[Transducer],
    scales: Scales,
    optimize: bool,
) -> list[Transducer]:
    """Build an HCLG for each grammar, as Kaldi's compile-train-graphs does.

    No disambiguation symbols are used, and the whole batch shares one H. If `optimize` is true, the
    graphs are determinized and minimized. Each grammar must then give a sequence of phones only one
    output, as a transcript does.
    """
    spelling = table_fst(lexicon, disambiguate=False)
    in_context = [compose_context(compose(spelling, each), system.tree) for each in grammars]
    tied = tie_windows(system, in_context)
    hmms = hmm_fst(system, tied, system.model.costs(scales.transition, 0))
    graphs = (compose(hmms, tied.merged(each.fst)) for each in in_context)
    if optimize:
        graphs = (minimize(determinize(fst, log=True)) for fst in graphs)
    return [_with_loops(remove_disambiguation(fst), system, scales.self_loop) for fst in graphs]


def _with_loops(fst: Transducer, system: HmmSystem, scale: float) -> Transducer:
    looped = add_self_loops(
        arrays_of(fst), system.model.transitions["self_loop"], system.model.costs(0, scale)
    )
    return Transducer(looped, fst.input_symbols, fst.output_symbols)
