"""Building a word lattice from the links of a search, and finding its times and posteriors."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.base.errors import InputError
from wordpath.decoder.viterbi.records import STEP
from wordpath.decoder.viterbi.search import Path, Trellis
from wordpath.decoder.word_lattice.kernels.arcs import Nodes, Table, find_words, select_arcs
from wordpath.decoder.word_lattice.kernels.columns import (
    SPELLED,
    ArcColumns,
    Clock,
    Vocabulary,
    copy_steps,
    pool_posteriors,
    trace_arcs,
)
from wordpath.graphs.runtime.arrays import Records
from wordpath.graphs.runtime.graph import UNKNOWN, Graph
from wordpath.lattice.arrays import Arcs, LatticeArrays
from wordpath.lattice.forward_backward import backward

# The spellings of a long unknown word multiply, so the number of entries is limited. Past the
# limit the lattice beam narrows, as Kaldi's does.
_ENTRIES_PER_LINK, _SPARE_ENTRIES = 8, 1 << 16
_SAME_MOMENT_SECONDS = 0.05


@dataclass(frozen=True)
class Traces:
    """The links that each arc of a word lattice stands for. Arcs are indexed by their `origin`."""

    links: Records
    offsets: Ints
    taken: Ints  # arc i took links[taken[offsets[i]:offsets[i + 1]]]
    first_frame: Ints  # arc i read the frames from first_frame[i] up to last_frame[i]
    last_frame: Ints
    blank: int  # the label of the frames that the search skipped
    is_whole: bool

    @property
    def last_links(self) -> Records:
        """The last link of each arc, which is the one that output its word."""
        return self.links.take(self.taken[self.offsets[1:] - 1])

    def labels(self, origin: int) -> list[int]:
        """Return the input label of each frame that an arc read."""
        links = self.links[self.taken[self.offsets[origin] : self.offsets[origin + 1]]]
        first, last = self.first_frame[origin], self.last_frame[origin]
        # A transducer may read several labels in a frame, of which the last token is kept.
        is_token = (links["ilabel"] > 0) & (links["ilabel"] != self.blank)
        links = links[is_token & (first <= links["frame"]) & (links["frame"] < last)]
        labels = np.full(last - first, self.blank)
        labels[links["frame"] - first] = links["ilabel"]
        return list(map(int, labels))

    def steps(self, origins: Ints) -> Records:
        """Return the traceback steps of a sequence of arcs, as the search would have given them."""
        steps = np.empty(len(self.taken), STEP)
        return steps[: copy_steps(self.links, self.offsets, self.taken, origins, steps)]

    def path(self, origins: Ints) -> Path:
        """Return a sequence of arcs as a path of the search, with its costs left at 0."""
        return Path(self.steps(origins), 0.0, 0.0, self.is_whole, int(self.last_frame[origins[-1]]))


def word_lattice(
    trellis: Trellis, graph: Graph, num_frames: int, start_seconds: float, temperature: float
) -> tuple[LatticeArrays, Traces]:
    """Build the word lattice of a search, and return it with the traces of its arcs.

    Each state is a token that has just output a word. The arcs' times are therefore right only if
    the graph's output labels are at the ends of words. Otherwise `with_true_times` corrects them.
    """
    links, (table, beam) = trellis.links, _word_entries(trellis, graph)
    nodes, rows = Nodes.of(trellis.alpha), np.empty(table.size[0], np.int32)
    num_states, num_arcs, num_taken = select_arcs(table, nodes, beam, rows)
    if not num_states:
        raise InputError(
            "The graph can write words in a circle with no audio, so it has no lattice."
        )
    found = ArcColumns.empty(num_states, num_arcs, num_taken)
    vocabulary = Vocabulary.empty(num_arcs, num_taken)
    clock = Clock(float(start_seconds), float(graph.frame_seconds), num_frames)
    num_words, num_letters = trace_arcs(
        links, table.entries, rows, nodes.state, clock, found, vocabulary
    )
    numbers, words = _words(vocabulary.labels[:num_words], vocabulary.letters[:num_letters], graph)
    blank, is_whole = graph.tokens.blank_label, trellis.is_whole
    traces = Traces(
        links, found.offsets, found.taken, found.first_frame, found.last_frame, blank, is_whole
    )
    costs, times = (found.cost, found.acoustic_cost, found.graph_cost), (found.start, found.end)
    arcs = Arcs(
        found.source, found.target, numbers[found.word], *costs, *times, np.arange(num_arcs)
    )
    lattice = LatticeArrays(num_states, arcs, words, traces.labels, temperature, graph.keeps_spaces)
    return lattice, traces


def _word_entries(trellis: Trellis, graph: Graph) -> tuple[Table, float]:
    """Return the best path of each word, and the beam at which they all fit."""
    links, alpha, beta, beam, _ = trellis
    capacity = _ENTRIES_PER_LINK * len(links) + _SPARE_ENTRIES
    spelled = UNKNOWN if graph.spells_unknown_words else 0
    while True:
        table = Table.empty(capacity, len(alpha), 2 * len(links) + 1)
        if find_words(links, alpha, beta, beam, len(graph.words), spelled, table):
            return table, beam
        if (beam := beam * 0.7) < 1e-3:
            raise InputError(
                "Too many sentences tie for the best to make a lattice. Check the scores."
            )


def _words(labels: Ints, letters: Ints, graph: Graph) -> tuple[Ints, list[str]]:
    """Merge the words of a `Vocabulary` that have one text, and return (numbers, texts)."""
    spelled, words, index = iter(graph.tokens.texts(letters.tolist())), graph.words, {"": 0}
    texts = [next(spelled) if x == SPELLED else words[x] if x else "" for x in labels.tolist()]
    return np.array([index.setdefault(text, len(index)) for text in texts], np.int32), list(index)


def with_true_times(
    lattice: LatticeArrays, traces: Traces, times_of: Callable[[Path], list[tuple[float, float]]]
) -> LatticeArrays:
    """Correct the word times of a lattice whose graph has output labels away from word ends.

    Each word's times are read off the best path through its arc. Arcs that output the same word at
    nearly the same moment share the times of the best of them.
    """
    arcs, size = lattice.arcs, lattice.num_states
    entering = np.zeros(size, np.int64)
    is_best = lattice.forward("tropical")[1] > 0
    entering[arcs.target[is_best]] = np.flatnonzero(is_best)
    onward = arcs.cost + backward(arcs.source, arcs.target, arcs.cost, size, False)[arcs.target]
    leaving, by_cost = np.zeros(size, np.int64), np.argsort(-onward)
    leaving[arcs.source[by_cost]] = by_cost
    keys = list(zip(arcs.word.tolist(), (arcs.end // _SAME_MOMENT_SECONDS).tolist(), strict=True))
    known: dict[tuple[int, float], tuple[float, float]] = {}
    times = np.column_stack([arcs.start, arcs.end])
    is_timed = arcs.word == 0
    before, after = entering[arcs.source].tolist(), leaving[arcs.target].tolist()
    source, target = arcs.source.tolist(), arcs.target.tolist()
    for row in np.argsort(onward + lattice.forward("tropical")[0][arcs.source]).tolist():
        if not is_timed[row] and keys[row] in known:
            times[row] = known[keys[row]]
        elif not is_timed[row]:
            path = [row]
            while source[path[0]]:
                path.insert(0, before[path[0]])
            while target[path[-1]] < size - 1:
                path.append(after[path[-1]])
            words = [each for each in path if keys[each][0]]
            for each, found in zip(words, times_of(traces.path(arcs.origin[path])), strict=False):
                if not is_timed[each]:
                    times[each], is_timed[each] = found, True
                    known.setdefault(keys[each], found)
    return replace(lattice, arcs=arcs._replace(start=times[:, 0].copy(), end=times[:, 1].copy()))


def until(lattice: LatticeArrays, path: Ints, seconds: float) -> LatticeArrays:
    """Cut the lattice at the state that `path` reaches by its words that start before `seconds`."""
    arcs = lattice.arcs
    said = path[(arcs.start[path] < seconds - 1e-3) & (arcs.word[path] > 0)]
    last = int(arcs.target[said[-1]]) if len(said) else 0
    return replace(lattice, num_states=last + 1, arcs=arcs.select(arcs.target <= last)).pruned()


def word_posteriors(lattice: LatticeArrays, rows: Ints, temperature: float) -> Floats:
    """Return, for each arc in `rows`, the posterior of its word at the arc's midpoint in time."""
    arcs = lattice.arcs
    posterior = lattice.total_and_posteriors("log", temperature * lattice.temperature)[1]
    chains, pooled = np.empty(len(lattice.words) + len(posterior), np.int32), np.zeros(len(rows))
    pool_posteriors(arcs.word, arcs.start, arcs.end, posterior, rows, chains, pooled)
    return pooled
