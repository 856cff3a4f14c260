"""The lattice of an HCLG as Kaldi's tools expect it: determinized, and aligned with its words.

As in Kaldi's compact lattices, an arc carries its transition-ids as a part of its weight. In
determinization they are passed on only as far as all the paths that share the arc agree on them.

After word alignment, each arc holds the transition-ids of exactly one word or one silence. An arc
of silence has no word.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from wordpath.graphs.runtime.graph import UNKNOWN, Graph
from wordpath.hmm_system.system import POSITIONS
from wordpath.lattice.arrays import Arcs, LatticeArrays

MAX_ARCS = 20_000  # Beyond this, the worst sentences are left out, as with a narrower beam.

Labels = tuple[int, ...]


class Weight(NamedTuple):
    """The costs and the transition-ids of a stretch of a path."""

    cost: float = 0.0
    acoustic_cost: float = 0.0
    graph_cost: float = 0.0
    labels: Labels = ()

    def then(self, other: "Weight") -> "Weight":
        return Weight(
            self[0] + other[0], self[1] + other[1], self[2] + other[2], self[3] + other[3]
        )

    def without(self, first: "Weight") -> "Weight":
        rest = self.labels[len(first.labels) :]
        return Weight(self[0] - first[0], self[1] - first[1], self[2] - first[2], rest)


class Arc(NamedTuple):
    word: int  # 0 on the arcs into END, and on no others
    target: int
    weight: Weight


END = -1
_Subset = dict[int, Weight]  # states of the lattice, each with the weight that it is still owed


def determinized(lattice: LatticeArrays, beam: float) -> dict[int, list[Arc]]:
    """Return the arcs that leave each state of the determinized lattice. It starts at state 0.

    States are expanded best first, and only as far as their paths are within `beam` of the best.
    """
    leaving, to_end = _arcs_by_source(lattice), lattice.backward("tropical").tolist()
    limit, last = to_end[0] + beam + 1e-3, lattice.num_states - 1
    subsets, numbers = [{0: Weight()}], dict[object, int]()
    queue, found, size = [(to_end[0], 0, 0.0)], dict[int, list[Arc]](), 0
    while queue and (size < MAX_ARCS or queue[0][0] < to_end[0] + 1e-3):
        _, state, so_far = heapq.heappop(queue)
        if state in found:
            continue
        by_word: dict[int, _Subset] = defaultdict(dict)
        if last in subsets[state]:  # a lattice that was cut ends with a word
            by_word[0][last] = subsets[state][last]
        for source, owed in subsets[state].items():
            for word, target, weight in leaving[source]:
                cost, best = owed.cost + weight.cost, by_word[word].get(target)
                if so_far + cost + to_end[target] <= limit and (not best or cost < best.cost):
                    by_word[word][target] = owed.then(weight)
        found[state] = [Arc(0, END, x) for x in by_word.pop(0, {}).values()]
        for word, reached in ((word, x) for word, x in by_word.items() if x):
            shared = _shared(reached.values())
            subset = {target: weight.without(shared) for target, weight in reached.items()}
            key = frozenset((x, round(y.cost, 3), y.labels) for x, y in subset.items())
            if (target := numbers.setdefault(key, len(subsets))) == len(subsets):
                subsets.append(subset)
            found[state].append(Arc(word, target, shared))
            total = so_far + min(weight.cost + to_end[x] for x, weight in reached.items())
            heapq.heappush(queue, (total, target, so_far + shared.cost))
        size += len(found[state])
    return found


def _arcs_by_source(lattice: LatticeArrays) -> list[list[Arc]]:
    arcs, leaving = lattice.arcs, [list[Arc]() for _ in range(lattice.num_states)]
    for source, target, word, cost, acoustic, graph, _, _, origin in zip(
        *(x.tolist() for x in arcs), strict=True
    ):
        leaving[source].append(
            Arc(word, target, Weight(cost, acoustic, graph, (*lattice.labels(origin),)))
        )
    return leaving


def _shared(weights: Collection[Weight]) -> Weight:
    """Return the costs of the cheapest of the weights, with the labels that all begin with."""
    first, last = min(x.labels for x in weights), max(x.labels for x in weights)
    length = next((i for i, (a, b) in enumerate(zip(first, last, strict=False)) if a != b), None)
    return min(weights)._replace(labels=first[:length])


class _State(NamedTuple):
    """A state of the determinized lattice, with what has been read there but not yet put out."""

    frame: int  # The first of the labels is read at this frame.
    state: int
    labels: Labels
    words: Labels

    @property
    def rank(self) -> tuple[int, bool, int]:
        """A key by which every arc leads to a later state."""
        return self.frame, self.state == END, -len(self.words)


def word_aligned(
    lattice: LatticeArrays, graph: Graph, beam: float, start_seconds: float
) -> LatticeArrays:
    """Return the lattice with one path for each sentence, and an arc for each word and silence."""
    aligner = _Aligner(determinized(lattice, beam), graph, lattice)
    pending, rows = [start := _State(0, 0, (), ())], []
    states = {start}
    while pending:
        for word, weight, target in aligner.arcs(source := pending.pop()):
            rows.append((source, target, word, weight))
            if target not in states:
                states.add(target)
                pending.append(target)
    number = {x: i for i, x in enumerate(sorted(states, key=lambda x: (x != start, x.rank)))}
    rows.sort(key=lambda row: number[row[1]])
    numbers = np.array([(number[a], number[b], word) for a, b, word, _ in rows], np.int32)
    costs = np.array([weight[:3] for *_, weight in rows], float)
    times = (
        start_seconds + np.array([(a.frame, b.frame) for a, b, *_ in rows]) * graph.frame_seconds
    ).round(7)
    arcs = Arcs._make([*numbers.T.copy(), *costs.T.copy(), *times.T.copy(), np.arange(len(rows))])
    unknown = graph.words[UNKNOWN]
    return replace(
        lattice,
        num_states=len(number),
        arcs=arcs,
        words=[graph.source_unknown if word == unknown else word for word in lattice.words],
        labels=[list(weight.labels) for *_, weight in rows].__getitem__,
        word_ids=graph.word_ids,
    ).pruned()


def with_pauses(graph: Graph, parts: Sequence[LatticeArrays]) -> list[LatticeArrays]:
    """Put silence where no audio was decoded, because Kaldi counts time in transition-ids."""
    filled, done = [], 0
    for part in parts:
        times = part.arcs.start.min(), part.arcs.end.max()
        start, end = (round(seconds / graph.frame_seconds) for seconds in times)
        if silence := _pause(graph, done, start):
            filled.append(replace(part, num_states=2, arcs=silence[0], labels=silence[1]))
            done = start
        filled.append(part)
        done += end - start
    return filled


def _pause(
    graph: Graph, start_frame: int, end_frame: int
) -> tuple[Arcs, Callable[[int], list[int]]] | None:
    """Return an arc of silence and its labels, or None if the frames are too few for its HMM."""
    assert graph.hmm is not None
    table, frames = graph.hmm.transitions, end_frame - start_frame
    ids = np.flatnonzero(table["phone"] == graph.silence_phone)
    # This maps each HMM state, or -1 for the end, to the fewest labels that reach it.
    shortest: dict[int, list[int]] = {0: []}
    for _ in range(table["state"].max() + 1):
        for label, (_, _, state, following, ends, *_) in zip(
            ids.tolist(), table[ids].tolist(), strict=True
        ):
            if state in shortest and state != following:
                known, longer = (
                    shortest.get(key := -1 if ends else following),
                    [*shortest[state], label],
                )
                shortest[key] = longer if known is None or len(longer) < len(known) else known
    labels = shortest.get(-1, [])
    if not (labels and len(labels) <= frames and (loop := int(table["self_loop"][labels[-1]]))):
        return None
    times = np.array([[start_frame], [end_frame]]) * graph.frame_seconds
    arcs = Arcs._make(
        [*np.array([[0], [1], [0]], np.int32), *np.zeros((3, 1)), *times.round(7), np.zeros(1, int)]
    )
    return arcs, partial(_prolonged, labels, loop, frames)


def _prolonged(labels: list[int], loop: int, frames: int, origin: int) -> list[int]:
    return labels + [loop] * (frames - len(labels))


class _Aligner:
    def __init__(self, leaving: dict[int, list[Arc]], graph: Graph, lattice: LatticeArrays) -> None:
        assert graph.hmm is not None
        self._leaving, self._names, table = leaving, graph.hmm.phones, graph.hmm.transitions
        self._phone, self._ends = table["phone"].tolist(), table["ends_phone"].tolist()
        self._loop, self._has_positions = table["self_loop"].tolist(), graph.hmm.has_positions
        self._silences = graph.silences
        lexicon = graph.pronunciations
        self._ways = [
            lexicon.find(graph.label_of.get(x, 0)) if lexicon else [] for x in lattice.words
        ]

    def arcs(self, start: _State) -> Iterator[tuple[int, Weight, _State]]:
        """Read on along every path until a word or a silence is whole, and yield it as an arc."""
        pending = [(start.state, Weight(labels=start.labels), start.words)]
        while pending:
            state, weight, words = pending.pop()
            if state == END and not (weight.labels or words) and start.state == END:
                continue
            if unit := self._first_unit(weight.labels, words, state == END):
                count, is_word = unit
                rest = _State(start.frame + count, state, weight.labels[count:], words[is_word:])
                yield (
                    words[0] if is_word else 0,
                    weight._replace(labels=weight.labels[:count]),
                    rest,
                )
            else:
                for word, target, added in self._leaving.get(state, ()):
                    pending.append((target, weight.then(added), words + (word,) * bool(word)))

    def _first_unit(self, labels: Labels, words: Labels, at_end: bool) -> tuple[int, bool] | None:
        """Return the length of the first word or silence, and which it is, once that is known."""
        phones, edges = self._whole_phones(labels, at_end)
        ways = self._ways[words[0]] if words else []
        if fitting := [len(way) for way in ways if phones[: len(way)] == way]:
            may_grow = any(len(x) > len(phones) and x[: len(phones)] == phones for x in ways)
            return None if may_grow and not at_end else (edges[max(fitting) - 1], True)
        if phones and self._is_silence(phones[0]):
            return edges[0], False
        ends = [
            x
            for x, phone in zip(edges, phones, strict=True)
            if self._names[phone].endswith(("_E", "_S"))
        ]
        if words and ends and (at_end or not ways or len(phones) >= max(map(len, ways))):
            return ends[0], True
        if at_end or (words and labels and not (ways or self._has_positions)):
            return len(labels), bool(words)  # the word is cut short, or nothing tells where it ends
        return None

    def _is_silence(self, phone: int) -> bool:
        is_plain = self._has_positions and not self._names[phone].endswith(POSITIONS)
        return is_plain or phone in self._silences

    def _whole_phones(self, labels: Labels, at_end: bool) -> tuple[list[int], list[int]]:
        """Return the phones whose self-loops are known to be over, and where each one ends."""
        phones, edges, ending = [], [], 0
        for place, label in enumerate((*labels, *[-1] * at_end)):
            if ending and label != self._loop[ending]:
                phones.append(self._phone[ending])
                edges.append(place)
                ending = 0
            ending = label if label > 0 and self._ends[label] else ending
        return phones, edges
