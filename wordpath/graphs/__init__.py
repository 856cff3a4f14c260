"""The offline stage: n-gram models, the transducers T, L and G, and the recipes that join them.

The names in `__all__` are public. Each is imported on first use, so that decoding loads none.
"""

from typing import TYPE_CHECKING

from wordpath._lazy import lazy_names

if TYPE_CHECKING:
    from wordpath.graphs._exchange import save
    from wordpath.graphs._lexicon import Lexicon
    from wordpath.graphs._lm.arpa_writer import write_arpa
    from wordpath.graphs._lm.files import read_lm
    from wordpath.graphs._lm.kneser_ney import train_lm
    from wordpath.graphs._lm.mix import mix_lms
    from wordpath.graphs._lm.ngram import NgramModel
    from wordpath.graphs._lm.prune import prune_lm
    from wordpath.graphs._lm.score import LmScore, score_lm
    from wordpath.graphs._spellers import make_lexicon
    from wordpath.graphs._static.grammar_fst import grammar_fst
    from wordpath.graphs._static.lexicon_fst import lexicon_fst
    from wordpath.graphs._static.recipes import build_sg, build_tlg
    from wordpath.graphs._static.topology import ctc_topology
    from wordpath.graphs._wfst.drawing import draw
    from wordpath.graphs._wfst.files import read_fst, write_fst
    from wordpath.graphs._wfst.operations import (
        compose,
        determinize,
        minimize,
        remove_disambiguation,
        transduce,
    )
    from wordpath.graphs._wfst.phi import phi_compose
    from wordpath.graphs._wfst.transducer import Transducer, linear_fst, loop_fst
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "_exchange": ["save"],
            "_lexicon": ["Lexicon"],
            "_lm.arpa_writer": ["write_arpa"],
            "_lm.files": ["read_lm"],
            "_lm.kneser_ney": ["train_lm"],
            "_lm.mix": ["mix_lms"],
            "_lm.ngram": ["NgramModel"],
            "_lm.prune": ["prune_lm"],
            "_lm.score": ["LmScore", "score_lm"],
            "_spellers": ["make_lexicon"],
            "_static.grammar_fst": ["grammar_fst"],
            "_static.lexicon_fst": ["lexicon_fst"],
            "_static.recipes": ["build_sg", "build_tlg"],
            "_static.topology": ["ctc_topology"],
            "_wfst.drawing": ["draw"],
            "_wfst.files": ["read_fst", "write_fst"],
            "_wfst.operations": [
                "compose",
                "determinize",
                "minimize",
                "remove_disambiguation",
                "transduce",
            ],
            "_wfst.phi": ["phi_compose"],
            "_wfst.transducer": ["Transducer", "linear_fst", "loop_fst"],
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
