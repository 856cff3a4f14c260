"""A lattice as columns of arcs, and the algorithms that run on them."""

import heapq
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from wordpath.base.arrays import Bools, Floats, Ints
from wordpath.base.errors import InputError
from wordpath.graphs.runtime.arrays import EPSILON
from wordpath.lattice.alternatives import Alternative
from wordpath.lattice.forward_backward import backward, forward, posteriors
from wordpath.text.filler import FILLER, with_fillers_merged
from wordpath.text.scripts import join_words

Semiring = Literal["log", "tropical"]


class Arcs(NamedTuple):
    """A lattice's arcs as columns, sorted by target. Every arc leads to a higher state."""

    source: Ints
    target: Ints
    word: Ints  # 0 for none
    cost: Floats  # the acoustic cost, the weighted graph cost and any word cost
    acoustic_cost: Floats
    graph_cost: Floats
    start: Floats  # when the word starts, in seconds
    end: Floats
    origin: Ints  # the arc's index in what the lattice was made from, such as `Traces`

    def select(self, rows: Ints | Bools) -> "Arcs":
        return Arcs._make([column[rows] for column in self])


@dataclass(frozen=True, eq=False, repr=False)
class LatticeArrays:
    """An acyclic graph of hypotheses, whose paths run from state 0 to the last state."""

    num_states: int
    arcs: Arcs
    words: Sequence[str]
    # From an arc's origin to the input label of each frame. It is pickled, so it is no lambda.
    labels: Callable[[int], list[int]]
    temperature: float = 1.0  # costs are divided by this before a sentence's probability is taken
    keeps_spaces: bool = False  # whether words are spaced in every script
    word_ids: Mapping[str, int] | None = None  # These are the ids of an imported HCLG's words.

    def backward(self, semiring: Semiring) -> Floats:
        """Return the cost from each state to the last one."""
        arcs = self.arcs
        return backward(arcs.source, arcs.target, arcs.cost, self.num_states, is_log(semiring))

    def forward(self, semiring: Semiring, temperature: float = 1.0) -> tuple[Floats, Floats]:
        """Return the cost from state 0 to each state, and each arc's share of its target's."""
        arcs = self.arcs
        cost = arcs.cost if temperature == 1 else arcs.cost / temperature
        return forward(arcs.source, arcs.target, cost, self.num_states, is_log(semiring))

    def total_and_posteriors(
        self, semiring: Semiring, temperature: float = 1.0
    ) -> tuple[float, Floats]:
        """Return the total score of all paths, and the posterior of each arc."""
        alpha, share = self.forward(semiring, temperature)
        if alpha[-1] == np.inf:
            return -np.inf, np.zeros(len(share))
        return -float(alpha[-1]), posteriors(
            self.arcs.source, self.arcs.target, share, self.num_states
        )

    def best_path(self) -> Ints:
        """Return the rows of the best path's arcs, in order."""
        return np.flatnonzero(self.total_and_posteriors("tropical")[1])

    def pruned(self, beam: float = np.inf) -> "LatticeArrays":
        """Return a lattice of only the arcs on complete paths within `beam` of the best."""
        arcs, alpha = self.arcs, self.forward("tropical")[0]
        through = alpha[arcs.source] + arcs.cost + self.backward("tropical")[arcs.target]
        arcs = arcs.select(
            np.flatnonzero((through < np.inf) & (through <= alpha[-1] + beam + 1e-3))
        )
        is_used = np.zeros(self.num_states, bool)
        is_used[arcs.target] = is_used[0] = is_used[-1] = True
        number = np.cumsum(is_used, dtype=np.int32) - 1
        arcs = arcs._replace(source=number[arcs.source], target=number[arcs.target])
        return replace(self, num_states=int(number[-1]) + 1, arcs=arcs)

    def _leaving(self) -> list[list[int]]:
        rows: list[list[int]] = [[] for _ in range(self.num_states)]
        for row, source in enumerate(self.arcs.source.tolist()):
            rows[source].append(row)
        return rows

    def paths(self) -> Iterator[Ints]:
        """Yield the best path of each different sentence, best first, as the rows of its arcs.

        This is an A* search whose heuristic is the exact cost to the end. A state is expanded once
        for each prefix of words that reaches it. A run of fillers counts as one word.
        """
        arcs, leaving = self.arcs, self._leaving()
        to_end = self.backward("tropical")
        with np.errstate(invalid="ignore"):
            detour = (arcs.cost + to_end[arcs.target] - to_end[arcs.source]).round(6).tolist()
        target, word = arcs.target.tolist(), arcs.word.tolist()
        prefixes: dict[tuple[int, int], int] = {}
        filler = next((x for x in set(word) if x and self.words[x] == FILLER), 0)
        after_filler: set[int] = set()  # These prefixes end in the filler.
        done: set[tuple[int, int]] = set()
        trail: list[tuple[int, int]] = []  # (the previous arc's index in the trail, this arc's row)
        queue = [(0.0, 0, 0, -1, -1)] if to_end[0] < np.inf else []
        while queue:  # among equal costs the furthest state comes first, so ties do not fan out
            extra, negated_state, prefix, before, row = heapq.heappop(queue)
            if (state := -negated_state, prefix) in done:
                continue
            done.add((state, prefix))
            trail.append((before, row))
            if state == self.num_states - 1:
                rows = []
                while row >= 0:
                    rows.append(row)
                    before, row = trail[before]
                yield np.array(rows[::-1], np.int64)
            for row in leaving[state]:
                longer = prefix
                if word[row] and not (word[row] == filler and prefix in after_filler):
                    longer = prefixes.setdefault((prefix, word[row]), len(prefixes) + 1)
                    if word[row] == filler:
                        after_filler.add(longer)
                if detour[row] < np.inf:
                    heapq.heappush(
                        queue, (extra + detour[row], -target[row], longer, len(trail) - 1, row)
                    )

    def alternative(self, rows: Ints) -> Alternative:
        """Return the sentence and the costs of the path whose arcs are `rows`."""
        arcs = self.arcs
        join = " ".join if self.keeps_spaces else join_words
        text = join(with_fillers_merged(self.words[x] for x in arcs.word[rows].tolist() if x))
        costs = (arcs.cost, arcs.acoustic_cost, arcs.graph_cost)
        return Alternative(text, *(float(column[rows].sum()) for column in costs))


