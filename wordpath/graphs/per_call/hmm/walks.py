"""Reading word boundaries, and the HMMs of words, out of an HCLG with word-position phones."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Bools
from wordpath.graphs.runtime.arrays import Fst, expand, frozen
from wordpath.hmm_system.system import POSITIONS, HmmLabels

Phones = tuple[int, ...]
Slot = tuple[int, ...]  # the transition-ids that one phone of a word may take, without self-loops

_MOST_PLACES = 48  # of the arcs that write a word, to read it from
_MOST_STEPS = 4000  # from each of them


class _Progress(NamedTuple):
    """How far a path has come through the word that is being read."""

    words_before: int  # that have yet to end; -1 once the word itself has ended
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
        seen: dict[Phones, set[int]] = defaultdict(set)  # by the phones up to each slot's own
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
