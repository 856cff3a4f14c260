"""The paths through a graph that read one sequence of an attention model's tokens."""

import math
import unicodedata
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.base.errors import InputError
from wordpath.decoder.label_sync.search import Ending, Output
from wordpath.graphs.runtime.arrays import NO_FST, Fst, Records, expand
from wordpath.graphs.runtime.graph import Graph
from wordpath.settings import SearchOptions
from wordpath.text.tokens.table import TokenTable

_EARNED_SHARE = 0.4
_MOST_MARKS_IN_A_ROW = 2  # With no limit, a model that the graph blocks writes only punctuation.


class Path(NamedTuple):
    """A path through the graph."""

    cost: float  # the weighted graph cost, plus the word costs
    graph_cost: float
    outputs: tuple[Output, ...]
    held_cost: float = 0.0  # the part of a hotword's bonus that the path has not earned yet


Place = tuple[int, int]  # a state of the FST, and one of the LM
Paths = dict[Place, Path]  # the best path to each place that the tokens so far can reach


class Punctuation(NamedTuple):
    """The tokens that a model may write although the graph has none of them.

    Each is read as nothing, or as a space, as in "well-known".
    """

    labels: Ints  # sorted
    space: int  # the label of a lone space, or 0


NO_PUNCTUATION = Punctuation(np.empty(0, np.int64), 0)


class _Arcs(NamedTuple):
    """Some of the arcs that leave one state, in order of their input labels."""

    labels: Ints
    arcs: Records
    is_hotword: bool

    def reading(self, label: int) -> Records:
        return self.arcs[slice(*self.labels.searchsorted([label, label + 1]))]