def is_log(semiring: str) -> bool:
    """Return whether the semiring is "log" rather than "tropical". Any other name is an error."""
    if semiring not in ("log", "tropical"):
        raise InputError(f'The semiring must be "log" or "tropical", not {semiring!r}.')
    return semiring == "log"


def concatenate_arrays(parts: Sequence[LatticeArrays]) -> LatticeArrays:
    """Join lattices end to end, as the utterances of a recording follow each other."""
    if len(parts) == 1:
        return parts[0]
    index, pieces, states = {EPSILON: 0}, [], 0
    owners: list[tuple[Callable[[int], list[int]], int]] = []
    for part in parts:
        arcs = part.arcs
        word = [index.setdefault(part.words[x], len(index)) if x else 0 for x in arcs.word.tolist()]
        origin = len(owners) + np.arange(len(word))
        owners += [(part.labels, own) for own in arcs.origin.tolist()]
        moved = arcs._replace(source=arcs.source + states, target=arcs.target + states)
        pieces.append(moved._replace(word=np.array(word, np.int32), origin=origin))
        states += part.num_states - 1
    if not parts:  # The result is one empty sentence.
        pieces = [
            Arcs._make([*np.array([[0], [1], [0]], np.int32), *np.zeros((5, 1)), np.zeros(1, int)])
        ]
        return LatticeArrays(2, pieces[0], (EPSILON,), partial(labels_of_one, np.zeros(1, int)))
    joined = Arcs._make([np.concatenate(column) for column in zip(*pieces, strict=True)])
    return replace(
        parts[0],
        num_states=states + 1,
        arcs=joined,
        words=tuple(index),
        labels=partial(_labels_of_owner, owners),
    )


def labels_of_one(ilabels: Ints, origin: int) -> list[int]:
    """Return the labels of an arc that reads one frame, or none if its label is epsilon."""
    return [int(ilabels[origin])] if ilabels[origin] else []


def _labels_of_owner(owners: list[tuple[Callable[[int], list[int]], int]], index: int) -> list[int]:
    labels, origin = owners[index]
    return labels(origin)
