"""Compiling the hotwords, grammar and options of one call into a search setup."""

from wordpath.base.errors import InputError
from wordpath.decoder.options import SearchArguments, search_options
from wordpath.decoder.setup import SearchSetup
from wordpath.decoder.word_lattice.nbest import Rescorers
from wordpath.graphs.per_call.grammar import GrammarSource, compile_grammar
from wordpath.graphs.per_call.hotwords import HotwordSource, compile_hotwords
from wordpath.graphs.per_call.rescoring_lm import load_rescoring_lm
from wordpath.graphs.runtime.graph import Graph


def rescorers(given: object, graph: Graph) -> Rescorers:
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


def prepare_search(
    graph: Graph,
    hotwords: HotwordSource | None = None,
    grammar: GrammarSource | None = None,
    options: SearchArguments | None = None,
) -> SearchSetup:
    """Compile the hotwords or grammar of one call, and resolve its options against the defaults."""
    if not graph.reads_frames:
        raise InputError(
            "This graph is an SG, for an attention model, and reads no frames. Use it with "
            "Decoder.decode_attention, or build one without --attention."
        )
    if grammar is not None and not graph.takes_grammars:
        raise InputError(
            "For an HMM model a grammar is built ahead of time: `wordpath graph build "
            "--model M --grammar FILE -o DIR`, and then --graph DIR."
        )
    if grammar is not None:
        graph = compile_grammar(grammar, graph.tokens, graph.frame_seconds)
    settings = search_options(graph, options or {})
    hot = None if hotwords is None else compile_hotwords(hotwords, graph)
    return SearchSetup(graph, settings, hot, rescorers(settings.rescore, graph))
