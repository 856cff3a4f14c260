"""Viterbi search with dictionaries and no pruning: what the tuned search must agree with."""

import functools
import math
from typing import NamedTuple


class Key(NamedTuple):
    state: int
    history: tuple  # every word so far, as far back as the LM looks
    last_label: int  # under CTC, the token of the last frame; 0 after a blank


class ArpaModel:
    """Back-off as the ARPA format defines it, over {n-gram: (log10 prob, log10 back-off)}."""

    def __init__(self, entries):
        self.entries, self.order = entries, max(map(len, entries))

    def cost(self, history, word):
        if (*history, word) in self.entries:
            return -math.log(10) * self.entries[*history, word][0]
        backoff = self.entries.get(history, (0, 0))[1]
        return -math.log(10) * backoff + self.cost(history[1:], word)

    def extend(self, history, word):
        return (*history, word)[-(self.order - 1) :] if self.order > 1 else ()


def reference_search(graph, log_probs, lm=None, lm_weight=1.0, word_cost=0.0, blank_penalty=0.0):
    """The cost and output labels of the best path that ends in a final state, or None."""
    fst, is_ctc = graph.fst, graph.kind != "expanded"

    def arcs(state):
        return fst.arcs[fst.first_arc[state] : fst.first_arc[state + 1]].tolist()

    def follow(key, cost, words, arc, last_label):
        _, olabel, arc_cost, next_state = arc
        history, cost = key.history, cost + lm_weight * arc_cost
        if olabel:
            words, cost = (*words, olabel), cost + word_cost
            if lm:
                cost += lm_weight * lm.cost(history, graph.words[olabel])
                history = lm.extend(history, graph.words[olabel])
        return Key(next_state, history, last_label), cost, words

    def close(candidates):
        tokens = {}
        while candidates:
            key, cost, words = candidates.pop()
            if cost < tokens.get(key, (math.inf,))[0]:
                tokens[key] = cost, words
                epsilons = [arc for arc in arcs(key.state) if arc[0] == 0]
                candidates += [follow(key, cost, words, arc, key.last_label) for arc in epsilons]
        return tokens

    def read(key, cost, words, frame):
        if is_ctc:
            yield (
                key._replace(last_label=0),
                cost - frame[graph.tokens.blank] + blank_penalty,
                words,
            )
            if key.last_label:
                yield key, cost - frame[key.last_label - 1], words
        for arc in arcs(key.state):
            if arc[0] not in (0, key.last_label):
                yield follow(key, cost - frame[arc[0] - 1], words, arc, arc[0] if is_ctc else 0)

    tokens = close([(Key(0, lm.extend((), "<s>") if lm else (), 0), 0.0, ())])
    for frame in log_probs.tolist():
        tokens = close([new for key, token in tokens.items() for new in read(key, *token, frame)])
    endings = [
        (cost + lm_weight * (final + (lm.cost(key.history, "</s>") if lm else 0)), words)
        for key, (cost, words) in tokens.items()
        if (final := float(fst.final_cost[key.state])) < math.inf
    ]
    return min(endings, default=None)


def reference_transducer_search(
    graph, joiner, num_frames, lm, internal_lm_weight, lm_weight, word_cost, blank_penalty
):
    """The same for a transducer whose scores depend on the frame and on the last two tokens.

    It finds the best way on from each point by recursion, where the tuned search goes forward.
    """
    fst, width, blank = graph.fst, len(graph.tokens), graph.tokens.blank

    def arcs(state):
        return fst.arcs[fst.first_arc[state] : fst.first_arc[state + 1]].tolist()

    def follow(history, arc):
        _, olabel, arc_cost, _ = arc
        cost = lm_weight * arc_cost + word_cost * bool(olabel)
        if olabel and lm:
            cost += lm_weight * lm.cost(history, graph.words[olabel])
            history = lm.extend(history, graph.words[olabel])
        return cost, (olabel,) * bool(olabel), history

    def closure(state, history):
        reached, pending = {}, [(state, history, 0.0, ())]
        while pending:
            state, history, cost, words = pending.pop()
            if cost < reached.get((state, history), (math.inf,))[0]:
                reached[state, history] = cost, words
                for arc in (arc for arc in arcs(state) if arc[0] == 0):
                    more, word, longer = follow(history, arc)
                    pending.append((arc[3], longer, cost + more, words + word))
        return reached

    def moves(state, history, frame, symbols, tokens):
        logits = joiner.logits(frame, tokens).tolist()
        total = math.log(sum(map(math.exp, logits[:width])))
        durations = logits[width:]
        skip = joiner.durations[durations.index(max(durations))] if durations else 0
        point = state, history, frame + max(skip, 1), 0, tokens
        yield total - logits[blank] + blank_penalty, (), point
        stays = not skip and symbols + 1 < joiner.most_symbols
        time = (frame, symbols + 1) if stays else (frame + max(skip, 1), 0)
        for arc in (arc for arc in arcs(state) if arc[0]):
            token, (cost, word, longer) = arc[0] - 1, follow(history, arc)
            cost += total - logits[token] + internal_lm_weight * joiner.internal_lm(tokens)[token]
            yield cost, word, (arc[3], longer, *time, (*tokens, token)[-2:])

    @functools.cache
    def onward(first_state, first_history, frame, symbols, tokens):
        ways = [(math.inf, ())]
        for (state, history), (cost, words) in closure(first_state, first_history).items():
            if frame >= num_frames:
                ending = float(fst.final_cost[state]) + (lm.cost(history, "</s>") if lm else 0)
                ways.append((cost + lm_weight * ending, words))
                continue
            for more, word, point in moves(state, history, frame, symbols, tokens):
                rest_cost, rest = onward(*point)
                ways.append((cost + more + rest_cost, words + word + rest))
        return min(ways)

    found = onward(0, lm.extend((), "<s>") if lm else (), 0, 0, ())
    return found if found[0] < math.inf else None
