"""The setup of a search: one call's settings, compiled against a graph."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from wordpath.base.errors import InputError, warn
from wordpath.decoder.options import Defaults, search_options, viterbi_defaults
from wordpath.decoder.word_lattice.nbest import Rescorers
from wordpath.graphs.per_call.grammar import GrammarSource, compile_grammar
from wordpath.graphs.per_call.hmm.grammar import compile_hmm_grammar
from wordpath.graphs.per_call.hmm.hotwords import compile_hmm_hotwords
from wordpath.graphs.per_call.hotwords import compile_hotwords
from wordpath.graphs.per_call.rescoring_lm import load_rescoring_lm
from wordpath.graphs.runtime.graph import Graph, Hotwords
from wordpath.settings import CALL_OPTIONS, SearchOptions, Settings


@dataclass(frozen=True)
class SearchSetup:
    """A graph together with the options, hotwords and rescorers to search it with."""

    graph: Graph
    options: SearchOptions
    hotwords: Hotwords | None = None
    rescorers: Rescorers = Rescorers()  # noqa: RUF009 (a tuple)
    # Whether word confidences also draw on a lattice's posteriors. This never changes the words.
    lattice_confidence: bool = False
    settings: Settings = Settings()  # noqa: RUF009 (it is frozen)

    @property
    def temperature(self) -> float:
        """The number that costs are divided by before posteriors are taken.

        It is the LM weight, but at least 1, for an HMM, whose likelihoods are overconfident. For
        other models it is 1.
        """
        return max(self.options.lm_weight, 1.0) if self.graph.scores_are_likelihoods else 1.0

    def with_options(self, changes: Mapping[str, Any]) -> "SearchSetup":
        """Return a copy with other options. Its graph, hotwords and rescorers stay as they are."""
        settings = self.settings.changed(changes, CALL_OPTIONS)
        return replace(self, settings=settings, options=replace(self.options, **settings.search))


def warn_of_unused(given: Mapping[str, Any], graph: Graph, call: SearchSetup | None = None) -> None:
    """Warn of each of these search options that has no effect with this graph, unless it is 0.

    `call` is the setup of the one call that they are for. Without it, a later call may still bring
    the grammar or the function that an option needs.
    """
    reasons = {}
    if call and not graph.is_closed_grammar:
        reasons["reject_threshold"] = "there is no grammar"
    if call and not call.rescorers.scorer:
        reasons["rescore_weight"] = "`rescore` has no function of sentences"
    if not graph.search_applies_ctc:
        reason = "it needs a CTC model and a graph that is not static"
        reasons |= dict.fromkeys(["blank_penalty", "blank_skip"], reason)
    if not graph.reads_frames:
        reasons |= dict.fromkeys(["min_active", "lattice_beam"], "this model scores no frames")
    if graph.reads_frames and given.get("blank_skip") == 1:  # That turns the skipping off.
        reasons.pop("blank_skip", None)
    for name in filter(given.get, reasons):
        warn(f"The option {name} has no effect, because {reasons[name]}. Leave it out.")


def _compile_ctc_grammar(source: GrammarSource, graph: Graph) -> Graph:
    return compile_grammar(source, graph.tokens, graph.frame_seconds)


_CTC_COMPILERS = _compile_ctc_grammar, compile_hotwords
_HMM_COMPILERS = compile_hmm_grammar, compile_hmm_hotwords


def compile_setup(
    graph: Graph, settings: Settings, defaults: Defaults = viterbi_defaults
) -> SearchSetup:
    """Compile the hotwords or grammar of one call, and fill in the defaults of its search."""
    with_grammar, with_hotwords = _HMM_COMPILERS if graph.reads_transition_ids else _CTC_COMPILERS
    graph = graph if settings.grammar is None else with_grammar(settings.grammar, graph)
    options = search_options(graph, settings.search, defaults)
    hot = None if settings.hotwords is None else with_hotwords(settings.hotwords, graph)
    graph = graph.with_words(hot.new_words if hot else ())
    return SearchSetup(graph, options, hot, _rescorers(options.rescore, graph), settings=settings)


def _rescorers(given: object, graph: Graph) -> Rescorers:
    """Split the `rescore` option into its LM, which is loaded, and its function of sentences."""
    if given is None:
        return Rescorers()
    parts = given if isinstance(given, list | tuple) else [given]
    scorers, lms = [x for x in parts if callable(x)], [x for x in parts if not callable(x)]
    if len(scorers) > 1 or len(lms) > 1:
        raise InputError("rescore takes one LM, one function of sentences, or a list of the two.")
    if lms and not graph.has_lm:
        raise InputError(
            "Rescoring takes the first LM's costs out, and a static graph, a grammar and greedy "
            "decoding keep none apart. Use a graph that is not static."
        )
    return Rescorers(load_rescoring_lm(lms[0]) if lms else None, scorers[0] if scorers else None)
