"""HCLG = loops(min(det(H o C o min(det(L o G))))), for decoding and for training."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wordpath.graphs.lexicon.entries import LexiconTable
from wordpath.graphs.recipes.hclg.context import compose_context, context_fst, ilabel_info_text
from wordpath.graphs.recipes.hclg.hmm_fst import hmm_fst, tie_windows
from wordpath.graphs.recipes.static.lexicon_fst import table_fst
from wordpath.graphs.recipes.static.tlg import OnStage, check_budget
from wordpath.graphs.transducers.operations import (
    MAX_DETERMINIZED_STATES,
    compose,
    determinize,
    minimize,
    remove_disambiguation,
)
from wordpath.graphs.transducers.self_loops import add_self_loops
from wordpath.graphs.transducers.transducer import Transducer, arrays_of
from wordpath.hmm_system.system import HmmSystem

_LEAST_STATES_PER_ARC = 3  # an HCLG has at least this many states for each arc of G
_MOST_ARCS_IN_C = 1_000_000  # a larger C is not kept as a stage; the build never needs all of C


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
