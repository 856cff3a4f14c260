"""When Whisper refines, and which Whisper it is."""

import threading
from contextlib import suppress
from functools import cached_property

from wordpath.base.errors import InputError, WordpathError, warn
from wordpath.decoder.setup import SearchSetup
from wordpath.graphs.recipes.defaults import default_graph
from wordpath.graphs.runtime.graph import Graph
from wordpath.graphs.runtime.storage import load_graph
from wordpath.model_facts import ModelFacts
from wordpath.models.interfaces import Model
from wordpath.models.whispers import Whispers
from wordpath.refine.refiner import Refiner
from wordpath.settings import Settings


class RefinePolicy:
    """Decides for each search setup whether its finals are refined, and by which Whisper.

    "auto" refines only the default model, and only where that changes the meaning of no
    option. A Whisper that is named refines all but grammars.
    """

    def __init__(
        self,
        settings: Settings,
        model: Model,
        facts: ModelFacts,
        graph: Graph,
        whispers: Whispers,
        suits_kind: bool,
    ) -> None:
        self._named, is_automatic = settings.named_whisper, settings.refine == "auto"
        self._is_wanted = self._named is not None or (is_automatic and model.is_default)
        self.could_refine = suits_kind and facts.is_english and facts.tokens.spell_words
        if self._named is not None and not self.could_refine:
            raise InputError(
                "Whisper can refine only an English CTC model or transducer whose tokens spell "
                "words, and this model is not one. Leave --refine out."
            )
        self._graph, self._whispers, self.is_english = graph, whispers, facts.is_english
        self._is_own_graph = settings.graph is not None
        self._refiners: dict[bool, Refiner | None] = {}  # The key tells whether the audio is live.
        self._loading = {True: threading.Lock(), False: threading.Lock()}

    def why_off(self, setup: SearchSetup) -> str | None:
        """Return what in this setup turns off a Whisper that would otherwise refine."""
        if not self._is_wanted:
            return None
        graph, options = setup.graph, setup.options
        if graph.is_closed_grammar:
            return "a grammar allows only its own sentences"
        if self._named is not None:
            return None
        if not graph.is_word_loop:
            return "a static graph allows only its own words"
        if not graph.has_lm:
            return "greedy decoding gives the model's own best tokens"
        if options.rescore is not None:
            return "rescoring chooses among the graph search's own sentences"
        return (
            "n-best lists and lattices are the graph search's own"
            if options.needs_lattice
            else None
        )

    def refiner_for(self, setup: SearchSetup, live: bool) -> Refiner | None:
        """Return the refiner for this setup, if it has one. The first call may download Whisper."""
        if not self._is_wanted or self.why_off(setup):
            return None
        with self._loading[live]:
            if live not in self._refiners:
                self._refiners[live] = self._load(live)
        return self._refiners[live]

    @cached_property
    def _general(self) -> Graph | None:
        """The default graph, if the user has given another with an LM."""
        if self._is_own_graph and self._graph.has_lm:
            with suppress(WordpathError):  # a read-only cache may lack it, which costs little
                return load_graph(default_graph(self._graph.tokens, self._graph.frame_seconds))
        return None

    def _load(self, live: bool) -> Refiner | None:
        if self._named is not None:
            return Refiner(self._whispers.named(self._named), self._graph, self._general, live)
        try:
            return Refiner(self._whispers.default(live), self._graph, self._general, live)
        except WordpathError as error:
            # An upgrade must not stop a machine that is offline, or whose cache is read-only.
            warn(
                "Whisper is not available, so the text is not refined and will have more errors. "
                f"`--refine off` does the same without this note. {error}"
            )
            return None
