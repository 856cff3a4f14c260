"""The default search options for each kind of graph."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from wordpath.graphs.runtime.graph import Graph, Kind
from wordpath.settings import SearchOptions

Defaults = Callable[[Graph], SearchOptions]

_UNPRUNED_TOKENS = SearchOptions(token_beam=math.inf, blank_skip=1)
_VITERBI: dict[Kind, SearchOptions] = {
    "lexicon": SearchOptions(),
    # A grammar has no beam: its best path is wanted even if none of its sentences fits well.
    "grammar": replace(_UNPRUNED_TOKENS, blank_penalty=1, beam=math.inf, max_active=2000),
    "expanded": replace(_UNPRUNED_TOKENS, beam=16, max_active=7000),
    "hmm": replace(_UNPRUNED_TOKENS, lm_weight=10, beam=130, max_active=7000, min_active=200),
}
_CLOSED_ATTENTION = SearchOptions(lm_weight=0.3, beam=16, max_active=8, token_beam=math.inf)
# An attention model whose graph lets any text through needs few rivals to its own favourite.
_OPEN_ATTENTION = SearchOptions(lm_weight=0.3, beam=6, max_active=8, token_beam=10)
# With no LM, the weight scales only the hotwords' bonus.
_FREE_ATTENTION = replace(_OPEN_ATTENTION, lm_weight=0.8)


def viterbi_defaults(graph: Graph) -> SearchOptions:
    """Return the defaults of token passing through this graph."""
    defaults = _VITERBI[graph.kind]
    if not graph.scores_are_likelihoods:
        return defaults
    # An HMM's scores are larger than a CTC model's by a factor of about its LM weight.
    weight = graph.search_defaults.get("lm_weight", defaults.lm_weight)
    return replace(defaults, lattice_beam=5 * weight)


def label_sync_defaults(graph: Graph) -> SearchOptions:
    """Return the defaults of the label-synchronous search through this graph."""
    if not graph.is_word_loop:
        return _CLOSED_ATTENTION
    return _OPEN_ATTENTION if graph.has_lm else _FREE_ATTENTION


def search_options(graph: Graph, given: Mapping[str, Any], defaults: Defaults) -> SearchOptions:
    """Return the search's defaults, overridden by the graph's own and then by those `given`."""
    return replace(defaults(graph), **{**graph.search_defaults, **given})
