"""A trigram of the novels against Debian's IRSTLM."""

import lzma
import os
import tempfile

import kenlm
import numpy as np
from common import DATA, WORDPATH, measure_process

from wordpath.graphs import read_lm
from wordpath.graphs.lm.ngram import Trie, probabilities

NOVELS = DATA / "novels" / "novels.txt.xz"


def perplexity(path, sentences):
    """By KenLM, over the words of the training text: both models have just those."""
    model = kenlm.Model(path)
    scores = [
        x for line in sentences for x, _, is_unknown in model.full_scores(line) if not is_unknown
    ]
    return 10 ** -np.mean(scores), len(scores)


def worst_history(path):
    """How far from 1 the probabilities after any history sum."""
    trie = Trie(read_lm(path))
    totals = [probabilities(trie.orders[0].log10_prob).sum(keepdims=True)]
    for level, ngrams in enumerate(trie.orders[1:], start=1):
        histories, size = trie.orders[level - 1], len(trie.keys[level - 1])
        own = np.bincount(trie.contexts(level), probabilities(ngrams.log10_prob), size)
        lower = probabilities(trie.log10_probs(ngrams.words[:, 1:]))
        shorter = totals[-1][trie.find(histories.words[:, 1:]) if level > 1 else 0]
        rest = shorter - np.bincount(trie.contexts(level), lower, size)
        totals.append(own + probabilities(histories.log10_backoff) * rest)
    return np.abs(np.concatenate(totals) - 1).max()


with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    lines = lzma.decompress(NOVELS.read_bytes()).decode().splitlines()
    with open("train", "w") as plain, open("marked", "w") as marked:
        for line in (line for number, line in enumerate(lines) if number % 100):
            print(line, file=plain)
            print("<s>", line, "</s>", file=marked)
    for name, command in {
        "wordpath": [*WORDPATH, "lm", "train", "train", "-o", "wordpath"],
        "irstlm": [
            "/usr/lib/irstlm/bin/tlm",
            "-tr=marked",
            "-n=3",
            "-lm=ikn",
            "-ps=no",
            "-o=irstlm",
        ],
    }.items():
        seconds, peak = measure_process(*command)
        found, count = perplexity(name, lines[::100])
        print(f"{name:9}{seconds:5.1f} s, peak {peak:4.0f} MB, perplexity {found:.2f} over {count}")
    print(f"every history sums to 1 within {worst_history('wordpath'):.1e}")
