"""The transition model: what each transition-id means, and how likely it is."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wordpath.base.arrays import Floats
from wordpath.hmm_system.kaldi_io import KaldiReader

# Arrays of these records are indexed by transition-id. Ids count from 1, so record 0 is unused.
TRANSITION = np.dtype(
    [
        ("pdf", "<i4"),
        ("phone", "<i4"),
        ("state", "<i4"),  # States are numbered within the phone's HMM.
        ("next_state", "<i4"),
        ("ends_phone", "<i4"),
        ("self_loop", "<i4"),  # the transition-id of its state's self-loop, or 0
        ("log_prob", "<f4"),
    ]
)

# Kaldi's transition-state: a state of a phone's HMM, with the pdfs that some context gives it.
TIED_STATE = np.dtype(
    [
        (name, "<i4")
        for name in ("phone", "state", "pdf", "loop_pdf", "pdf_class", "loop_class", "first_id")
    ]
)


class HmmState(NamedTuple):
    """One state of a phone's HMM topology."""

    pdf_class: int  # -1 in the last state, which is final and emits nothing
    loop_class: int  # the pdf-class of the self-loop
    arcs: Sequence[tuple[int, float]]  # (next state, probability)


Topology = Mapping[int, Sequence[HmmState]]  # The key is a phone id.


class TransitionModel(NamedTuple):
    """Kaldi's transition model, as arrays of transition-states and of transitions."""

    states: NDArray[Any]  # TIED_STATE, in the order of their transition-ids
    transitions: NDArray[Any]  # TRANSITION

    @property
    def num_pdfs(self) -> int:
        return int(self.transitions["pdf"].max()) + 1

    @property
    def is_chain(self) -> bool:
        """Whether any self-loop has a pdf-class of its own, as in Kaldi's chain topology."""
        return bool((self.states["pdf_class"] != self.states["loop_class"]).any())

    def costs(self, transition_scale: float, self_loop_scale: float) -> Floats:
        """Return the cost of each transition-id, as a scaled negative log-probability.

        As in Kaldi, `self_loop_scale` applies to the choice between looping and leaving a state,
        and `transition_scale` to the choice among the transitions that leave it.
        """
        log_prob, loop = (
            self.transitions["log_prob"].astype(np.float64),
            self.transitions["self_loop"],
        )
        leaving = np.log(np.where(loop, np.maximum(-np.expm1(log_prob[loop]), 1e-10), 1))
        forward = transition_scale * (log_prob - leaving) + self_loop_scale * leaving
        is_loop = loop == np.arange(len(loop))
        return -np.where(is_loop, self_loop_scale * log_prob, forward).astype(np.float32)


def transition_model(
    topology: Topology, tuples: Sequence[Sequence[int]], log_probs: Floats | None = None
) -> TransitionModel:
    """Build a transition model from a topology and its transition-states.

    Each of `tuples` is (phone, HMM state, forward pdf, self-loop pdf). `log_probs` is indexed by
    transition-id. Without it, the topology's probabilities are used.
    """
    states, rows = [], [(0, 0, 0, 0, 0, 0, 0.0)]
    for phone, state, pdf, loop_pdf in tuples:
        hmm, first_id = topology[phone], len(rows)
        if min(phone - 1, state, pdf, loop_pdf) < 0 or not hmm[state].arcs:
            raise ValueError("a transition-state is out of range")
        states.append((phone, state, pdf, loop_pdf, *hmm[state][:2], first_id))
        loop = next((first_id + i for i, arc in enumerate(hmm[state].arcs) if arc[0] == state), 0)
        rows += [
            (
                loop_pdf if to == state else pdf,
                phone,
                state,
                to,
                to == len(hmm) - 1,
                loop,
                math.log(p),
            )
            for to, p in hmm[state].arcs
        ]
    transitions = np.array(rows, TRANSITION)
    if log_probs is not None:
        transitions["log_prob"][1:] = np.maximum(log_probs[1:].reshape(len(rows) - 1), -1e3)
    if not states or not (transitions["log_prob"] < 1e-3).all():
        raise ValueError("the transition probabilities are missing or out of range")
    return TransitionModel(np.array(states, TIED_STATE), transitions)


def read_transition_model(reader: KaldiReader) -> TransitionModel:
    """Read the <TransitionModel> with which a Kaldi model file starts."""
    reader.expect("<TransitionModel>", "<Topology>")
    topology = _binary_topology(reader) if reader.binary else _text_topology(reader)
    reader.expect("</Topology>")
    for hmm in topology.values():
        if [state.pdf_class < 0 for state in hmm] != [False] * (len(hmm) - 1) + [True]:
            raise ValueError("an HMM has a state that emits nothing and is not its last")
        if not all(0 <= to < len(hmm) for state in hmm for to, _ in state.arcs):
            raise ValueError("a transition leaves its HMM")
    if (name := reader.token()) not in ("<Triples>", "<Tuples>"):
        raise ValueError(f"{name[:30]!r} stands where <Triples> or <Tuples> should")
    size = 3 if name == "<Triples>" else 4
    rows = [[reader.integer() for _ in range(size)] for _ in range(reader.count())]
    reader.expect(name.replace("<", "</"), "<LogProbs>")
    log_probs = reader.vector()
    reader.expect("</LogProbs>", "</TransitionModel>")
    return transition_model(topology, [(*row[:3], row[-1]) for row in rows], log_probs)


def _binary_topology(reader: KaldiReader) -> Topology:
    phones, entry_of = reader.integers(), reader.integers()
    count = reader.integer()
    if has_loop_classes := count == -1:
        count = reader.count()

    def state() -> HmmState:
        pdf_class = reader.integer()
        loop_class = reader.integer() if has_loop_classes else pdf_class
        arcs = [(reader.integer(), reader.real()) for _ in range(reader.count())]
        return HmmState(pdf_class, loop_class, arcs)

    entries = [[state() for _ in range(reader.count())] for _ in range(count)]
    return {phone: entries[entry_of[phone]] for phone in phones}


def _text_topology(reader: KaldiReader) -> Topology:
    topology: dict[int, list[HmmState]] = {}
    while reader.skip("<TopologyEntry>"):
        reader.expect("<ForPhones>")
        hmm: list[HmmState] = []
        while not reader.skip("</ForPhones>"):
            topology[reader.integer()] = hmm
        while not reader.skip("</TopologyEntry>"):
            reader.expect("<State>", str(len(hmm)))
            emits = reader.skip("<PdfClass>") or reader.skip("<ForwardPdfClass>")
            pdf_class = reader.integer() if emits else -1
            loop_class = reader.integer() if reader.skip("<SelfLoopPdfClass>") else pdf_class
            arcs = []
            while reader.skip("<Transition>"):
                arcs.append((reader.integer(), reader.real()))
            reader.expect("</State>")
            hmm.append(HmmState(pdf_class, loop_class, arcs))
    return topology
