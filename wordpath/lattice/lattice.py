"""The lattice."""

from collections.abc import MutableMapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.base.errors import InputError
from wordpath.base.files import PathLike
from wordpath.graphs.runtime.arrays import EPSILON, arc_list, assemble
from wordpath.graphs.transducers.transducer import Transducer
from wordpath.lattice.alternatives import Alternative, ranked
from wordpath.lattice.arrays import LatticeArrays, Semiring, concatenate_arrays

MAX_NBEST = 10_000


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

    _arrays: LatticeArrays

    @property
    def num_states(self) -> int:
        """The number of states. State 0 is the start, and the last state is the only final one."""
        return self._arrays.num_states

    def __repr__(self) -> str:
        return f"<Lattice with {self.num_states:,} states and {len(self._arrays.arcs.cost):,} arcs>"

    def arcs(self) -> list[LatticeArc]:
        """Sorted by target. Arrays with an element for each arc are in this order."""
        rows = zip(*(column.tolist() for column in self._arrays.arcs[:-1]), strict=True)
        return [
            LatticeArc(a, b, self._arrays.words[x] if x else None, *rest) for a, b, x, *rest in rows
        ]

    def forward_scores(self, semiring: Semiring = "log") -> Floats:
        """For each state, the score of the paths that reach it."""
        return -self._arrays.forward(semiring)[0]

    def backward_scores(self, semiring: Semiring = "log") -> Floats:
        """For each state, the score of the paths from it to the end."""
        return -self._arrays.backward(semiring)

    def total_score(self, semiring: Semiring = "log") -> float:
        """Minus infinity if there is no path."""
        return -float(self._arrays.forward(semiring)[0][-1])

    def arc_posteriors(self, semiring: Semiring = "log") -> Floats:
        """Each is also the derivative of the total score by that arc's score."""
        return self._arrays.total_and_posteriors(semiring)[1]

    def nbest(self, count: int) -> list[Alternative]:
        """The best different sentences."""
        if not 0 <= count <= MAX_NBEST:
            raise InputError(
                f"An n-best list holds from 0 to {MAX_NBEST:,} sentences, not {count}."
            )
        return ranked(
            map(self._arrays.alternative, islice(self._arrays.paths(), count)),
            count,
            self._arrays.temperature,
        )

    def transducer(self) -> Transducer:
        """An acceptor of its words at their total costs, for `wordpath.graphs`."""
        used, label = np.unique(np.append(0, self._arrays.arcs.word), return_inverse=True)
        symbols = (EPSILON, *(self._arrays.words[word] for word in used[1:]))
        return self._as_transducer(label[1:], symbols, label[1:], symbols)

    def draw(self, path: PathLike | None = None, *, max_states: int = 300) -> str:
        """As `wordpath.graphs.draw`, with each word's times before it."""
        from wordpath.graphs.transducers.drawing import draw

        arcs, words = self._arrays.arcs, self.transducer().output_symbols
        times = (EPSILON, *(f"{a:.2f}-{b:.2f}" for a, b in zip(arcs.start, arcs.end, strict=True)))
        olabel = np.unique(np.append(0, arcs.word), return_inverse=True)[1][1:]
        ilabel = np.arange(1, len(times)) * (arcs.word > 0)
        return draw(self._as_transducer(ilabel, times, olabel, words), path, max_states=max_states)

    def kaldi_text(self, key: str, word_ids: MutableMapping[str, int]) -> str:
        """An entry of a text archive of CompactLattices. New words are added to `word_ids`."""
        arcs, lines = self._arrays.arcs, [f"{'_'.join(key.split())} "]
        word_ids.setdefault(EPSILON, 0)
        free = max(word_ids.values()) + 1
        for row in np.argsort(arcs.source, kind="stable"):  # the first line names the start
            word = word_ids.setdefault(
                self._arrays.words[arcs.word[row]] if arcs.word[row] else EPSILON, free
            )
            free += word == free
            labels = "_".join(map(str, self._arrays.labels(int(arcs.origin[row]))))
            weight = f"{arcs.graph_cost[row]:.7g},{arcs.acoustic_cost[row]:.7g},{labels}"
            lines.append(f"{arcs.source[row]}\t{arcs.target[row]}\t{word}\t{weight}")
        return "\n".join([*lines, *[f"{self.num_states - 1}\t0,0,"] * (len(lines) > 1), "", ""])

    def _as_transducer(
        self, ilabel: Ints, inputs: tuple[str, ...], olabel: Ints, outputs: tuple[str, ...]
    ) -> Transducer:
        arcs = arc_list(
            self._arrays.arcs.source,
            ilabel,
            olabel,
            self._arrays.arcs.cost,
            self._arrays.arcs.target,
        )
        return Transducer(assemble([arcs], [np.inf] * (self.num_states - 1) + [0]), inputs, outputs)


def concatenate(parts: Sequence[Lattice]) -> Lattice:
    """Join lattices end to end, as the utterances of a recording follow each other."""
    return Lattice(concatenate_arrays([part._arrays for part in parts]))  # noqa: SLF001
