"""Building an FST over transition-ids from words whose HMMs are known."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from wordpath.base.errors import InputError
from wordpath.graphs.per_call.hmm.walks import Slot
from wordpath.graphs.runtime.arrays import Fst, accessible, arc_list, assemble, expand
from wordpath.graphs.transducers.self_loops import add_self_loops
from wordpath.hmm_system.system import HmmLabels

MAX_TRANSITIONS = 10_000_000


class PhoneTree:
    """Collects words between numbered states. Those that leave a state share their first phones."""

    def __init__(self, labels: HmmLabels, num_states: int) -> None:
        self._labels, self._num_states = labels, num_states
        self._slots: dict[Slot, int] = {}
        self._children: dict[tuple[int, int], int] = {}  # by state and slot
        self._phones: list[tuple[int, int, int, float]] = []  # source, target, slot and cost
        self._outputs: list[tuple[int, int, int, float]] = []  # with a label in the slot's place
        self._size = 0

    def new_state(self) -> int:
        self._num_states += 1
        return self._num_states - 1

    def add_phone(self, source: int, target: int, slot: Slot, cost: float) -> None:
        self._phones.append((source, target, self._slots.setdefault(slot, len(self._slots)), cost))
        self._size += len(slot)
        if self._size > MAX_TRANSITIONS:
            raise InputError(
                f"The grammar or the hotwords are over the limit of {MAX_TRANSITIONS:,} HMM "
                "transitions. Use fewer words, or build a graph with `wordpath graph build`."
            )

    def add_word(
        self, source: int, target: int, slots: Sequence[Slot], olabel: int, costs: Sequence[float]
    ) -> None:
        """Add a word whose label follows its phones. `costs` has one for each, and for the label.

        Words that share a phone must give it the same cost.
        """
        for slot, cost in zip(slots, costs, strict=False):
            key = source, self._slots.setdefault(slot, len(self._slots))
            if key not in self._children:
                self._children[key] = self.new_state()
                self.add_phone(source, self._children[key], slot, cost)
            source = self._children[key]
        self._outputs.append((source, target, olabel, costs[-1]))

    def fst(self, finals: Sequence[int]) -> Fst:
        """Return the FST, with each phone replaced by the transitions of its HMMs."""
        table, size = self._labels.transitions, int(self._labels.transitions["state"].max()) + 1
        *columns, cost = np.array(self._phones).reshape(-1, 4).T
        source, target, slot = (column.astype(np.int64) for column in columns)
        lengths = np.array(list(map(len, self._slots)), np.int64)
        phone, rows = expand((np.cumsum(lengths) - lengths)[slot], lengths[slot])
        ids = np.fromiter(chain(*self._slots), np.int64)[rows]
        own, base = table[ids], self._num_states + phone * size
        following = np.where(own["ends_phone"], target[phone], base + own["next_state"])
        enters = own["state"] == 0
        before, after, olabel, output_cost = np.array(self._outputs).reshape(-1, 4).T
        parts = [
            arc_list(source[phone[enters]], ids[enters], 0, cost[phone[enters]], following[enters]),
            arc_list(base + own["state"], ids, 0, 0.0, following),
            arc_list(before, 0, olabel, output_cost, after),
        ]
        final_cost = np.full(self._num_states + len(slot) * size, np.inf)
        final_cost[list(finals)] = 0
        fst = accessible(assemble(parts, final_cost))
        return add_self_loops(fst, table["self_loop"], self._labels.usual_costs())
