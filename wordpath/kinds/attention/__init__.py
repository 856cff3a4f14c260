"""The kind of model that scores the next token of a text, and is searched label by label."""

from dataclasses import replace
from typing import TYPE_CHECKING

from wordpath.decoder.options import label_sync_defaults
from wordpath.graphs.recipes.defaults import token_loop
from wordpath.graphs.runtime.graph import Graph
from wordpath.kinds.kind import Kind
from wordpath.model_facts import ModelFacts

if TYPE_CHECKING:
    from wordpath.graphs.recipes.choice import Recipes
    from wordpath.stream.finishing import Loaded
    from wordpath.stream.passes import Passes


class Attention(Kind):
    """An attention model such as Whisper, which has a language model of its own in it."""

    makes_lattices, chooses_language = False, True
    search_defaults = staticmethod(label_sync_defaults)

    def default_graph(self, model: ModelFacts, greedy: bool) -> Graph:
        loop = token_loop(model.tokens, model.frame_seconds)
        return replace(loop, search_defaults={"max_active": 1} if greedy else {})

    def describe_default_graph(self, model: ModelFacts) -> str:
        return "none, because the model has learned its languages' words"

    def recipes(self) -> "Recipes":
        from wordpath.graphs.recipes.choice import ATTENTION_RECIPES

        return ATTENTION_RECIPES

    def passes(self, loaded: "Loaded") -> "Passes":
        from wordpath.kinds.attention.passes import AttentionPasses

        return AttentionPasses(loaded)
