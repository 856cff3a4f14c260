"""Label-synchronous beam search for attention models.

Every hypothesis grows by one token at each step. Each token adds to the cost, so the shortest
sentence would nearly always win on plain cost. An ended sentence is therefore scored as in Zhou,
Schlüter and Ney (Interspeech 2020): by its share of the beam's probability at its own step, times
the probability that no earlier step ended the sentence.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wordpath.base.arrays import Floats, Ints
from wordpath.base.errors import InputError
from wordpath.decoder.options import SearchOptions
from wordpath.graphs.runtime.arrays import Records, arcs_leaving
from wordpath.graphs.runtime.graph import Graph
from wordpath.lattice.alternatives import Alternative, ranked
from wordpath.text.scripts import join_words

NextLogProbs = Callable[[Sequence[tuple[int, ...]]], ArrayLike]


class _Path(NamedTuple):
    """A path through the graph, with the words that it has output."""

    cost: float  # the weighted graph cost, plus the word costs
    graph_cost: float
    words: tuple[int, ...]


class _Hypothesis(NamedTuple):
    """A prefix of tokens, with the paths through the graph that read it."""

    prefix: tuple[int, ...]  # the tokens, as columns of the model's scores
    acoustic_cost: float
    paths: dict[int, _Path]  # the best path to each graph state that the prefix reaches


class _Extensions(NamedTuple):
    """The arcs that a hypothesis can take, each with its source state and the total cost."""

    states: Ints
    arcs: Records
    costs: Floats


class LabelSyncSearch:
    """A beam search for the sentences of an attention model that an SG graph allows."""

    def __init__(self, graph: Graph, options: SearchOptions, end_token: int) -> None:
        self._graph, self._options, self._end_token = graph, options, end_token

    def run(self, next_log_probs: NextLogProbs, max_tokens: int) -> list[Alternative]:
        """Return the best sentences of at most `max_tokens` tokens, best first."""
        live = [_Hypothesis((), 0.0, self._closure({0: _Path(0.0, 0.0, ())}))]
        ended: list[Alternative] = []
        going_on_cost = 0.0  # the cost of not having ended yet, which no later ending can beat
        while live and going_on_cost < min((each.cost for each in ended), default=math.inf):
            rows = self._checked(next_log_probs([each.prefix for each in live]), len(live))
            endings = [x for pair in zip(live, rows, strict=True) for x in self._endings(*pair)]
            live = self._step(live, rows) if len(live[0].prefix) < max_tokens else []
            live_cost = _pooled(
                [x.acoustic_cost + min(path.cost for path in x.paths.values()) for x in live]
            )
            shift = going_on_cost - _pooled([live_cost, *(each.cost for each in endings)])
            ended += [replace(each, cost=each.cost + shift) for each in endings]
            going_on_cost = live_cost + shift
        return ranked(ended, self._options.max_active)

    def _checked(self, scores: ArrayLike, count: int) -> Floats:
        rows, width = np.asarray(scores, np.float32), len(self._graph.tokens)
        if rows.ndim != 2 or len(rows) != count or rows.shape[1] < max(width, self._end_token + 1):
            raise InputError(
                f"For {count} prefixes the model returned shape {rows.shape}. Return a row for "
                f"each, with the graph's {width} tokens and the end token {self._end_token}."
            )
        if not rows.max() < np.inf:
            raise InputError("The model returned NaN or +infinity. Return log-probabilities.")
        return rows

    def _endings(self, hypothesis: _Hypothesis, row: Floats) -> Iterator[Alternative]:
        acoustic_cost = hypothesis.acoustic_cost - float(row[self._end_token])
        for state, path in hypothesis.paths.items():
            final_cost = float(self._graph.fst.final_cost[state])
            if final_cost + acoustic_cost < math.inf:
                yield Alternative(
                    join_words(self._graph.words[word] for word in path.words),
                    acoustic_cost + path.cost + self._options.lm_weight * final_cost,
                    acoustic_cost,
                    path.graph_cost + final_cost,
                )

    def _step(self, live: list[_Hypothesis], rows: Floats) -> list[_Hypothesis]:
        """Extend the hypotheses by the best (hypothesis, token) pairs within the beam."""
        extensions = [self._extensions(*pair) for pair in zip(live, rows, strict=True)]
        costs = np.concatenate([each.costs for each in extensions])
        keys = np.concatenate(
            [i << 32 | x.arcs["ilabel"].astype(np.int64) for i, x in enumerate(extensions)]
        )
        within = np.flatnonzero(costs < costs.min(initial=math.inf) + self._options.beam)
        best = list(dict.fromkeys(keys[within[np.argsort(costs[within])]].tolist()))
        return [
            self._extended(live[index], extensions[index], label, rows[index])
            for index, label in (divmod(key, 1 << 32) for key in best[: self._options.max_active])
        ]

    def _extensions(self, hypothesis: _Hypothesis, row: Floats) -> _Extensions:
        states, options = np.array(list(hypothesis.paths)), self._options
        owner, arcs = arcs_leaving(self._graph.fst, states)
        owner, arcs = owner[arcs["ilabel"] > 0], arcs[arcs["ilabel"] > 0]
        costs = np.array([path.cost for path in hypothesis.paths.values()])[owner]
        costs += options.lm_weight * arcs["cost"] + options.word_cost * (arcs["olabel"] > 0)
        costs += hypothesis.acoustic_cost - row[arcs["ilabel"] - 1]
        return _Extensions(states[owner], arcs, costs)

    def _extended(
        self, hypothesis: _Hypothesis, extensions: _Extensions, label: int, row: Floats
    ) -> _Hypothesis:
        taken = extensions.arcs["ilabel"] == label
        paths: dict[int, _Path] = {}
        for state, arc in zip(
            extensions.states[taken], extensions.arcs[taken].tolist(), strict=True
        ):
            self._relax(paths, hypothesis.paths[state], arc)
        acoustic_cost = hypothesis.acoustic_cost - float(row[label - 1])
        return _Hypothesis((*hypothesis.prefix, label - 1), acoustic_cost, self._closure(paths))

    def _closure(self, paths: dict[int, _Path]) -> dict[int, _Path]:
        """Extend `paths` in place to their epsilon closure, and return them."""
        changed, rounds = list(paths), 0
        while changed:
            if (rounds := rounds + 1) > len(paths) + 1:
                raise InputError("The graph has an epsilon cycle of negative cost. Remove it.")
            owner, arcs = arcs_leaving(self._graph.fst, np.array(changed))
            epsilons = zip(
                owner[arcs["ilabel"] == 0], arcs[arcs["ilabel"] == 0].tolist(), strict=True
            )
            changed = list(
                {arc[3] for i, arc in epsilons if self._relax(paths, paths[changed[i]], arc)}
            )
        return paths

    def _relax(
        self, paths: dict[int, _Path], path: _Path, arc: tuple[int, int, float, int]
    ) -> bool:
        """Extend `path` by `arc`. Store it and return True if no path to that state is as good."""
        _, word, arc_cost, state = arc
        cost = path.cost + self._options.lm_weight * arc_cost + self._options.word_cost * (word > 0)
        if state in paths and paths[state].cost <= cost:
            return False
        paths[state] = _Path(cost, path.graph_cost + arc_cost, path.words + (word,) * (word > 0))
        return True


def _pooled(costs: list[float]) -> float:
    """Return the cost of the sum of the probabilities that these costs stand for."""
    return -float(np.logaddexp.reduce(np.negative(costs, dtype=np.float64)))
