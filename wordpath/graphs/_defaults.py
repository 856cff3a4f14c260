"""The graphs that a model gets when none is named. What builds them is imported only on a miss."""

import hashlib
from pathlib import Path

import numpy as np

from wordpath._cache import cached
from wordpath._hmm.system import HmmSystem
from wordpath._progress import task
from wordpath._tokens import TokenTable
from wordpath.graphs._fst import arc_list, assemble
from wordpath.graphs._graph import RESERVED_WORDS, UNKNOWN, Graph, save_graph

_RECIPE = 1  # part of the cache key: raise it when a default graph changes


def default_graph(tokens: TokenTable, frame_seconds: float) -> Path:
    """The folder of the default LM's graph for these tokens, built on first use."""

    def build(folder: Path) -> None:
        from wordpath.graphs._build import build_graph
        from wordpath.graphs._sources import Sources

        save_graph(build_graph(tokens, frame_seconds, Sources()), folder)

    return cached(_key(repr((tokens, frame_seconds)).encode()), build)


def default_hclg(system: HmmSystem, frame_seconds: float, identity: bytes) -> Path:
    """The same for an HMM model and its own lexicon. `identity` differs between models."""

    def build(folder: Path) -> None:
        from wordpath.graphs._hclg.build import HclgRecipe
        from wordpath.graphs._sources import Sources

        with task("Building the graph"):
            save_graph(HclgRecipe(system, frame_seconds).from_lm(Sources(), static=False), folder)

    return cached(_key(identity), build)


def _key(identity: bytes) -> str:
    return f"graphs/en-us-{hashlib.sha256(identity).hexdigest()[:16]}.{_RECIPE}"


def token_loop(tokens: TokenTable, frame_seconds: float) -> Graph:
    """Any letters at no cost, so that the best path is the greedy one."""
    letters, word_end = tokens.alphabet, tokens.word_end_label
    parts = [
        arc_list([[0], [1]], letters, 0, 0.0, 1),
        arc_list([0, 1], word_end, [0, UNKNOWN], 0.0, 0),
    ]
    return Graph("lexicon", tokens, frame_seconds, RESERVED_WORDS, assemble(parts, [0, np.inf]))
