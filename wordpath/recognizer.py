"""Joins a model, a graph and audio."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Unpack

import numpy as np

from wordpath._arrays import SAMPLE_RATE, Floats
from wordpath._errors import InputError
from wordpath._files import PathLike, open_input
from wordpath._progress import task
from wordpath._result import Result
from wordpath._stream._endpoints import Endpoints
from wordpath._stream._partials import FirstPass
from wordpath._stream._stream import Stream
from wordpath._stream._utterances import LIVE, Utterances, file_utterances
from wordpath.audio._file import decode_audio
from wordpath.audio._samples import Audio, Converter
from wordpath.decoder._decoder import Decoder
from wordpath.decoder._options import SearchArguments, search_options
from wordpath.decoder._space import SearchSpace
from wordpath.graphs._build import default_graph, token_loop
from wordpath.graphs._grammar import GrammarSource
from wordpath.graphs._graph import Graph, load_graph
from wordpath.graphs._hotwords import HotwordSource
from wordpath.models._import import locate_model
from wordpath.models._wav2vec2 import Wav2Vec2

__all__ = ["Recognizer"]

_ARRAY_BLOCK = 1 << 20  # samples


class Recognizer:
    """An acoustic model and a graph. Immutable, and safe to share between threads.

    `model` is a folder or a hub name, and `graph` a folder. Their defaults are built into the
    cache on first use. `threads` bounds those that run the network. `greedy` decodes with no
    graph at all. Search options (`lm_weight`, `beam` and so on) given here hold for every call.
    """

    def __init__(
        self,
        model: PathLike | None = None,
        graph: PathLike | None = None,
        threads: int | None = None,
        *,
        greedy: bool = False,
        **options: Unpack[SearchArguments],
    ) -> None:
        if greedy and graph is not None:
            raise InputError("Greedy decoding uses no graph. Ask for one or the other.")
        # What the caller can have got wrong is checked before anything is downloaded.
        search_options("lexicon", options)
        loaded = None if graph is None else load_graph(graph)
        self._model = Wav2Vec2(locate_model(model), threads)
        tokens, frame_seconds = self._model._tokens, self._model.frame_seconds
        if loaded is not None:
            loaded = _paired(loaded, self._model, str(graph))
        elif greedy:
            loaded = token_loop(tokens, frame_seconds)
        else:
            loaded = load_graph(default_graph(tokens, frame_seconds))
        self._decoder = Decoder._of(loaded, options)
        with task("Preparing the search"):  # compiled now, and not while someone is speaking
            self._decoder._space(None, None, {}).warm_up()

    @property
    def model(self) -> Wav2Vec2:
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
        hotwords: HotwordSource | None = None,
        grammar: GrammarSource | None = None,
        **options: Unpack[SearchArguments],
    ) -> Result:
        """The words of an audio or video file, or of samples at `sample_rate`."""
        space = self._decoder._space(hotwords, grammar, options)
        if isinstance(audio, str | os.PathLike):
            with open_input(audio) as file:
                return self._transcribe(decode_audio(file, str(audio)), space)
        if sample_rate is None:
            raise InputError("Samples need their rate: transcribe(samples, sample_rate=16000).")
        return self._transcribe(_converted(audio, Converter(sample_rate)), space)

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

        def make_space(
            hotwords: HotwordSource | None, grammar: GrammarSource | None
        ) -> SearchSpace:
            return self._decoder._space(hotwords, grammar, options)

        space = make_space(hotwords, grammar)
        utterances = Utterances(self._model, space, endpoints or Endpoints(), LIVE)
        return Stream(
            Converter(sample_rate), utterances, FirstPass(self._model), make_space, partials
        )

    def _transcribe(self, blocks: Iterable[Floats], space: SearchSpace) -> Result:
        utterances = file_utterances(self._model, space)
        finals = [final for block in blocks for final in utterances.accept(block)]
        return _joined(finals + utterances.finish())


def _paired(graph: Graph, model: Wav2Vec2, name: str) -> Graph:
    """The graph with the model's frame length, if it was built for the model's tokens."""
    ours, theirs = graph.tokens, model._tokens
    if (ours.symbols, ours.blank) == (theirs.symbols, theirs.blank):
        return replace(graph, frame_seconds=model.frame_seconds)
    differences = (
        f"token {column} is {built!r} there and {scored!r} in the model"
        for column, (built, scored) in enumerate(zip(ours.symbols, theirs.symbols, strict=False))
        if built != scored
    )
    difference = next(differences, "the blank differs")
    if len(ours) != len(theirs):
        difference = f"it has {len(ours)} tokens, and the model {len(theirs)}"
    raise InputError(
        f"The graph {name} was built for another model: {difference}. "
        "Build it again with `wordpath graph build --model`."
    )


def _converted(audio: Audio, converter: Converter) -> Iterator[Floats]:
    if isinstance(audio, np.ndarray) and audio.ndim == 1:  # with no copy of the whole
        for start in range(0, len(audio), _ARRAY_BLOCK):
            yield converter.convert(audio[start : start + _ARRAY_BLOCK])
    else:
        yield converter.convert(audio)
    yield converter.flush()


def _joined(finals: list[Result]) -> Result:
    """A file's utterances as one result. It is rejected only if all of them were."""
    accepted = [final for final in finals if not final.rejected]
    mismatches = [final.mismatch for final in accepted or finals if final.mismatch is not None]
    return Result(
        " ".join(final.text for final in accepted),
        [word for final in accepted for word in final.words],
        rejected=bool(finals) and not accepted,
        mismatch=(max if accepted else min)(mismatches, default=None),
        slots={name: value for final in accepted for name, value in final.slots.items()},
    )
