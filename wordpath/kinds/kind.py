"""What a kind of model brings with it: its graphs, the defaults of its search, and its passes."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from wordpath.graphs.runtime.graph import Graph
from wordpath.model_facts import ModelFacts
from wordpath.settings import SearchOptions

if TYPE_CHECKING:
    from wordpath.graphs.recipes.choice import Recipes
    from wordpath.stream.finishing import Loaded
    from wordpath.stream.passes import Passes


class Kind(ABC):
    """All that depends on what a model's network scores.

    A kind imports its recipes and its passes only when it is asked for them. Both load slowly, and
    most commands need only one of the two.
    """

    makes_lattices = True
    can_be_refined = False
    chooses_language = False  # If true, the model detects a language or is told one.

    @abstractmethod
    def default_graph(self, model: ModelFacts, greedy: bool) -> Graph:
        """Return the graph that the model gets when none is named, building it on first use."""

    def trial_graph(self, model: ModelFacts, own: Graph | None, text: str) -> Graph | None:
        """Return a graph with which the model can write a text, unless one would have to be built.

        `own` is the model's default graph, if that is loaded.
        """
        return self.default_graph(model, greedy=True)

    @abstractmethod
    def describe_default_graph(self, model: ModelFacts) -> str:
        """Return a phrase for `wordpath model info`, without building the graph."""

    @abstractmethod
    def recipes(self) -> "Recipes":
        """Return the functions behind `wordpath graph build` and `wordpath graph import`."""

    def check_graph(self, graph: Graph, name: str) -> None:  # noqa: B027 (it is optional)
        """Raise InputError if the search cannot traverse this graph, whatever its tokens are."""

    @abstractmethod
    def search_defaults(self, graph: Graph) -> SearchOptions:
        """Return the options with which this kind's search goes through the graph."""

    @abstractmethod
    def passes(self, loaded: "Loaded") -> "Passes":
        """Return the passes, which run this kind's search over utterances."""