class GraphWalk:
    """The `Walk` through a graph over the model's own tokens, with its LM and any hotwords."""

    def __init__(
        self,
        graph: Graph,
        options: SearchOptions,
        hotwords: Fst = NO_FST,
        punctuation: Punctuation = NO_PUNCTUATION,
    ) -> None:
        self._graph, self._options, self._hotwords = graph, options, hotwords
        self._punctuation, self._marks = punctuation, frozenset(punctuation.labels.tolist())
        self._arcs: dict[int, list[_Arcs]] = {}

    def start(self) -> Paths:
        graph = self._graph
        return self._closure({(graph.start, graph.lm.start): Path(0.0, 0.0, ())}, 0)

    def cost(self, paths: Paths) -> float:
        return min(path.cost for path in paths.values())

    def offers(self, paths: Paths, prefix: tuple[int, ...], row: Floats) -> tuple[Ints, Floats]:
        options, marks, tried = self._options, self._punctuation.labels, None
        if options.token_beam < math.inf:
            tried = np.flatnonzero(row > row.max() - options.token_beam) + 1
            marks = tried[[x in self._marks for x in tried.tolist()]]
        labels, costs = [marks], [np.full(len(marks), self.cost(paths))]
        for (state, _), path in paths.items():
            for own in self._leaving(state):
                if tried is None:
                    arcs = own.arcs[own.labels.searchsorted(1) :]
                else:
                    first = own.labels.searchsorted(tried)
                    arcs = own.arcs[expand(first, own.labels.searchsorted(tried + 1) - first)[1]]
                labels.append(arcs["ilabel"])
                word_costs = options.word_cost * (arcs["olabel"] > 0)
                arc_costs = (
                    _earned(path.held_cost + arcs["cost"]) if own.is_hotword else arcs["cost"]
                )
                costs.append(path.cost + options.lm_weight * arc_costs + word_costs)
        offered, totals = np.concatenate(labels), np.concatenate(costs)
        if (
            sum(x + 1 in self._marks for x in prefix[-_MOST_MARKS_IN_A_ROW:])
            == _MOST_MARKS_IN_A_ROW
        ):
            totals[np.isin(offered, self._punctuation.labels)] = math.inf
        return offered, totals

    def advance(self, paths: Paths, label: int, position: int) -> Paths:
        is_mark = label in self._marks
        following = dict(paths) if is_mark else {}
        for read in filter(None, (label, self._punctuation.space * is_mark)):
            for place, path in paths.items():
                self._follow(following, place, path, read, position)
        return self._closure(following, position)

    def endings(self, paths: Paths, open_ended: bool) -> list[Ending]:
        graph, found = self._graph, []
        for (state, history), path in paths.items():
            if state < graph.fst.num_states and graph.fst.final_cost[state] < math.inf:
                cost = float(graph.fst.final_cost[state])
                cost += graph.lm.step(history, graph.lm.sentence_end)[0] if graph.has_lm else 0
                weighted = path.cost + self._options.lm_weight * cost
                found.append(Ending(weighted, path.graph_cost + cost, path.outputs))
        return found or [Ending(*min(paths.values())[:3])] * open_ended

    def future(self, paths: Paths, prefix: tuple[int, ...]) -> None:
        return None  # Merging texts would take away the entries of the n-best list.

    def guess(self, paths: Paths) -> tuple[int, ...]:
        return ()

    def _leaving(self, state: int) -> list[_Arcs]:
        """Return a state's arcs. The hotwords start at state 0, and own the states past the FST."""
        if state not in self._arcs:
            fst, hotwords = self._graph.fst, self._hotwords
            owners = [
                (fst, state) if state < fst.num_states else (hotwords, state - fst.num_states)
            ]
            owners += [(hotwords, 0)] if state == 0 and hotwords.num_states else []
            found = ((x, x.arcs[x.first_arc[at] : x.first_arc[at + 1]]) for x, at in owners)
            self._arcs[state] = [
                _Arcs(arcs["ilabel"].astype(np.int64), arcs, owner is hotwords)
                for owner, arcs in found
            ]
        return self._arcs[state]

    def _closure(self, paths: Paths, position: int) -> Paths:
        """Extend `paths` in place to their epsilon closure, and return them."""
        changed, rounds = set(paths), 0
        while changed:
            if (rounds := rounds + 1) > len(paths) + 1:
                raise InputError("The graph has an epsilon cycle of negative cost. Remove it.")
            changed = {x for at in changed for x in self._follow(paths, at, paths[at], 0, position)}
        # A hotword may yet fail to match, so its bonus must not prune the paths that go on then.
        states = self._graph.fst.num_states
        own = [path.cost for (state, _), path in paths.items() if state < states]
        most = min(own, default=math.inf) + self._options.beam
        return {place: path for place, path in paths.items() if path.cost <= most}

    def _follow(
        self, paths: Paths, at: Place, path: Path, label: int, position: int
    ) -> list[Place]:
        """Extend a path by each arc that reads `label`. Return the places where it is the best."""
        graph, options, improved = self._graph, self._options, []
        for own in self._leaving(at[0]):
            for _, word, arc_cost, state in own.reading(label).tolist():
                history, held_cost = at[1], 0.0
                if own.is_hotword:
                    owed = path.held_cost + arc_cost
                    is_letters = label not in (0, self._punctuation.space)
                    arc_cost = float(_earned(owed)) if is_letters else max(owed, 0)
                    arc_cost = owed if state == 0 else arc_cost
                    held_cost = owed - arc_cost
                if word and graph.has_lm:
                    lm_cost, history = graph.lm.step(history, word)
                    arc_cost += 0 if own.is_hotword else lm_cost
                cost = path.cost + options.lm_weight * arc_cost + options.word_cost * (word > 0)
                if (place := (state, history)) not in paths or cost < paths[place].cost:
                    outputs = path.outputs + (Output(word, position),) * (word > 0)
                    paths[place] = Path(cost, path.graph_cost + arc_cost, outputs, held_cost)
                    improved.append(place)
        return improved


def _earned(cost: Floats | float) -> Floats:
    """Return what one token earns of a hotword's cost, which is negative for a bonus.

    The FST has the whole bonus on its first arc. If it were given there, each word that merely
    starts like a hotword would crowd the others out of so narrow a beam.
    """
    return np.maximum(cost, _EARNED_SHARE * cost)


@lru_cache(maxsize=4)
def punctuation_of(tokens: TokenTable) -> Punctuation:
    """Return those of a model's word pieces that are nothing but punctuation."""
    texts = (piece.decode(errors="replace").strip() for piece in tokens.label_bytes)
    labels = [label for label, text in enumerate(texts) if is_punctuation(text)]
    space = tokens.label_bytes.index(b" ") if b" " in tokens.label_bytes else 0
    return Punctuation(np.array(labels, np.int64), space)


def is_punctuation(text: str) -> bool:
    return bool(text) and all(unicodedata.category(x)[0] == "P" for x in text)
