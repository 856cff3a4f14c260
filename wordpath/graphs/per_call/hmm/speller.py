"""Finding the HMMs of written words, in an HCLG or else in the model, and making an FST of them.

A word is modelled apart from its neighbours: at its edges it may take the HMM of any context.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cached_property, lru_cache
from itertools import chain, islice, product
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from wordpath.base.arrays import Bools
from wordpath.base.errors import InputError
from wordpath.graphs.lexicon.phones import PhoneSpeller
from wordpath.graphs.runtime.arrays import Fst, accessible, arc_list, assemble, expand, frozen
from wordpath.graphs.runtime.graph import Graph
from wordpath.graphs.transducers.self_loops import add_self_loops
from wordpath.hmm_system.system import POSITIONS, HmmLabels, base_phone, context_transitions
from wordpath.text.scripts import folded
from wordpath.text.verbalize.words import MAX_READINGS, InContext, said

Phones = tuple[int, ...]
Slot = tuple[int, ...]  # the transition-ids that one phone of a word may take, without self-loops

_MOST_PLACES = 48  # A word is read from at most this many of the arcs that output it.
_MOST_STEPS = 4000  # The walk from each such arc takes at most this many steps.

MAX_TRANSITIONS = 10_000_000

Reading = tuple[tuple[str, Phones], ...]  # the spoken words of a written one, with their phones

_CACHED_WORDS = 1 << 16
_LOOP_PHONE_COST = 3.5  # about the cost of one phone among all
_spellers: "WeakKeyDictionary[Graph, HmmSpeller]" = WeakKeyDictionary()


class _Progress(NamedTuple):
    """How far a path has come through the word that is being read."""

    words_before: int  # This many earlier words have yet to end. It is -1 once this word has ended.
    phones: Phones


class WordWalks:
    """The shortest way to each state of an HCLG, and where in a word that leaves it."""

    def __init__(self, fst: Fst, labels: HmmLabels) -> None:
        self._fst, self._table = fst, (table := labels.transitions)
        self._in_word = np.array([x.endswith(POSITIONS) for x in labels.phones])[table["phone"]]
        is_last = np.array([x.endswith(("_E", "_S")) for x in labels.phones])[table["phone"]]
        self._ends_word = is_last & (table["ends_phone"] > 0)
        self._parent = np.full(fst.num_states, -1, np.int32)  # the arc by which a state is reached
        self._lead = np.zeros(fst.num_states, np.int16)  # the words written, less those ended
        self._between = np.zeros(fst.num_states, bool)
        self._search(self._ends_word | (~self._in_word & (table["ends_phone"] > 0)))
        writing = np.flatnonzero(fst.arcs["olabel"]).astype(np.int32)
        self._writing = writing[np.argsort(fst.arcs["olabel"][writing], kind="stable")]
        self._written = fst.arcs["olabel"][self._writing]
        # The states between words, at which every word that has been said has been written.
        self.boundaries: Bools = frozen(self._between & (self._lead == 0))

    def _search(self, leaves_word: Bools) -> None:
        fst, layer, self._between[0] = self._fst, np.zeros(1, np.int32), True
        while len(layer):
            first = fst.first_arc[layer]
            owner, rows = expand(first, fst.first_arc[layer + 1] - first)
            targets = fst.arcs["next_state"][rows]
            is_new = (self._parent[targets] < 0) & (targets != 0)
            found, chosen = np.unique(targets[is_new], return_index=True)
            source, rows = layer[owner[is_new][chosen]], rows[is_new][chosen]
            ilabel, olabel = fst.arcs["ilabel"][rows], fst.arcs["olabel"][rows]
            self._parent[found], layer = rows, found
            self._lead[found] = self._lead[source] + (olabel > 0) - self._ends_word[ilabel]
            self._between[found] = np.where(ilabel, leaves_word[ilabel], self._between[source])

    def read(self, word: int) -> dict[Phones, list[Slot]]:
        """Return each pronunciation of the word with this label, with the HMMs seen for it."""
        places = self._writing[slice(*self._written.searchsorted(np.array([word, word + 1], "i4")))]
        # The key is a word's phones up to a slot, and the value is that slot's transition-ids.
        seen: dict[Phones, set[int]] = defaultdict(set)
        found, visited = dict[Phones, None](), set[tuple[int, _Progress]]()
        for row in places[:: len(places) // _MOST_PLACES + 1].tolist():
            pending = self._up_to(row, seen)
            for _ in range(_MOST_STEPS):
                if not pending:
                    break
                state, progress = pending.pop()
                if progress.words_before < 0:
                    found[progress.phones] = None
                elif (state, progress) not in visited:
                    visited.add((state, progress))
                    leaving = self._fst.arcs[slice(*self._fst.first_arc[state : state + 2])]
                    pending += [(x[3], self._after(progress, x[0], seen)) for x in leaving.tolist()]
        return {x: [tuple(sorted(seen[x[: i + 1]])) for i in range(len(x))] for x in found if x}

    def _up_to(self, row: int, seen: dict[Phones, set[int]]) -> list[tuple[int, _Progress]]:
        """Go back from an arc that writes a word to before that word, and on through the arc."""
        arcs, state = self._fst.arcs, self._source(row)
        rows, words_before = [row], int(self._lead[state])
        while state and (words_before < 0 or not self._between[state]):
            if self._parent[state] < 0:
                return []
            rows.append(int(self._parent[state]))
            words_before += int(self._ends_word[arcs["ilabel"][rows[-1]]])
            state = self._source(rows[-1])
        progress = _Progress(words_before, ())
        for label in arcs["ilabel"][rows[::-1]].tolist():
            progress = self._after(progress, label, seen)
        return [(int(arcs["next_state"][row]), progress)]

    def _source(self, row: int) -> int:
        return int(self._fst.first_arc.searchsorted(np.int32(row), "right")) - 1

    def _after(self, progress: _Progress, label: int, seen: dict[Phones, set[int]]) -> _Progress:
        _, phone, _, _, ends_phone, self_loop, _ = self._table[label].item()
        if progress.words_before < 0 or label == self_loop or not self._in_word[label]:
            return progress
        phones = progress.phones
        if progress.words_before == 0:
            seen[(*phones, phone)].add(label)
            phones += (phone,) * ends_phone
        return _Progress(progress.words_before - int(self._ends_word[label]), phones)


class PhoneTree:
    """Collects words between numbered states. Those that leave a state share their first phones."""

    def __init__(self, labels: HmmLabels, num_states: int) -> None:
        self._labels, self._num_states = labels, num_states
        self._slots: dict[Slot, int] = {}
        self._children: dict[tuple[int, int], int] = {}  # The key is (state, slot).
        self._phones: list[tuple[int, int, int, float]] = []  # source, target, slot and cost
        # These rows are like those of `_phones`, with an output label in place of the slot.
        self._outputs: list[tuple[int, int, int, float]] = []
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


def speller_of(graph: Graph) -> "HmmSpeller":
    """Return the graph's speller. It is kept, because its first use searches the whole graph."""
    return _spellers.get(graph) or _spellers.setdefault(graph, HmmSpeller(graph))


