"""Joins a model, a graph and audio."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from wordpath.audio.samples import Audio, Converter
from wordpath.audio.source import audio_blocks
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import InputError, WordpathWarning
from wordpath.base.files import PathLike
from wordpath.base.progress import task
from wordpath.decoder.decoder import Decoder
from wordpath.decoder.options import SearchArguments, search_options
from wordpath.decoder.setup import SearchSetup
from wordpath.graphs.per_call.grammar import GrammarSource
from wordpath.graphs.per_call.hotwords import HotwordSource
from wordpath.graphs.recipes.defaults import default_graph, default_hclg, token_loop
from wordpath.graphs.runtime.graph import Graph
from wordpath.graphs.runtime.storage import load_graph
from wordpath.model_facts import ModelFacts
from wordpath.models.interfaces import Model, OnePassModel
from wordpath.models.onnx.runtime import Runtime
from wordpath.models.registry import ModelSource, load_model
from wordpath.models.windowed import WindowedModel
from wordpath.result import Result
from wordpath.stream.endpoints import Endpoints
from wordpath.stream.passes.first_pass import FirstPass
from wordpath.stream.passes.interfaces import Finals
from wordpath.stream.passes.one_pass import OnePass
from wordpath.stream.passes.second_pass import SecondPass
from wordpath.stream.stream import Stream
from wordpath.stream.utterances import LIVE, Utterances, file_utterances

__all__ = ["Recognizer"]


class Recognizer:
    """An acoustic model and a graph. Immutable, and safe to share between threads.

    `model` is a folder, a hub name or an `AcousticModel`, and `graph` a folder. Their defaults are
    built into the cache on first use. `threads` bounds those that run the network, and `provider`
    names an execution provider of onnxruntime. `greedy` decodes with no graph at all. Search
    options (`lm_weight`, `beam` and so on) given here hold for every call.
    """

    def __init__(
        self,
        model: ModelSource = None,
        graph: PathLike | None = None,
        threads: int | None = None,
        *,
        greedy: bool = False,
        provider: str | None = None,
        **options: Unpack[SearchArguments],
    ) -> None:
        if greedy and graph is not None:
            raise InputError("Greedy decoding uses no graph. Ask for one or the other.")
        # What the caller can have got wrong is checked before anything is downloaded.
        search_options(None, options)
        loaded = None if graph is None else load_graph(graph)
        self._model, facts = load_model(model, Runtime.of(threads, provider))
        loaded = _default(facts, greedy) if loaded is None else _paired(loaded, facts, str(graph))
        self._decoder, self._is_english = Decoder._of(loaded, options), facts.is_english
        with task("Preparing the search"):  # compiled now, and not while someone is speaking
            self._setup(None, None, {}).warm_up()

    @property
    def model(self) -> Model:
        """Has `log_probs(samples)`, `tokens` and `frame_seconds`."""
        return self._model

    @property
    def decoder(self) -> Decoder:
        return self._decoder

    def transcribe(
        self,
        audio: PathLike | Audio,
        sample_rate: int | None = None,
        *,
        channel: int | None = None,
        hotwords: HotwordSource | None = None,
        grammar: GrammarSource | None = None,
        **options: Unpack[SearchArguments],
    ) -> Result:
        """The words of an audio or video file, or of samples at `sample_rate`.

        The channels are mixed, unless `channel` picks one, counted from 1.
        """
        setup = self._setup(hotwords, grammar, options)
        return self._transcribe(audio_blocks(audio, sample_rate, channel), setup)

    def stream(
        self,
        sample_rate: int = SAMPLE_RATE,
        *,
        hotwords: HotwordSource | None = None,
        grammar: GrammarSource | None = None,
        endpoints: Endpoints | None = None,
        partials: bool = True,
        **options: Unpack[SearchArguments],
    ) -> Stream:
        """A new stream for live audio."""
        if not isinstance(endpoints, Endpoints | None):
            raise InputError(
                f"endpoints must be an Endpoints, not {endpoints!r}. "
                "Endpoints(rules=[]) turns the silence rules off."
            )
        setup = self._setup(hotwords, grammar, options)
        stream = self._stream(Converter(sample_rate), setup, endpoints, options)
        stream.partials = partials
        return stream

    def _stream(
        self,
        converter: Converter,
        setup: SearchSetup,
        endpoints: Endpoints | None = None,
        options: SearchArguments | None = None,
    ) -> Stream:
        finals, first_pass = _passes(self._model, live=True)
        utterances = Utterances(finals, setup, endpoints or Endpoints(), LIVE)
        return Stream(
            converter, utterances, first_pass, partial(self._setup, options=options or {})
        )

    def _setup(
        self,
        hotwords: HotwordSource | None,
        grammar: GrammarSource | None,
        options: SearchArguments,
    ) -> SearchSetup:
        return replace(self._decoder._setup(hotwords, grammar, options), beside_network=True)

    def _transcribe(
        self, blocks: Iterable[Floats], setup: SearchSetup, model: Model | None = None
    ) -> Result:
        """`model` is our own, adapted to a speaker."""
        utterances = file_utterances(_passes(model or self._model, live=False)[0], setup)
        finals = [final for block in blocks for final in utterances.accept(block)]
        return setup.joined(finals + utterances.finish())


def _passes(model: Model, live: bool) -> tuple[Finals, FirstPass | OnePass]:
    """What makes finals, and what makes partials."""
    if isinstance(model, OnePassModel):
        return (both := OnePass(model, live)), both
    assert isinstance(model, WindowedModel)
    return SecondPass(model, live), FirstPass(model)


def _default(model: ModelFacts, greedy: bool) -> Graph:
    tokens, frame_seconds = model.tokens, model.frame_seconds
    if model.hmm:
        if greedy or model.hmm.lexicon is None or not model.identity:
            raise InputError(
                "An HMM model has no greedy decoding, and without a lexicon of its own no default "
                "graph. Make one with `wordpath graph build --model M --lexicon FILE`."
            )
        return load_graph(default_hclg(model.hmm, frame_seconds, model.identity))
    if greedy:
        return token_loop(tokens, frame_seconds)
    if model.lm and tokens.spell_words:
        return load_graph(default_graph(tokens, frame_seconds, model.lm, model.identity))
    if model.is_english:
        return load_graph(default_graph(tokens, frame_seconds))
    lexicon = "" if tokens.spell_words else " --lexicon FILE"
    warnings.warn(
        "There is no language model for this model's language, so any tokens may follow each "
        f"other. For fewer errors run `wordpath graph build --model M{lexicon} --text CORPUS -o "
        "DIR` (or --lm ARPA), and use --graph DIR. --greedy keeps this way, with no warning.",
        WordpathWarning,
        stacklevel=3,
    )
    return token_loop(tokens, frame_seconds)


def _paired(graph: Graph, model: ModelFacts, name: str) -> Graph:
    """The graph with the model's frame length, if it was built for the model's tokens."""
    ours, theirs = graph.tokens, model.tokens
    same_hmms = model.hmm is None or (
        graph.hmm is not None and np.array_equal(graph.columns, model.hmm.labels.transitions["pdf"])
    )
    if (ours.symbols, ours.blank) == (theirs.symbols, theirs.blank) and same_hmms:
        return replace(graph, frame_seconds=model.frame_seconds)
    differences = (
        f"token {column} is {built!r} there and {scored!r} in the model"
        for column, (built, scored) in enumerate(zip(ours.symbols, theirs.symbols, strict=False))
        if built != scored
    )
    difference = next(differences, "the blank differs" if same_hmms else "the transitions differ")
    if len(ours) != len(theirs):
        difference = f"it has {len(ours)} tokens, and the model {len(theirs)}"
    raise InputError(
        f"The graph {name} was built for another model: {difference}. "
        "Build it again with `wordpath graph build --model`."
    )
