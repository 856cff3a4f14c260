"""Compiling the hotwords, grammar and options of one call into a search setup."""

from wordpath.base.errors import InputError
from wordpath.decoder.word_lattice.nbest import Rescorers
from wordpath.graphs.per_call.rescoring_lm import load_rescoring_lm
from wordpath.graphs.runtime.graph import Graph


def rescorers(given: object, graph: Graph) -> Rescorers:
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
