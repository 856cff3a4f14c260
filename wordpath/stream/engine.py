"""A model joined to a graph. `Recognizer`, batches and the server all run on it."""

from collections.abc import Iterable
from dataclasses import replace

from wordpath.audio.samples import Converter
from wordpath.base.arrays import Floats
from wordpath.base.errors import InputError
from wordpath.base.files import PathLike
from wordpath.base.progress import task
from wordpath.decoder.options import SearchArguments, search_options
from wordpath.decoder.prepare import prepare_search
from wordpath.decoder.setup import SearchSetup
from wordpath.graphs.per_call.grammar import GrammarSource
from wordpath.graphs.per_call.hotwords import HotwordSource
from wordpath.graphs.recipes.defaults import graph_for
from wordpath.graphs.runtime.pairing import paired
from wordpath.graphs.runtime.storage import load_graph
from wordpath.models.onnx.runtime import Runtime
from wordpath.models.registry import ModelSource, load_model
from wordpath.result import Result
from wordpath.stream.endpoints import Endpoints
from wordpath.stream.live import LiveDecoder
from wordpath.stream.passes.choice import file_passes, live_passes
from wordpath.stream.utterances import LIVE, Utterances, file_utterances


class Engine:
    """Decodes recordings and live audio. It is immutable, and safe to share between threads.

    The arguments are those of `Recognizer`.
    """

    def __init__(
        self,
        model: ModelSource = None,
        graph: PathLike | None = None,
        threads: int | None = None,
        *,
        greedy: bool = False,
        provider: str | None = None,
        options: SearchArguments | None = None,
    ) -> None:
        if greedy and graph is not None:
            raise InputError("Greedy decoding uses no graph. Ask for one or the other.")
        self._options = options or {}
        # Check the options and the graph first, so that a mistake in them costs no download.
        search_options(None, self._options)
        loaded = None if graph is None else load_graph(graph)
        self.model, self.facts = load_model(model, Runtime.of(threads, provider))
        self.graph = (
            graph_for(self.facts, greedy)
            if loaded is None
            else paired(loaded, self.facts, str(graph))
        )
        with task("Preparing the search"):  # compile the kernels now, before anyone speaks
            self.prepare().warm_up()

    def prepare(
        self,
        hotwords: HotwordSource | None = None,
        grammar: GrammarSource | None = None,
        options: SearchArguments | None = None,
    ) -> SearchSetup:
        """Compile hotwords or a grammar. The setup can serve any number of calls and threads."""
        setup = prepare_search(self.graph, hotwords, grammar, self._options | (options or {}))
        # A lexicon graph's lattice costs little beside the network, and it sharpens confidences.
        return replace(setup, lattice_confidence=setup.graph.is_word_loop and setup.graph.has_lm)

    def transcribe(
        self, blocks: Iterable[Floats], setup: SearchSetup, speaker: Floats | None = None
    ) -> Result:
        """Decode blocks of mono 16 kHz samples, adapted to `speaker` statistics if given."""
        utterances = file_utterances(file_passes(self.model.for_speaker(speaker)), setup)
        finals = [final for block in blocks for final in utterances.accept(block)]
        return setup.joined(finals + utterances.finish())

    def stream(
        self, setup: SearchSetup, sample_rate: float, endpoints: Endpoints | None = None
    ) -> LiveDecoder:
        """Start decoding a source of live audio."""
        converter, (finals, partials) = Converter(sample_rate), live_passes(self.model)
        utterances = Utterances(finals, setup, endpoints or Endpoints(), LIVE)
        return LiveDecoder(converter, utterances, partials)