class HmmSpeller:
    """Looks words up for one graph. It holds only the graph's parts, and so lets the graph go."""

    def __init__(self, graph: Graph) -> None:
        assert graph.hmm is not None
        self.labels, self._system, self._fst = graph.hmm, graph.system, graph.fst
        self._word_labels, self._stored = graph.word_labels, graph.pronunciations
        self._spoken = lru_cache(_CACHED_WORDS)(self._look_up)
        table = self.labels.transitions
        forward = np.flatnonzero(table["self_loop"] != np.arange(len(table)))
        # By phone: its transition-ids in every context.
        self.any_context: list[Slot] = [
            tuple(forward[table["phone"][forward] == phone].tolist())
            for phone in range(len(self.labels.phones))
        ]
        self.silence: Slot = self.any_context[graph.silence_phone]

    @cached_property
    def walks(self) -> WordWalks:
        return WordWalks(self._fst, self.labels)

    @cached_property
    def sounds(self) -> dict[str, Slot]:
        """The transition-ids of each base phone, without the copies that positions make of them."""
        table = self.labels.transitions
        pdfs = table["pdf"], table["pdf"][table["self_loop"]]
        sounds = np.column_stack([*pdfs, table["state"], table["next_state"]]).tolist()
        by_phone: dict[str, dict[tuple[int, ...], int]] = {}
        for name, slot in zip(self.labels.phones, self.any_context, strict=True):
            by_phone.setdefault(base_phone(name), {}).update((tuple(sounds[x]), x) for x in slot)
        return {name: tuple(ids.values()) for name, ids in by_phone.items()}

    @cached_property
    def phone_loop(self) -> Fst:
        """An FST of any phones in any order."""
        tree = PhoneTree(self.labels, 1)
        for slot in self.sounds.values():
            tree.add_phone(0, 0, slot, _LOOP_PHONE_COST)
        return tree.fst([0])

    @cached_property
    def _lexicon(self) -> PhoneSpeller | None:
        return PhoneSpeller(self._system, None) if self._system and self._system.lexicon else None

    def word(self, written: str) -> list[Reading]:
        """Return a word's readings: none if it is unknown, and an empty one for punctuation."""
        found: dict[Reading, None] = {
            ((str(written), x),): None for x in self._spoken(str(written))
        }
        if not found or isinstance(written, InContext):
            for words in said(written):
                each = ([(word, x) for x in self._spoken(word)] for word in words)
                found |= dict.fromkeys(islice(product(*each), MAX_READINGS))
        return list(found)[: 4 * MAX_READINGS]

    def slots(self, words: Collection[tuple[str, Phones]]) -> dict[Phones, list[Slot]]:
        """Return the HMMs of these pronunciations: by the tree, or else as the graph has them."""
        if self._system and self._system.own_tree and self._system.tree.width <= 3:
            triples = {x: list(zip((None, *x), x, (*x[1:], None), strict=False)) for _, x in words}
            known = context_transitions(
                self._system, {x for each in triples.values() for x in each}
            )
            return {
                x: [known[y] or self.any_context[y[1]] for y in each] for x, each in triples.items()
            }
        found = {}
        for word, phones in words:
            loose = [self.any_context[phone] for phone in phones]
            found[phones] = [loose[0], *(self._spoken(word)[phones] or loose)[1:]]
        return found

    def _look_up(self, word: str) -> dict[Phones, list[Slot]]:
        """Return the word's pronunciations, each with its HMMs if they were read from the graph."""
        if label := self._word_labels.get(word.casefold()) or self._word_labels.get(folded(word)):
            if self._stored and (ways := self._stored.find(label)):
                return {tuple(way): [] for way in ways}
            if self.labels.has_positions and (walked := self.walks.read(label)):
                return walked
        return {way.labels: [] for way in self._lexicon.listed(word)} if self._lexicon else {}
