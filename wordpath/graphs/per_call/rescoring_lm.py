"""The loading of LMs for lattice rescoring. The two most recently used ones are cached."""

import os
from functools import lru_cache
from pathlib import Path

from wordpath.base.errors import InputError
from wordpath.base.progress import task
from wordpath.graphs.runtime.graph import MARKS, RescoringLm
from wordpath.graphs.runtime.storage import load_graph


def load_rescoring_lm(source: object) -> RescoringLm:
    """Load a rescoring LM from an LM file, an NgramModel, or a graph's folder (the fastest)."""
    if not isinstance(source, str | os.PathLike):
        return _load(source, None)
    path = Path(source)
    return _load(path, (path.resolve(), path.stat().st_mtime_ns) if path.exists() else None)


@lru_cache(maxsize=2)
def _load(source: object, version: object) -> RescoringLm:
    """Load an LM. `version` is only part of the cache key, so that a changed file is read again."""
    if isinstance(source, Path) and source.is_dir():
        if not (graph := load_graph(source)).has_lm:
            raise InputError(f"The graph {source} keeps no LM to rescore with. Name an LM file.")
        words, lm = graph.words, graph.lm
    else:
        from wordpath.graphs.lexicon.entries import is_plain_word
        from wordpath.graphs.lexicon.match_lm import restricted_lm
        from wordpath.graphs.lm.formats.read import read_lm
        from wordpath.graphs.lm.ngram import NgramModel

        with task("Reading the LM to rescore with"):
            if not isinstance(
                model := read_lm(source) if isinstance(source, Path) else source, NgramModel
            ):
                raise InputError(
                    f"rescore must be an LM or a function of sentences, not {source!r}."
                )
            words = (*MARKS, *filter(is_plain_word, model.vocabulary))
            lm = restricted_lm(model, words)
    numbered = list(enumerate(words))[len(MARKS) :]
    labels = {word.casefold(): x for x, word in numbered} | {word: x for x, word in numbered}
    costs = lm.arcs["cost"][len(MARKS) : len(words)]
    return RescoringLm(lm, labels, float(costs[costs < 100].max(initial=0)))  # ignores ARPA's -99
