"""The lattice."""

import heapq
from collections.abc import Callable, Iterator, MutableMapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np

from wordpath.base.arrays import Bools, Floats, Ints
from wordpath.base.errors import InputError
from wordpath.base.files import PathLike
from wordpath.graphs.runtime.arrays import arc_list, assemble
from wordpath.graphs.transducers.transducer import EPSILON, Transducer
from wordpath.lattice.alternatives import Alternative, ranked
from wordpath.lattice.forward_backward import backward, forward, posteriors
from wordpath.text.scripts import join_words

Semiring = Literal["log", "tropical"]

MAX_NBEST = 10_000


class Arcs(NamedTuple):
    """Columns, sorted by target. Every arc leads to a higher state."""

    source: Ints
    target: Ints
    word: Ints  # 0 for none
    cost: Floats  # the two below, weighted, and any word cost
    acoustic_cost: Floats
    graph_cost: Floats
    start: Floats  # of the word, in seconds
    end: Floats
    origin: Ints  # what its maker knows the arc by

    def select(self, rows: Ints | Bools) -> "Arcs":
        return Arcs._make([column[rows] for column in self])


class LatticeArc(NamedTuple):
    source: int
    target: int
    word: str | None
    cost: float
    acoustic_cost: float
    graph_cost: float
    start: float
    end: float


@dataclass(frozen=True, eq=False, repr=False)
class Lattice:
    """Many hypotheses as one acyclic graph, from state 0 to the last state. It never changes.

    Costs are negative natural logs, and scores are their negatives.
    """

    num_states: int
    _arcs: Arcs
    _words: Sequence[str]
    _labels: Callable[[int], list[int]]  # an arc's input label for each of its frames, by origin
    _temperature: float = 1.0  # what costs are divided by to make a sentence's probability

    def __repr__(self) -> str:
        return f"<Lattice with {self.num_states:,} states and {len(self._arcs.cost):,} arcs>"

    def arcs(self) -> list[LatticeArc]:
        """Sorted by target. Arrays with an element for each arc are in this order."""
        rows = zip(*(column.tolist() for column in self._arcs[:-1]), strict=True)
        return [LatticeArc(a, b, self._words[x] if x else None, *rest) for a, b, x, *rest in rows]

    def forward_scores(self, semiring: Semiring = "log") -> Floats:
        """For each state, the score of the paths that reach it."""
        return -self._forward(semiring)[0]

    def backward_scores(self, semiring: Semiring = "log") -> Floats:
        """For each state, the score of the paths from it to the end."""
        arcs = self._arcs
        return -backward(arcs.source, arcs.target, arcs.cost, self.num_states, is_log(semiring))

    def total_score(self, semiring: Semiring = "log") -> float:
        """Minus infinity if there is no path."""
        return -float(self._forward(semiring)[0][-1])

    def arc_posteriors(self, semiring: Semiring = "log") -> Floats:
        """Each is also the derivative of the total score by that arc's score."""
        return self._total_and_posteriors(semiring)[1]

    def nbest(self, count: int) -> list[Alternative]:
        """The best different sentences."""
        if not 0 <= count <= MAX_NBEST:
            raise InputError(
                f"An n-best list holds from 0 to {MAX_NBEST:,} sentences, not {count}."
            )
        return ranked(
            map(self._alternative, islice(self._paths(), count)), count, self._temperature
        )

    def transducer(self) -> Transducer:
        """An acceptor of its words at their total costs, for `wordpath.graphs`."""
        used, label = np.unique(np.append(0, self._arcs.word), return_inverse=True)
        symbols = (EPSILON, *(self._words[word] for word in used[1:]))
        return self._as_transducer(label[1:], symbols, label[1:], symbols)

    def draw(self, path: PathLike | None = None, *, max_states: int = 300) -> str:
        """As `wordpath.graphs.draw`, with each word's times before it."""
        from wordpath.graphs.transducers.drawing import draw

        arcs, words = self._arcs, self.transducer().output_symbols
        times = (EPSILON, *(f"{a:.2f}-{b:.2f}" for a, b in zip(arcs.start, arcs.end, strict=True)))
        olabel = np.unique(np.append(0, arcs.word), return_inverse=True)[1][1:]
        ilabel = np.arange(1, len(times)) * (arcs.word > 0)
        return draw(self._as_transducer(ilabel, times, olabel, words), path, max_states=max_states)

    def kaldi_text(self, key: str, word_ids: MutableMapping[str, int]) -> str:
        """An entry of a text archive of CompactLattices. New words are added to `word_ids`."""
        arcs, lines = self._arcs, [f"{'_'.join(key.split())} "]
        word_ids.setdefault(EPSILON, 0)
        free = max(word_ids.values()) + 1
        for row in np.argsort(arcs.source, kind="stable"):  # the first line names the start
            word = word_ids.setdefault(
                self._words[arcs.word[row]] if arcs.word[row] else EPSILON, free
            )
            free += word == free
            labels = "_".join(map(str, self._labels(int(arcs.origin[row]))))
            weight = f"{arcs.graph_cost[row]:.7g},{arcs.acoustic_cost[row]:.7g},{labels}"
            lines.append(f"{arcs.source[row]}\t{arcs.target[row]}\t{word}\t{weight}")
        return "\n".join([*lines, *[f"{self.num_states - 1}\t0,0,"] * (len(lines) > 1), "", ""])

    def _as_transducer(
        self, ilabel: Ints, inputs: tuple[str, ...], olabel: Ints, outputs: tuple[str, ...]
    ) -> Transducer:
        arcs = arc_list(self._arcs.source, ilabel, olabel, self._arcs.cost, self._arcs.target)
        return Transducer(assemble([arcs], [np.inf] * (self.num_states - 1) + [0]), inputs, outputs)

    def _forward(self, semiring: Semiring, temperature: float = 1.0) -> tuple[Floats, Floats]:
        arcs = self._arcs
        cost = arcs.cost if temperature == 1 else arcs.cost / temperature
        return forward(arcs.source, arcs.target, cost, self.num_states, is_log(semiring))

    def _total_and_posteriors(
        self, semiring: Semiring, temperature: float = 1.0
    ) -> tuple[float, Floats]:
        alpha, share = self._forward(semiring, temperature)
        if alpha[-1] == np.inf:
            return -np.inf, np.zeros(len(share))
        return -float(alpha[-1]), posteriors(
            self._arcs.source, self._arcs.target, share, self.num_states
        )

    def _best_path(self) -> Ints:
        return np.flatnonzero(self.arc_posteriors("tropical"))

    def _pruned(self, beam: float = np.inf) -> "Lattice":
        """Only the arcs of whole paths that are within the beam of the best."""
        arcs, alpha = self._arcs, self._forward("tropical")[0]
        through = alpha[arcs.source] + arcs.cost - self.backward_scores("tropical")[arcs.target]
        arcs = arcs.select(
            np.flatnonzero((through < np.inf) & (through <= alpha[-1] + beam + 1e-3))
        )
        is_used = np.zeros(self.num_states, bool)
        is_used[arcs.target] = is_used[0] = is_used[-1] = True
        number = np.cumsum(is_used, dtype=np.int32) - 1
        arcs = arcs._replace(source=number[arcs.source], target=number[arcs.target])
        return replace(self, num_states=int(number[-1]) + 1, _arcs=arcs)

    def _leaving(self) -> list[list[int]]:
        rows: list[list[int]] = [[] for _ in range(self.num_states)]
        for row, source in enumerate(self._arcs.source.tolist()):
            rows[source].append(row)
        return rows

    def _paths(self) -> Iterator[Ints]:
        """The best path of each sentence, as rows, best first.

        This is A* with exact costs to the end. A state is left once for each prefix of words.
        """
        arcs, leaving = self._arcs, self._leaving()
        to_end = -self.backward_scores("tropical")
        with np.errstate(invalid="ignore"):
            detour = (arcs.cost + to_end[arcs.target] - to_end[arcs.source]).round(6).tolist()
        target, word = arcs.target.tolist(), arcs.word.tolist()
        prefixes: dict[tuple[int, int], int] = {}
        done: set[tuple[int, int]] = set()
        trail: list[tuple[int, int]] = []  # (the place of the arc before, a row)
        queue = [(0.0, 0, 0, -1, -1)] if to_end[0] < np.inf else []
        while queue:  # of equal costs the furthest state comes first, so ties do not fan out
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
                longer = (
                    prefixes.setdefault((prefix, word[row]), len(prefixes) + 1)
                    if word[row]
                    else prefix
                )
                if detour[row] < np.inf:
                    heapq.heappush(
                        queue, (extra + detour[row], -target[row], longer, len(trail) - 1, row)
                    )

    def _alternative(self, rows: Ints) -> Alternative:
        arcs = self._arcs
        text = join_words([self._words[word] for word in arcs.word[rows].tolist() if word])
        costs = (arcs.cost, arcs.acoustic_cost, arcs.graph_cost)
        return Alternative(text, *(float(column[rows].sum()) for column in costs))


