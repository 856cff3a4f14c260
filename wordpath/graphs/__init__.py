"""Tools that build graphs: n-gram models, the transducers T, L and G, and recipes that join them.

The names in `__all__` are public. Each is imported on first use, so that decoding loads none of
them.
"""

from typing import TYPE_CHECKING

from wordpath.base.lazy import lazy_names

if TYPE_CHECKING:
    from wordpath.graphs.lexicon.entries import Lexicon
    from wordpath.graphs.lexicon.make import make_lexicon
    from wordpath.graphs.lm.estimation import mix_lms, prune_lm, train_lm
    from wordpath.graphs.lm.formats.arpa import write_arpa
    from wordpath.graphs.lm.formats.read import read_lm
    from wordpath.graphs.lm.ngram import NgramModel
    from wordpath.graphs.lm.score import LmScore, score_lm
    from wordpath.graphs.recipes.exchange import save
    from wordpath.graphs.recipes.static.grammar_fst import grammar_fst
    from wordpath.graphs.recipes.static.lexicon_fst import lexicon_fst
    from wordpath.graphs.recipes.static.tlg import build_sg, build_tlg
    from wordpath.graphs.recipes.static.topology import ctc_topology
    from wordpath.graphs.transducers.drawing import draw
    from wordpath.graphs.transducers.files import read_fst, write_fst
    from wordpath.graphs.transducers.operations import (
        compose,
        determinize,
        minimize,
        phi_compose,
        remove_disambiguation,
        transduce,
    )
    from wordpath.graphs.transducers.transducer import Transducer, linear_fst, loop_fst
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "recipes.exchange": ["save"],
            "lexicon.entries": ["Lexicon"],
            "lm.formats.arpa": ["write_arpa"],
            "lm.formats.read": ["read_lm"],
            "lm.estimation": ["mix_lms", "prune_lm", "train_lm"],
            "lm.ngram": ["NgramModel"],
            "lm.score": ["LmScore", "score_lm"],
            "lexicon.make": ["make_lexicon"],
            "recipes.static.grammar_fst": ["grammar_fst"],
            "recipes.static.lexicon_fst": ["lexicon_fst"],
            "recipes.static.tlg": ["build_sg", "build_tlg"],
            "recipes.static.topology": ["ctc_topology"],
            "transducers.drawing": ["draw"],
            "transducers.files": ["read_fst", "write_fst"],
            "transducers.operations": [
                "compose",
                "determinize",
                "minimize",
                "phi_compose",
                "remove_disambiguation",
                "transduce",
            ],
            "transducers.transducer": ["Transducer", "linear_fst", "loop_fst"],
        },
    )

__all__ = [
    "Lexicon",
    "LmScore",
    "NgramModel",
    "Transducer",
    "build_sg",
    "build_tlg",
    "compose",
    "ctc_topology",
    "determinize",
    "draw",
    "grammar_fst",
    "lexicon_fst",
    "linear_fst",
    "loop_fst",
    "make_lexicon",
    "minimize",
    "mix_lms",
    "phi_compose",
    "prune_lm",
    "read_fst",
    "read_lm",
    "remove_disambiguation",
    "save",
    "score_lm",
    "train_lm",
    "transduce",
    "write_arpa",
    "write_fst",
]
