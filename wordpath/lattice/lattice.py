"""The public class for lattices."""

from collections.abc import Callable, MutableMapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from wordpath.base.arguments import whole_number
from wordpath.base.arrays import Floats, Ints
from wordpath.base.files import PathLike
from wordpath.graphs.runtime.arrays import EPSILON, arc_list, assemble
from wordpath.graphs.transducers.transducer import Transducer
from wordpath.lattice.alternatives import Alternative, ranked
from wordpath.lattice.arrays import LatticeArrays, Semiring, concatenate_arrays

MAX_NBEST = 10_000


class LatticeArc(NamedTuple):
    """One arc of a lattice. Costs are negative natural logs."""

    source: int
    """The state that the arc leaves."""
    target: int
    """The state that the arc enters, which is always higher than `source`."""
    word: str | None
    """The word that the arc outputs, or None if it outputs none."""
    cost: float
    """The total cost: the acoustic cost, the weighted graph cost and any word cost."""
    acoustic_cost: float
    """The cost under the acoustic model, not weighted."""
    graph_cost: float
    """The cost under the graph and its LM, not weighted."""
    start: float
    """The time at which the word starts, in seconds. From `intersect`, that of the arc's frame."""
    end: float
    """The time at which the word or the frame ends, in seconds."""


@dataclass(frozen=True, eq=False, repr=False)
class Lattice:
    """An acyclic graph of hypotheses, whose paths run from state 0 to the last state.

    Lattices come from the search option `lattice=True` and from `wordpath.training.intersect`. A
    lattice never changes. Costs are negative natural logs, and a score is minus a cost.
    """

    _arrays: LatticeArrays

    @property
    def num_states(self) -> int:
        """The number of states. State 0 is the start, and the last state is the only final one."""
        return self._arrays.num_states

    def __repr__(self) -> str:
        return f"<Lattice with {self.num_states:,} states and {len(self._arrays.arcs.cost):,} arcs>"

    def arcs(self) -> list[LatticeArc]:
        """List the arcs of the lattice.

        Returns:
            The arcs, sorted by target state. `arc_posteriors` uses the same order.
        """
        rows = zip(*(column.tolist() for column in self._arrays.arcs[:-1]), strict=True)
        return [
            LatticeArc(a, b, self._arrays.words[x] if x else None, *rest) for a, b, x, *rest in rows
        ]

    def forward_scores(self, semiring: Semiring = "log") -> Floats:
        """Compute the forward score of each state.

        Args:
            semiring: "log" to sum the probabilities of paths, or "tropical" to take the best path.

        Returns:
            For each state, the score of the paths from state 0 to it.

        Raises:
            InputError: The semiring is unknown.
        """
        return -self._arrays.forward(semiring)[0]

    def backward_scores(self, semiring: Semiring = "log") -> Floats:
        """Compute the backward score of each state.

        Args:
            semiring: "log" to sum the probabilities of paths, or "tropical" to take the best path.

        Returns:
            For each state, the score of the paths from it to the last state.

        Raises:
            InputError: The semiring is unknown.
        """
        return -self._arrays.backward(semiring)

    def total_score(self, semiring: Semiring = "log") -> float:
        """Compute the total score of the lattice.

        Args:
            semiring: "log" to sum the probabilities of paths, or "tropical" to take the best path.

        Returns:
            The score of the paths from state 0 to the last state, or minus infinity if there is
            none.

        Raises:
            InputError: The semiring is unknown.
        """
        return -float(self._arrays.forward(semiring)[0][-1])

    def arc_posteriors(self, semiring: Semiring = "log") -> Floats:
        """Compute the posterior probability of each arc, by the forward-backward algorithm.

        Args:
            semiring: "log" for posteriors over all paths, or "tropical" for 1 on the arcs of the
                best path and 0 elsewhere.

        Returns:
            The posteriors, in the order of `arcs`. Each is also the derivative of the total score
            with respect to that arc's score.

        Raises:
            InputError: The semiring is unknown.
        """
        return self._arrays.total_and_posteriors(semiring)[1]

    def nbest(self, count: int) -> list[Alternative]:
        """List the best different sentences of the lattice.

        Args:
            count: The most sentences to return, from 0 to 10,000.

        Returns:
            The sentences, best first, each with the costs of its best path.

        Raises:
            InputError: `count` is out of range.
        """
        count = whole_number(0, MAX_NBEST).check("The length of an n-best list", count)
        return ranked(
            map(self._arrays.alternative, islice(self._arrays.paths(), count)),
            count,
            self._arrays.temperature,
        )

    def transducer(self) -> Transducer:
        """Convert the lattice for use with the functions of `wordpath.graphs`.

        Returns:
            An acceptor of the lattice's words, in which each arc has its total cost.
        """
        used, label = np.unique(np.append(0, self._arrays.arcs.word), return_inverse=True)
        symbols = (EPSILON, *(self._arrays.words[word] for word in used[1:]))
        return self._as_transducer(label[1:], symbols, label[1:], symbols)

    def draw(self, path: PathLike | None = None, *, max_states: int = 300) -> str:
        """Draw the lattice as `wordpath.graphs.draw` does, with each word's times before it.

        Args:
            path: A file to write the picture to. Graphviz renders .svg, .png and .pdf files.
            max_states: The most states to draw. If the lattice has more, those nearest to the start
                are drawn, with a warning.

        Returns:
            The picture in Graphviz's DOT language.

        Raises:
            InputError: `max_states` is out of range, or `path` is a folder.
            WordpathError: Graphviz is needed and is missing or fails, or the file cannot be
                written.
        """
        from wordpath.graphs.transducers.drawing import draw

        arcs, words = self._arrays.arcs, self.transducer().output_symbols
        times = (EPSILON, *(f"{a:.2f}-{b:.2f}" for a, b in zip(arcs.start, arcs.end, strict=True)))
        olabel = np.unique(np.append(0, arcs.word), return_inverse=True)[1][1:]
        ilabel = np.arange(1, len(times)) * (arcs.word > 0)
        return draw(self._as_transducer(ilabel, times, olabel, words), path, max_states=max_states)

    def kaldi_text(self, key: str, word_ids: MutableMapping[str, int]) -> str:
        """Format the lattice as an entry of a Kaldi text archive of CompactLattices.

        Args:
            key: The utterance's key in the archive. Whitespace inside it becomes underscores.
            word_ids: The id of each word, as in Kaldi's words.txt. Words that it lacks are added to
                it. If it is empty, and the graph was imported from Kaldi, it gets that graph's ids.

        Returns:
            The text of the entry, including the blank line that ends it.
        """
        arcs, lines = self._arrays.arcs, [f"{'_'.join(key.split())} "]
        if not word_ids:
            word_ids.update(self._arrays.word_ids or {})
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


def concatenate(
    parts: Sequence[Lattice], fill: Callable[[list[LatticeArrays]], list[LatticeArrays]] = list
) -> Lattice:
    """Join lattices end to end, as the utterances of a recording follow each other."""
    return Lattice(concatenate_arrays(fill([arrays_of(part) for part in parts])))


def arrays_of(lattice: Lattice) -> LatticeArrays:
    """Return the arrays that a lattice wraps. They are not part of the public interface."""
    return lattice._arrays  # noqa: SLF001
