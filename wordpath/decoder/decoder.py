"""The public class that turns score matrices into words."""

from functools import cached_property
from typing import Unpack

from numpy.typing import ArrayLike

from wordpath.base.arguments import PATH, whole_number
from wordpath.base.errors import InputError
from wordpath.base.files import PathLike
from wordpath.decoder.label_sync.reader import words_of
from wordpath.decoder.label_sync.search import LabelSyncSearch, NextLogProbs, checked
from wordpath.decoder.label_sync.walk import GraphWalk
from wordpath.decoder.options import label_sync_defaults, search_options
from wordpath.decoder.searcher import ViterbiSearcher
from wordpath.decoder.setup import compile_setup, warn_of_unused
from wordpath.graphs.per_call.grammar import GrammarSource
from wordpath.graphs.per_call.hotwords import HotwordSource
from wordpath.graphs.runtime.graph import Graph
from wordpath.graphs.runtime.storage import load_graph
from wordpath.lattice.alternatives import Alternative, ranked
from wordpath.result import Result
from wordpath.settings import SearchArguments, Settings
from wordpath.text.tokens.scores import as_log_probs


class Decoder:
    """Decodes an acoustic model's scores with a stored graph.

    A decoder never changes, so any number of threads can share one.

    Args:
        graph: The folder of a stored graph, as written by `wordpath graph build` or
            `wordpath.graphs.save`.
        **options: Search options, such as `lm_weight` and `beam`, which then hold for every call.

    Raises:
        InputError: The graph cannot be read, or an option is out of range.
        TypeError: A search option has an unknown name.
    """

    def __init__(self, graph: PathLike | Graph, **options: Unpack[SearchArguments]) -> None:
        self._options = Settings(search=options).search
        self._graph = graph if isinstance(graph, Graph) else load_graph(PATH.check("graph", graph))
        warn_of_unused(options, self._graph)

    def decode(
        self,
        scores: ArrayLike,
        *,
        hotwords: HotwordSource | None = None,
        grammar: GrammarSource | None = None,
        **options: Unpack[SearchArguments],
    ) -> Result:
        """Find the best words for the scores of one utterance.

        Args:
            scores: A (frames, tokens) matrix of log-probabilities. A CTC model's scores may also be
                logits or probabilities.
            hotwords: Words to favour, as a list, a mapping to weights, or the path of a file.
            grammar: The only sentences to accept, as a list of phrases, the text of a JSGF grammar,
                or the path of a file of either.
            **options: Search options for this call.

        Returns:
            The text of the utterance, and its words with their times and confidences.

        Raises:
            InputError: The scores, the hotwords, the grammar or an option cannot be used, the graph
                is for an attention model, or no path through the graph can read the scores.
            WordpathError: The search or its lattice outgrew a size limit.
            TypeError: A search option has an unknown name.
        """
        if not self._graph.reads_frames:
            raise InputError(
                "This graph is for an attention model, and reads no frames. Use it with "
                "Decoder.decode_attention, or build one without --attention."
            )
        log_probs = as_log_probs(scores, self._graph.tokens)
        if hotwords is None and grammar is None and not options:
            return self._plain_searcher.decode(log_probs).result
        settings = Settings(hotwords=hotwords, grammar=grammar, search={**self._options, **options})
        setup = compile_setup(self._graph, settings)
        warn_of_unused(options, setup.graph, setup)
        return ViterbiSearcher(setup).decode(log_probs).result

    @cached_property
    def _plain_searcher(self) -> ViterbiSearcher:
        """The searcher for all calls that bring nothing but scores."""
        return ViterbiSearcher(compile_setup(self._graph, Settings(search=self._options)))

    def decode_attention(
        self,
        next_log_probs: NextLogProbs,
        end_token: int,
        *,
        max_tokens: int = 200,
        **options: Unpack[SearchArguments],
    ) -> list[Alternative]:
        """Find an attention model's best sentences among those that an SG graph allows.

        Args:
            next_log_probs: A function that runs the model. It takes a list of prefixes, which are
                tuples of token columns, all of one length. For each prefix it returns a row with
                the log-probabilities of the next token.
            end_token: The column of the token that ends a sentence.
            max_tokens: The most tokens that a sentence may have, not counting the end token.
            **options: Search options for this call.

        Returns:
            Up to `max_active` different sentences, best first. The list is empty if no hypothesis
            reached the end of a sentence.

        Raises:
            InputError: The graph is not an SG or has an epsilon cycle of negative cost, an argument
                is out of range, or `next_log_probs` returned the wrong shape, NaN or +infinity.
            TypeError: A search option has an unknown name.
        """
        if self._graph.reads_frames:
            raise InputError("This graph reads frames. Build an SG with `graph build --attention`.")
        end_token = whole_number(0).check("end_token", end_token)
        max_tokens = whole_number(0).check("max_tokens", max_tokens)
        graph = self._graph
        warn_of_unused(options, graph)
        given = Settings(search={**self._options, **options}).search
        settings = search_options(graph, given, label_sync_defaults)
        search = LabelSyncSearch(GraphWalk(graph, settings), settings, end_token)
        found = search.run(checked(next_log_probs, len(graph.tokens), end_token), max_tokens)
        alternatives = (
            Alternative(graph.joined(words_of(x, graph)), x.cost, x.acoustic_cost, x.graph_cost)
            for x in found
        )
        return ranked(alternatives, settings.max_active)
