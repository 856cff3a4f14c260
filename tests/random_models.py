"""Seeded random graphs and language models."""

from dataclasses import replace

import numpy as np
from reference_search import ArpaModel

from wordpath.graphs.lm.acceptor import compile_lm
from wordpath.graphs.lm.formats.arpa import read_arpa
from wordpath.graphs.runtime.arrays import arc_list, assemble
from wordpath.graphs.runtime.graph import RESERVED_WORDS, Graph
from wordpath.text.tokens.table import TokenTable

WORDS = (*RESERVED_WORDS, "<s>", "</s>", "a", "b", "c")


def random_graph(rng, kind, states=6):
    """Not deterministic, with epsilon arcs on both sides, epsilon cycles and dead ends."""
    width = int(rng.integers(3, 6))
    blank = int(rng.integers(width))
    labels = [0, *(x + 1 for x in range(width) if x != blank or kind == "expanded")]
    count = int(rng.integers(2 * states, 5 * states))
    ilabels = rng.choice(labels, count)
    arcs = arc_list(
        rng.integers(states, size=count),
        ilabels,
        rng.choice([0, 0, 4, 5, 6], count),
        rng.uniform(np.where(ilabels, -1, 0.01), 3),
        rng.integers(states, size=count),
    )
    finals = np.where(rng.random(states) < 0.5, rng.uniform(0, 2, states), np.inf)
    tokens = TokenTable(tuple("vwxyz"[:width]), blank, None)
    graph = Graph(kind, tokens, 0.02, WORDS, assemble([arcs], finals))
    graph.check()
    return graph


def random_ngrams(rng, order, closed):
    """{n-gram: (log10 prob, log10 back-off)}. Unless `closed`, some contexts are missing."""
    words = ["a", "b", "c"]

    def weights(length):
        has_backoff = length < order and rng.random() < 0.7
        return round(rng.uniform(-3, -0.1), 3), round(rng.uniform(-1, 0), 3) * has_backoff

    entries = {(word,): weights(1) for word in ["<s>", "</s>", *words]}
    for length in range(2, order + 1):
        for _ in range(25):
            middle = rng.choice(words, length - 2).tolist()
            ngram = (str(rng.choice(["<s>", *words])), *middle, str(rng.choice(["</s>", *words])))
            parts = [ngram[i:j] for j in range(length + 1) for i in range(j - 1)]
            entries |= {part: weights(len(part)) for part in (parts if closed else [ngram])}
    return entries


def with_random_lm(rng, graph, order):
    """Return the graph with a random LM, and the same LM as the reference search takes it."""
    lm = ArpaModel(random_ngrams(rng, order, closed=False))
    model = read_arpa(iter(arpa_text(lm.entries).encode().splitlines()), "random")
    return replace(graph, lm=compile_lm(model.over(WORDS, np.zeros(len(WORDS), "f")))), lm


def arpa_text(entries):
    orders = [[x for x in entries if len(x) == n + 1] for n in range(max(map(len, entries)))]
    lines = ["\\data\\", *(f"ngram {n}={len(each)}" for n, each in enumerate(orders, 1))]
    for n, ngrams in enumerate(orders, 1):
        lines += ["", f"\\{n}-grams:"]
        for ngram in ngrams:
            prob, backoff = entries[ngram]
            lines.append(f"{prob}\t{' '.join(ngram)}" + (f"\t{backoff}" if backoff else ""))
    return "\n".join([*lines, "", "\\end\\", ""])
