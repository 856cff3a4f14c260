"""Building a word lattice from the links of a search, and finding its times and posteriors."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.base.errors import InputError
from wordpath.decoder.viterbi.records import STEP
from wordpath.decoder.viterbi.search import Path, Trellis
from wordpath.decoder.word_lattice.kernels import (
    ENTRY,
    find_words,
    pooled_posteriors,
    spell_arcs,
    trace_arcs,
)
from wordpath.graphs.runtime.arrays import Records, expand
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
        links = links[(links["ilabel"] > 0) & (links["frame"] < self.last_frame[origin])]
        labels = np.full(self.last_frame[origin] - self.first_frame[origin], self.blank)
        labels[links["frame"] - self.first_frame[origin]] = links["ilabel"]
        return list(map(int, labels))

    def steps(self, origins: Ints) -> Records:
        """Return the traceback steps of a sequence of arcs, as the search would have given them."""
        first = self.offsets[origins]
        rows = self.taken[expand(first, self.offsets[origins + 1] - first)[1]]
        links = self.links.take(rows[self.links["is_step"][rows]])
        steps = np.zeros(len(links), STEP)
        steps["frame"], steps["ilabel"] = np.maximum(links["frame"], 0), links["ilabel"]
        steps["olabel"] = links["olabel"]
        return steps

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
    links, spelled = trellis.links, UNKNOWN if graph.spells_unknown_words else 0
    entries, beam = np.empty(_ENTRIES_PER_LINK * len(links) + _SPARE_ENTRIES, ENTRY), trellis.beam
    costs_to_and_from = trellis.alpha, trellis.beta
    while (
        count := find_words(links, *costs_to_and_from, beam, len(graph.words), spelled, entries)
    ) < 0:
        if (beam := beam * 0.7) < 1e-3:
            raise InputError(
                "Too many sentences tie for the best to make a lattice. Check the scores."
            )
    rows = np.flatnonzero(entries["word"][:count])
    found = entries.take(rows)  # for records, far quicker than indexing
    source, target, num_states = _states(found["anchor"], links["target"][found["link"]])
    order = np.argsort(target, kind="stable")
    source, target, found = source[order], target[order], found.take(order)
    offsets, taken, costs, frames = trace_arcs(links, entries, rows[order])

    frame_at = np.zeros(num_states, np.int32)
    frame_at[target] = np.minimum(links["frame"][found["link"]] + 1, num_frames)
    blank = graph.tokens.blank_label
    traces = Traces(
        links, offsets, taken, frame_at[source], frame_at[target], blank, trellis.is_whole
    )
    frames = np.where(frames[1] > 0, np.minimum(frames, num_frames), frame_at[target])
    start, end = (start_seconds + frames * graph.frame_seconds).round(7)
    word, words = _words(np.maximum(found["word"], 0), found["spelling"], traces, graph)
    arcs = Arcs(
        source, target, word, costs[0], costs[1], costs[2], start, end, np.arange(len(word))
    )
    return LatticeArrays(num_states, arcs, words, traces.labels, temperature).pruned(beam), traces


def _states(source: Ints, target: Ints) -> tuple[Ints, Ints, int]:
    """Renumber nodes as states in topological order, and return (source, target, num_states).

    Nodes are already in frame order, so only an arc that reads no frame can be out of order.
    """
    rank = np.arange(target.max() + 1)
    for _ in range(len(source) + 1):
        if not (is_downward := rank[source] >= rank[target]).any():
            break
        np.maximum.at(rank, target[is_downward], rank[source[is_downward]] + 1)
    else:
        raise InputError(
            "The graph can write words in a circle with no audio, so it has no lattice."
        )
    rank[-1] = rank.max() + 1  # the end node stays last
    nodes = np.flatnonzero(np.bincount(np.append(target, source)))
    number = np.empty(len(rank), np.int32)
    number[nodes[np.argsort(rank[nodes], kind="stable")]] = np.arange(len(nodes))
    return number[source], number[target], len(nodes)


def _words(labels: Ints, spellings: Ints, traces: Traces, graph: Graph) -> tuple[Ints, list[str]]:
    """Return each arc's word number, and a table of this lattice's words with each text once."""
    _, first, kind = np.unique(
        np.where(spellings, spellings | 1 << 62, labels), return_index=True, return_inverse=True
    )
    is_spelled = spellings[first] != 0
    letters = spell_arcs(traces.links, traces.offsets, traces.taken, first[is_spelled])
    spelled = iter(graph.tokens.texts(letters.tolist()))
    index, names = {"": 0}, zip(labels[first].tolist(), is_spelled.tolist(), strict=True)
    texts = (
        next(spelled) if spelt else graph.words[label] if label else "" for label, spelt in names
    )
    numbers = np.array([index.setdefault(text, len(index)) for text in texts], np.int32)
    return numbers[kind], list(index)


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
    return pooled_posteriors(arcs.word, arcs.start, arcs.end, posterior, rows)
