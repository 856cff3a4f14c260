"""The graphs that a model gets when none is named, and the cached copies of Kaldi's graphs.

The code that builds them is imported only on a cache miss.
"""

import hashlib
from pathlib import Path

import numpy as np

from wordpath.base.cache import cached
from wordpath.base.english import cached_english
from wordpath.base.errors import InputError
from wordpath.base.progress import task
from wordpath.graphs.runtime.arrays import arc_list, assemble
from wordpath.graphs.runtime.graph import RESERVED_WORDS, UNKNOWN, Graph
from wordpath.graphs.runtime.storage import GRAPH_FORMAT, load_graph, save_graph
from wordpath.graphs.spelling.orthography import orthography
from wordpath.hmm_system.system import GRAPH_FILES, HmmSystem
from wordpath.model_facts import ModelFacts
from wordpath.text.tokens.table import TokenTable, opens_word

GRAPH_RECIPE = 2  # part of the cache key: raise it when a default graph changes


def is_kaldi_graph(folder: Path) -> bool:
    """Return whether a folder holds a graph as Kaldi or Vosk leaves it, and not a stored one."""
    return not GRAPH_FORMAT.holds(folder) and any((folder / x).is_file() for x in GRAPH_FILES[:2])


def kaldi_graph(folder: Path, model: ModelFacts) -> Graph:
    """Return the graph in a folder of Kaldi's, importing it into the cache on first use."""
    files = sorted(x for x in [*folder.glob("*"), *folder.glob("phones/*")] if x.is_file())
    facts = [(x.absolute(), x.stat().st_size, x.stat().st_mtime_ns) for x in files]
    return _kaldi_graph(folder, model, ascii(facts).encode())


def own_graph(folder: Path, model: ModelFacts) -> Graph:
    """Return the graph that came with a stored HMM model, and lies in its folder."""
    return _kaldi_graph(folder, model, b"own graph")


def _kaldi_graph(folder: Path, model: ModelFacts, version: bytes) -> Graph:
    if (system := model.hmm) is None:
        raise InputError(
            f"{folder} holds a graph of Kaldi's. Give its HMM model with --model, or convert a "
            "graph for another model with `wordpath graph import`."
        )

    def build(destination: Path) -> None:
        from wordpath.graphs.recipes.hclg.foreign import read_graph_folder

        with task("Importing the graph"):
            save_graph(read_graph_folder(folder, system, model.frame_seconds), destination)

    identity = model.identity or system.model.transitions.tobytes()
    return load_graph(cached(_key(identity + version), GRAPH_RECIPE, GRAPH_FORMAT, build))


def default_graph(
    tokens: TokenTable, frame_seconds: float, lm: Path | None = None, identity: bytes = b""
) -> Path:
    """Return the folder of the cached lexicon graph for these tokens, building it on first use.

    If `lm` is given, it replaces the default LM, and `identity` must then differ between LMs.
    """

    def build(folder: Path) -> None:
        from wordpath.graphs.recipes.lexicon_graph import build_lexicon_graph
        from wordpath.graphs.recipes.sources import Sources

        sources = Sources() if lm is None else Sources(lm, allow_dropped=True)
        save_graph(build_lexicon_graph(tokens, frame_seconds, sources), folder)

    key = _key(repr((tokens, frame_seconds)).encode() + identity)
    return (cached_english if lm is None else cached)(key, GRAPH_RECIPE, GRAPH_FORMAT, build)


def default_hclg(system: HmmSystem, frame_seconds: float, identity: bytes) -> Path:
    """Return the folder of the cached HCLG for an HMM model, building it on first use.

    The graph has the model's own lexicon, and applies the default LM on the fly. `identity` must
    differ between models.
    """

    def build(folder: Path) -> None:
        from wordpath.graphs.recipes.hclg.graphs import HclgRecipe
        from wordpath.graphs.recipes.sources import Sources

        with task("Building the graph"):
            save_graph(HclgRecipe(system, frame_seconds).from_lm(Sources(), static=False), folder)

    return cached_english(_key(identity), GRAPH_RECIPE, GRAPH_FORMAT, build)


def _key(identity: bytes) -> str:
    return f"graphs/{hashlib.sha256(identity).hexdigest()[:16]}"


def token_loop(tokens: TokenTable, frame_seconds: float) -> Graph:
    """Return a graph that accepts any tokens at no cost, so that its best path is greedy."""
    between, inside, opening = range(3)  # `opening` is inside a word that has no letter yet
    written = {
        label: piece
        for label, piece in enumerate(tokens.label_bytes)
        if piece and label != tokens.word_end_label
    }
    start = between
    if tokens.are_pieces:
        spaces = [label for label, piece in written.items() if piece.isspace()]
        openers = [x for x, piece in written.items() if opens_word(piece) and x not in spaces]
        others = sorted(written.keys() - {*spaces, *openers})
        start = opening  # audio can begin in the middle of a word
        parts = [
            arc_list(between, spaces, 0, 0.0, opening),
            arc_list(between, openers, 0, 0.0, inside),
            arc_list([[inside], [opening]], others, 0, 0.0, inside),
            arc_list([inside, opening], 0, [UNKNOWN, 0], 0.0, between),
        ]
    else:
        # Each character of a script without spaces is a word, and so is each phone.
        alone = [x for x, piece in written.items() if opens_word(piece) or not tokens.spell_words]
        letters = sorted(written.keys() - {*alone})
        split_cost = 0.0 if tokens.closing_label else 1e-3  # It keeps adjacent letters in one word.
        parts = [
            arc_list(between, alone, UNKNOWN, 0.0, between),
            arc_list([[between], [inside]], letters, 0, [[split_cost], [0.0]], inside),
            arc_list(inside, tokens.closing_label, UNKNOWN, 0.0, between),
            *orthography(tokens).gaps(between),
        ]
    fst = assemble(parts, [0, np.inf, np.inf])
    return Graph("lexicon", tokens, frame_seconds, RESERVED_WORDS, fst, start=start)
