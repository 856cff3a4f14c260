"""Label-synchronous beam search for attention models.

Every hypothesis grows by one token at each step. Each token adds to the cost, so the shortest
sentence would nearly always win on plain cost. An ended sentence is therefore scored as in Zhou,
Schlüter and Ney (Interspeech 2020): by its share of the beam's probability at its own step, times
the probability that no earlier step ended the sentence.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from wordpath.base.arrays import Floats, Ints
from wordpath.base.errors import InputError
from wordpath.settings import SearchOptions

NextLogProbs = Callable[[Sequence[tuple[int, ...]]], ArrayLike]
State = TypeVar("State")


class Output(NamedTuple):
    """An output label, and the number of tokens that its path had read when it was written."""

    label: int
    position: int


class Ending(NamedTuple):
    """A way in which a walk can end its sentence."""

    cost: float  # all that the walk adds to the model's own cost
    graph_cost: float
    outputs: tuple[Output, ...] = ()


class Walk(Protocol[State]):
    """Follows a text token by token, and adds its own costs to the model's.

    A token's label is its column in the model's scores, plus 1.
    """

    def start(self) -> State:
        """Return the state of the empty text."""

    def cost(self, state: State) -> float:
        """Return the cost of the text so far."""

    def offers(self, state: State, prefix: tuple[int, ...], row: Floats) -> tuple[Ints, Floats]:
        """Return the labels that may follow `prefix`, each with the text's cost after it.

        `row` has the model's log-probabilities. A label may be listed more than once.
        """

    def advance(self, state: State, label: int, position: int) -> State:
        """Return the state after an offered label, which is token number `position` from 1."""

    def endings(self, state: State, open_ended: bool) -> Iterable[Ending]:
        """Return the ways to end here. If the text is `open_ended`, there is always one."""

    def future(self, state: State, prefix: tuple[int, ...]) -> Hashable | None:
        """Return a key that texts share if they will go on alike, or None to keep all apart."""

    def guess(self, state: State) -> tuple[int, ...]:
        """Return the tokens that are likely to come next, as columns. This only saves time."""


class Sentence(NamedTuple):
    """A sequence of tokens that has ended, with the words that its path through the graph wrote."""

    tokens: tuple[int, ...]  # These are columns of the model's scores, without the end token.
    outputs: tuple[Output, ...]
    cost: float  # Sentences are ranked by this cost.
    acoustic_cost: float
    graph_cost: float
    log_probs: tuple[float, ...]  # There is one for each token, and one for the end token.
    best_log_probs: tuple[float, ...]  # These are the highest log-probabilities at those steps.


class Ranking(NamedTuple):
    """What a caller adds to the way in which ended sentences are ranked."""

    # Sentences with the same wording add up their probabilities, and the best stands for them all.
    wording: Callable[[Sentence], Hashable]
    cost: Callable[[tuple[int, ...]], float]  # It gives the extra cost of ending after a prefix.


_AS_THEY_ARE = Ranking(lambda sentence: sentence, lambda tokens: 0.0)


class _Hypothesis(NamedTuple):
    """A prefix of tokens, with the state in which it leaves the walk."""

    prefix: tuple[int, ...]
    acoustic_cost: float
    cost: float  # This is the acoustic cost plus the walk's cost.
    state: Any
    log_probs: tuple[float, ...] = ()
    best_log_probs: tuple[float, ...] = ()

    def grew_from(self, others: Iterable["_Hypothesis"]) -> bool:
        return any(self.prefix[: len(other.prefix)] == other.prefix for other in others)


class LabelSyncSearch:
    """A beam search for the sentences of an attention model that a walk allows. It runs once.

    With `open_ended`, a sentence may stop in any state, as one that is still being spoken does.
    """

    def __init__(
        self, walk: Walk[Any], options: SearchOptions, end_token: int, open_ended: bool = False
    ) -> None:
        self._walk, self._options, self._end_token = walk, options, end_token
        self._open_ended = open_ended
        self._best_by_future: dict[Hashable, _Hypothesis] = {}

    def run(
        self,
        next_log_probs: NextLogProbs,
        max_tokens: int,
        ranking: Ranking = _AS_THEY_ARE,
        expect: Callable[[tuple[int, ...], tuple[int, ...]], None] = lambda prefix, guess: None,
    ) -> list[Sentence]:
        """Return the sentences of at most `max_tokens` tokens that were found, best first.

        Before a lone hypothesis is scored, `expect` gets its prefix and the walk's guess. With
        rivals, a step would be saved only if the guesses for all of them were right.
        """
        state = self._walk.start()
        live = [_Hypothesis((), 0.0, self._walk.cost(state), state)]
        ended: dict[Hashable, list[Sentence]] = {}
        best_cost = math.inf
        going_on_cost = 0.0  # the cost of not having ended yet, which no later ending can beat
        while live and going_on_cost < best_cost:
            if len(live) == 1:
                expect(live[0].prefix, self._walk.guess(live[0].state))
            rows = np.asarray(next_log_probs([each.prefix for each in live]))
            endings = [x for pair in zip(live, rows, strict=True) for x in self._endings(*pair)]
            live = self._step(live, rows) if len(live[0].prefix) < max_tokens else []
            live_cost = _pooled([each.cost for each in live])
            shift = going_on_cost - _pooled([live_cost, *(each.cost for each in endings)])
            for each in endings:
                same = ended.setdefault(ranking.wording(each), [])
                same.append(each._replace(cost=each.cost + shift + ranking.cost(each.tokens)))
                best_cost = min(best_cost, _merged(same).cost)
            going_on_cost = live_cost + shift
        return sorted(map(_merged, ended.values()), key=lambda each: each.cost)

    def _endings(self, hypothesis: _Hypothesis, row: Floats) -> list[Sentence]:
        if (log_prob := float(row[self._end_token])) == -math.inf:
            return []
        acoustic_cost = hypothesis.acoustic_cost - log_prob
        steps = (*hypothesis.log_probs, log_prob), (*hypothesis.best_log_probs, float(row.max()))
        return [
            Sentence(
                hypothesis.prefix,
                x.outputs,
                acoustic_cost + x.cost,
                acoustic_cost,
                x.graph_cost,
                *steps,
            )
            for x in self._walk.endings(hypothesis.state, self._open_ended)
        ]

    def _step(self, live: list[_Hypothesis], rows: Floats) -> list[_Hypothesis]:
        """Extend the hypotheses by the best (hypothesis, token) pairs within the beam."""
        offers = [self._offers(*pair) for pair in zip(live, rows, strict=True)]
        keys = np.concatenate([index << 32 | labels for index, (labels, _) in enumerate(offers)])
        costs = np.concatenate([costs for _, costs in offers])
        within = np.flatnonzero(costs < costs.min(initial=math.inf) + self._options.beam)
        following: list[_Hypothesis] = []
        beaten: list[_Hypothesis] = []
        for key in dict.fromkeys(keys[within[np.argsort(costs[within])]].tolist()):
            index, label = divmod(key, 1 << 32)
            if live[index].grew_from(beaten):
                continue
            longer = self._extended(live[index], label, rows[index])
            if self._is_best_of_its_kind(longer, beaten):
                following = [*(x for x in following if not x.grew_from(beaten)), longer]
            if len(following) == self._options.max_active:
                break
        return following

    def _offers(self, hypothesis: _Hypothesis, row: Floats) -> tuple[Ints, Floats]:
        """Return the labels by which a hypothesis can grow, and its total cost with each."""
        labels, costs = self._walk.offers(hypothesis.state, hypothesis.prefix, row)
        return labels, costs + hypothesis.acoustic_cost - row[labels - 1]

    def _extended(self, hypothesis: _Hypothesis, label: int, row: Floats) -> _Hypothesis:
        prefix, log_prob = (*hypothesis.prefix, label - 1), float(row[label - 1])
        state = self._walk.advance(hypothesis.state, label, len(prefix))
        return _Hypothesis(
            prefix,
            acoustic_cost := hypothesis.acoustic_cost - log_prob,
            acoustic_cost + self._walk.cost(state),
            state,
            (*hypothesis.log_probs, log_prob),
            (*hypothesis.best_log_probs, float(row.max())),
        )

    def _is_best_of_its_kind(self, hypothesis: _Hypothesis, beaten: list[_Hypothesis]) -> bool:
        """Recombine hypotheses, or old disagreements would fill the beam of a long text.

        A rival with fewer tokens got there first. If it is `beaten`, all that grew from it is
        dropped too, because that has run ahead and would push the winner off the beam.
        """
        if (future := self._walk.future(hypothesis.state, hypothesis.prefix)) is None:
            return True
        rival = self._best_by_future.get(future)
        if rival and hypothesis.cost >= rival.cost:
            return False
        if rival and not hypothesis.grew_from([rival]):
            beaten.append(rival)
            known = self._best_by_future.items()
            self._best_by_future = {key: x for key, x in known if not x.grew_from([rival])}
        self._best_by_future[future] = hypothesis
        return True


def checked(next_log_probs: NextLogProbs, num_tokens: int, end_token: int) -> NextLogProbs:
    """Wrap a program's own model, so that scores which the search cannot use raise InputError."""

    def scores(prefixes: Sequence[tuple[int, ...]]) -> Floats:
        rows, count = np.asarray(next_log_probs(prefixes), np.float32), len(prefixes)
        if rows.ndim != 2 or len(rows) != count or rows.shape[1] < max(num_tokens, end_token + 1):
            raise InputError(
                f"For {count} prefixes the model returned shape {rows.shape}. Return a row for "
                f"each, with the graph's {num_tokens} tokens and the end token {end_token}."
            )
        if not rows.max() < np.inf:
            raise InputError("The model returned NaN or +infinity. Return log-probabilities.")
        return rows

    return scores


def _merged(sentences: list[Sentence]) -> Sentence:
    best = min(sentences, key=lambda each: each.cost)
    return best._replace(cost=_pooled([each.cost for each in sentences]))


def _pooled(costs: list[float]) -> float:
    """Return the cost of the sum of the probabilities that these costs stand for."""
    return -float(np.logaddexp.reduce(np.negative(costs, dtype=np.float64)))