def is_log(semiring: str) -> bool:
    if semiring not in ("log", "tropical"):
        raise InputError(f'The semiring must be "log" or "tropical", not {semiring!r}.')
    return semiring == "log"


def concatenate(parts: Sequence[Lattice]) -> Lattice:
    """One after the other, as the utterances of a recording are."""
    if len(parts) == 1:
        return parts[0]
    index, pieces, states = {EPSILON: 0}, [], 0
    owners: list[tuple[Callable[[int], list[int]], int]] = []
    for part in parts:
        arcs = part._arcs
        word = [
            index.setdefault(part._words[x], len(index)) if x else 0 for x in arcs.word.tolist()
        ]
        origin = len(owners) + np.arange(len(word))
        owners += [(part._labels, own) for own in arcs.origin.tolist()]
        moved = arcs._replace(source=arcs.source + states, target=arcs.target + states)
        pieces.append(moved._replace(word=np.array(word, np.int32), origin=origin))
        states += part.num_states - 1
    if not parts:  # one empty sentence
        pieces = [
            Arcs._make([*np.array([[0], [1], [0]], np.int32), *np.zeros((5, 1)), np.zeros(1, int)])
        ]
        return Lattice(2, pieces[0], (EPSILON,), lambda origin: [])
    joined = Arcs._make([np.concatenate(column) for column in zip(*pieces, strict=True)])
    return Lattice(
        states + 1,
        joined,
        tuple(index),
        lambda x: owners[x][0](owners[x][1]),
        parts[0]._temperature,
    )
