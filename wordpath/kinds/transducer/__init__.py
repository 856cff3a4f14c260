"""The kind of model whose scores for a frame depend on the tokens before it."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from wordpath.base.errors import InputError
from wordpath.graphs.runtime.graph import Graph
from wordpath.kinds.frames import Ctc
from wordpath.model_facts import ModelFacts
from wordpath.settings import SearchOptions

if TYPE_CHECKING:
    from wordpath.graphs.recipes.choice import Recipes
    from wordpath.stream.finishing import Loaded
    from wordpath.stream.passes import Passes

# Every context costs a row of the joiner, so far fewer hypotheses are kept than for a CTC model.
# Without the blank penalty, a path that is silent through a whole sentence can be the cheapest.
_WITHOUT_LM = SearchOptions(0.5, blank_penalty=1, beam=6, max_active=20, token_beam=5)
_WITH_LM = replace(_WITHOUT_LM, word_cost=0.7)
# A model that writes sentences has learned from far more text, and an n-gram LM tells it less.
_WRITING_WITH_LM = replace(_WITHOUT_LM, lm_weight=0.2)
_GRAMMAR = replace(_WITHOUT_LM, beam=40, max_active=64, token_beam=math.inf, blank_skip=1)
_GREEDY = {"token_beam": 1e-9, "blank_penalty": 0.0, "word_cost": 0.0}


class Transducer(Ctc):
    """A neural transducer, such as Zipformer or Parakeet. It has the LM that a CTC model would."""

    def default_graph(self, model: ModelFacts, greedy: bool) -> Graph:
        has_lm = model.is_english or (model.lm and model.tokens.spell_words)
        # With no LM it still has its internal one, so a token loop needs no warning.
        graph = super().default_graph(model, greedy or not has_lm)
        return replace(graph, search_defaults=_GREEDY if greedy else {})

    def recipes(self) -> "Recipes":
        from wordpath.graphs.recipes.choice import TRANSDUCER_RECIPES

        return TRANSDUCER_RECIPES

    def check_graph(self, graph: Graph, name: str) -> None:
        if not graph.search_applies_ctc:
            raise InputError(
                f"The graph {name} is static, which a transducer cannot use. Build one with "
                "`wordpath graph build --model M`, without --static."
            )

    def search_defaults(self, graph: Graph) -> SearchOptions:
        if not graph.has_lm:
            return _GRAMMAR if graph.is_closed_grammar else _WITHOUT_LM
        return _WRITING_WITH_LM if graph.tokens.write_sentences else _WITH_LM

    def passes(self, loaded: "Loaded") -> "Passes":
        from wordpath.kinds.transducer.passes import TransducerPasses

        return TransducerPasses(loaded)
