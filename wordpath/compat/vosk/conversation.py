"""The decoding that Vosk's websocket protocol and its Python API share."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

from wordpath.audio.samples import Converter
from wordpath.base.errors import warn
from wordpath.decoder.results import joined
from wordpath.decoder.setup import SearchSetup
from wordpath.engine.engine import Engine
from wordpath.graphs.per_call.grammar import Readable, spaced_words
from wordpath.graphs.per_call.hmm.speller import speller_of
from wordpath.graphs.runtime.graph import Graph
from wordpath.graphs.spelling.readings import Speller
from wordpath.lattice.lattice import Lattice, arrays_of
from wordpath.result import Result
from wordpath.settings import Speakers
from wordpath.stream.channels import LiveDecoding
from wordpath.stream.endpoints import Endpoints
from wordpath.text.filler import FILLER
from wordpath.text.scripts import without_escapes

# Compiles a client's hotwords or grammar. Given neither, it may use defaults of its own.
Prepare = Callable[[list[str] | None, str | None, Mapping[str, Any]], SearchSetup]

_NO_PARTIAL = Result("", [], is_final=False)

_NOT_IN_WORDS = re.compile(r'[\\"\x1b]')
_PHRASE_WEIGHT = 20  # the weight of a whole phrase, where each single word has 1
_MOST_WORDS_NAMED = 10


class StreamSettings(NamedTuple):
    """The settings that a stream keeps to its end."""

    sample_rate: float
    written: bool = False
    endpoints: Endpoints | None = None
    speakers: Speakers = None

    @property
    def forms(self) -> dict[str, Any]:
        """Those that are options of a search setup."""
        return {"written": self.written, "speakers": self.speakers}


class SearchSettings(NamedTuple):
    """The settings that may change within an utterance."""

    phrase_list: list[str] | None = None
    hotwords: list[str] | None = None
    max_alternatives: int = 0
    lattice: bool = False
    written_partials: bool = False


class Conversation:
    """Decodes one client's audio, and keeps its finals until they are taken.

    It outlasts its streams, and word times count from the first audio of the first one.
    """

    def __init__(
        self, engine: Engine, prepare: Prepare, stream: StreamSettings, search: SearchSettings
    ) -> None:
        Converter(stream.sample_rate)  # raises InputError for an unsupported rate
        self._engine, self._prepare = engine, prepare
        self.stream_settings, self.search_settings = stream, search
        self._setup = self._make_setup(stream, search)
        self._stream: LiveDecoding | None = None
        self._origin_seconds = 0.0  # where the current stream began in the client's audio
        self.audio_seconds = 0.0  # all the audio that the client has sent
        self.finals: list[Result] = []  # The caller has yet to take these results.
        self.partial = _NO_PARTIAL

    @property
    def in_utterance(self) -> bool:
        return self._stream is not None and self._stream.in_utterance

    @property
    def usual_endpoints(self) -> Endpoints:
        return self._engine.usual_endpoints(self._setup.graph.is_closed_grammar)

    def configure(self, stream: StreamSettings, search: SearchSettings) -> None:
        """Change the settings, or raise `InputError` and change nothing."""
        is_same = (stream.forms, search) == (self.stream_settings.forms, self.search_settings)
        setup = self._setup if is_same else self._make_setup(stream, search)
        if stream != self.stream_settings:
            self.end_stream()
        elif self._stream and setup is not self._setup:
            self._stream.change_setup(setup)
        self.stream_settings, self.search_settings, self._setup = stream, search, setup

    def accept(self, data: bytes, partials: bool) -> None:
        """Decode 16-bit PCM. With `partials`, bring `partial` up to date too."""
        rate, endpoints = self.stream_settings.sample_rate, self.stream_settings.endpoints
        if self._stream is None:
            self._stream = self._engine.stream(self._setup, rate, endpoints)
            self._origin_seconds = self.audio_seconds
        self._keep(self._stream.accept(data, partials))
        self.audio_seconds += len(data) / 2 / rate

    def end_stream(self) -> None:
        """End the current utterance, and keep its final."""
        if self._stream:
            self._keep(self._stream.finish())
        self._stream, self.partial = None, _NO_PARTIAL

    def discard(self) -> None:
        """Drop the current utterance, and the finals that were not taken."""
        self._stream, self.partial, self.finals = None, _NO_PARTIAL, []

    def take_finals(self) -> Result:
        """Return the waiting finals as one result, and forget them."""
        result, self.finals = joined(self.finals, self._setup), []
        return result

    def _make_setup(self, stream: StreamSettings, search: SearchSettings) -> SearchSetup:
        options = stream.forms | {"nbest": search.max_alternatives}
        options["written_partials"] = search.written_partials
        if search.lattice:
            options["lattice"] = True
        if grammar := phrase_grammar(search.phrase_list or [], self._engine.graph):
            options["reject_threshold"] = math.inf  # Vosk rejects nothing
        return self._prepare(search.hotwords, grammar, options)

    def _keep(self, results: list[Result]) -> None:
        for result in (_moved(each, self._origin_seconds) for each in results):
            self.partial = _NO_PARTIAL if result.is_final else result
            self.finals += [result] * result.is_final


def _moved(result: Result, seconds: float) -> Result:
    words = [replace(x, start=x.start + seconds, end=x.end + seconds) for x in result.words]
    if result.lattice is None:
        return replace(result, words=words)
    arrays = arrays_of(result.lattice)
    arcs = arrays.arcs._replace(start=arrays.arcs.start + seconds, end=arrays.arcs.end + seconds)
    return replace(result, words=words, lattice=Lattice(replace(arrays, arcs=arcs)))


def phrase_grammar(phrase_list: list[str], graph: Graph) -> str | None:
    """Return a JSGF grammar for a phrase list, or None if the list has no words.

    As in Vosk, the words may come in any order, but the listed phrases are more likely. Words that
    the graph's model cannot say are left out, with a warning.
    """
    phrases = [spaced_words(_NOT_IN_WORDS.sub("", without_escapes(x))) for x in phrase_list]
    if not any(phrases):
        return None
    phrases = _without_unknown_words(phrases, _speller_for(graph))
    weights = {f'"{word}"': 1 for phrase in phrases for word in phrase}
    weights |= {" ".join(f'"{x}"' for x in phrase): _PHRASE_WEIGHT for phrase in phrases if phrase}
    choices = " | ".join(f"/{weight}/ {words}" for words, weight in weights.items())
    return f"#JSGF V1.0;\ngrammar phrases;\npublic <phrases> = ({choices or '<NULL>'})+;"


def _speller_for(graph: Graph) -> Readable:
    return speller_of(graph) if graph.reads_transition_ids else Speller(graph.tokens)


def _without_unknown_words(phrases: list[list[str]], speller: Readable) -> list[list[str]]:
    is_known = cache(lambda word: word == FILLER or bool(speller.word(word)))
    if unknown := list(dict.fromkeys(x for each in phrases for x in each if not is_known(x))):
        named = ", ".join(map(repr, unknown[:_MOST_WORDS_NAMED]))
        more = f" and {rest:,} more" if (rest := len(unknown[_MOST_WORDS_NAMED:])) else ""
        warn(
            f"The phrase list has words that the model cannot spell, which are left out: {named}"
            f"{more}. Write them as they are said, or for a Vosk model use words that it has."
        )
    return [list(filter(is_known, phrase)) for phrase in phrases]
