"""The public face of the search."""

from numbers import Integral
from typing import Unpack

from numpy.typing import ArrayLike

from wordpath.base.errors import InputError
from wordpath.base.files import PathLike
from wordpath.decoder.attention import LabelSyncSearch, NextLogProbs
from wordpath.decoder.options import SearchArguments, search_options
from wordpath.decoder.prepare import prepare_search
from wordpath.graphs.per_call.grammar import GrammarSource
from wordpath.graphs.per_call.hotwords import HotwordSource
from wordpath.graphs.runtime.graph import Graph
from wordpath.graphs.runtime.storage import load_graph
from wordpath.lattice.alternatives import Alternative
from wordpath.result import Result
from wordpath.text.tokens.scores import as_log_probs


class Decoder:
    """Decodes score matrices with a stored graph. Immutable, and safe to share between threads.

    Search options (`lm_weight`, `word_cost`, `beam` and so on) given here hold for every call.
    """

    def __init__(self, graph: PathLike | Graph, **options: Unpack[SearchArguments]) -> None:
        self._graph = graph if isinstance(graph, Graph) else load_graph(graph)
        self._options = options
        search_options(self._graph, options)  # refuse bad ones now

    def decode(
        self,
        scores: ArrayLike,
        *,
        hotwords: HotwordSource | None = None,
        grammar: GrammarSource | None = None,
        **options: Unpack[SearchArguments],
    ) -> Result:
        """The best words for one utterance's (frames, tokens) log-probabilities."""
        log_probs = as_log_probs(scores, self._graph.tokens)
        setup = prepare_search(self._graph, hotwords, grammar, self._options | options)
        return setup.decode(log_probs).result

    def decode_attention(
        self,
        next_log_probs: NextLogProbs,
        end_token: int,
        *,
        max_tokens: int = 200,
        **options: Unpack[SearchArguments],
    ) -> list[Alternative]:
        """The best sentences of an attention model that an SG graph allows, best first.

        `next_log_probs` takes prefixes, which are equally long tuples of columns, and returns a row
        of the next token's log-probabilities for each. The column `end_token` ends a sentence.
        """
        if self._graph.reads_frames:
            raise InputError("This graph reads frames. Build an SG with `graph build --attention`.")
        if not (isinstance(end_token, Integral) and end_token >= 0 and max_tokens >= 0):
            raise InputError(
                f"end_token must be a column and max_tokens a count, not {end_token!r} and "
                f"{max_tokens!r}."
            )
        settings = search_options(self._graph, self._options | options)
        return LabelSyncSearch(self._graph, settings, end_token).run(next_log_probs, max_tokens)
