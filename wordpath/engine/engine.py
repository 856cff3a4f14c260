"""A model joined to a graph. `Recognizer`, batches and the server all run on it."""

import copy
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from wordpath.audio.samples import Converter
from wordpath.base.arrays import Floats
from wordpath.base.errors import InputError
from wordpath.base.files import PathLike
from wordpath.decoder.options import SearchArguments, search_options
from wordpath.decoder.prepare import prepare_search
from wordpath.decoder.setup import SearchSetup
from wordpath.engine.kernels import loading_kernels
from wordpath.graphs.per_call.grammar import GrammarSource
from wordpath.graphs.per_call.hotwords import HotwordSource
from wordpath.graphs.recipes.defaults import graph_for, is_kaldi_graph, kaldi_graph
from wordpath.graphs.runtime.graph import paired
from wordpath.graphs.runtime.storage import load_graph
from wordpath.kinds.attention.passes import AttentionPasses
from wordpath.kinds.frames.passes import FramePasses
from wordpath.models.interfaces import AttentionScoring, Speaker
from wordpath.models.registry import DEFAULT_MODEL, ModelSource, load_model
from wordpath.models.runtime import Runtime
from wordpath.models.sources.language import check_language, parse_language
from wordpath.models.vad import detector
from wordpath.models.whisper.family import WhisperNames
from wordpath.models.whispers import Whispers
from wordpath.refine.policy import Refine, RefinePolicy, check_refine
from wordpath.result import Result
from wordpath.stream.endpoints import Endpoints, kaldi_endpoints
from wordpath.stream.live import LiveDecoder
from wordpath.stream.passes import Passes
from wordpath.stream.utterances import LIVE, Utterances, file_utterances
from wordpath.text.languages import AUTO, ENGLISH, find_language


class Engine:
    """Decodes recordings and live audio. It is immutable, and safe to share between threads.

    The arguments are those of `Recognizer`. `whispers` names the Whispers to use where the user
    names none, or is another engine's, to be shared.
    """

    def __init__(
        self,
        model: ModelSource = None,
        graph: PathLike | None = None,
        threads: int | None = None,
        *,
        greedy: bool = False,
        provider: str | None = None,
        refine: Refine = "auto",
        language: str | None = None,
        options: SearchArguments | None = None,
        whispers: WhisperNames | Whispers = WhisperNames(),  # noqa: B008 (a tuple)
    ) -> None:
        if greedy and graph is not None:
            raise InputError("Greedy decoding uses no graph. Ask for one or the other.")
        self._options = options or {}
        # Check the options and the graph first, so that a mistake in them costs no download.
        search_options(None, self._options)
        check_refine(refine)
        detects = isinstance(language, str) and language.strip().lower() == AUTO
        wanted = None if language is None or detects else find_language(language)
        is_stored = graph is not None and not is_kaldi_graph(Path(graph))
        loaded = load_graph(graph) if graph is not None and is_stored else None
        runtime = Runtime.of(threads, provider)
        self._whispers = whispers if isinstance(whispers, Whispers) else Whispers(whispers, runtime)
        needs_whisper = model is None and (detects or bool(wanted and not wanted.is_english))
        if needs_whisper:
            model = self._whispers.default(live=True)
        is_usual = model in (None, DEFAULT_MODEL) and graph is None and not greedy
        kernels = loading_kernels() if is_usual else None
        self.model, self.facts = load_model(model, runtime, wanted)
        if detects and not self.model.attention:
            raise InputError(
                "Only Whisper can detect the language. Leave --model out, or name the language."
            )
        if loaded is None:
            loaded = (
                graph_for(self.facts, greedy)
                if graph is None
                else kaldi_graph(Path(graph), self.facts)
            )
        self.graph = paired(loaded, self.facts, str(graph))
        self.endpoints = kaldi_endpoints(self.facts.hmm.endpoint_rules if self.facts.hmm else ())
        is_default = self.model.is_default
        self._policy = RefinePolicy(
            refine, is_default, self.facts, self.graph, self._whispers, graph is not None
        )
        self._language = wanted
        self._others = _Multilingual(self._whispers, is_default and graph is None and not greedy)
        self._passes: Passes
        if attention := self.model.attention:
            self._model_for: Callable[[bool], AttentionScoring]
            self._model_for = self._whispers.default if needs_whisper else lambda live: attention
            self._passes = AttentionPasses(self._model_for, wanted, detects)
        else:
            self._passes = FramePasses(self.model, self._policy, wanted is None, kernels)

    @property
    def languages(self) -> tuple[str, ...]:
        """The codes of the languages that it is known to serve, with its own first."""
        known = filter(None, [self._language, *map(parse_language, self._declared_languages)])
        own = [each.code for each in known]
        for whisper in list(self._whispers.loaded.values()) if self._others.is_offered else ():
            own += whisper.languages
        return tuple(dict.fromkeys(own))

    def in_language(self, code: str) -> "Engine":
        """Return an engine for speech in a language, or raise InputError if there is none.

        The default English model hands other languages to Whisper, which the first call loads.
        """
        language = find_language(code)
        if self.model.attention:
            engine, passes = copy.copy(self), AttentionPasses(self._model_for, language)
            engine._language, engine._passes = language, passes  # noqa: SLF001 (our own copy)
            return engine
        if self._others.is_offered and not language.is_english:
            return self._others.engine().in_language(code)
        check_language(self._declared_languages, language, "in use")
        return self

    @property
    def _declared_languages(self) -> tuple[str, ...]:
        return self.facts.languages or (ENGLISH.code,) * self.facts.is_english

    def prepare(
        self,
        hotwords: HotwordSource | None = None,
        grammar: GrammarSource | None = None,
        options: SearchArguments | None = None,
        live: bool | None = True,
    ) -> SearchSetup:
        """Compile hotwords or a grammar. The setup can serve any number of calls and threads.

        All that it needs for `live` audio, or else for recordings, is loaded now, and not while
        someone is speaking. With None, each Whisper waits until it is needed.
        """
        setup = prepare_search(self.graph, hotwords, grammar, self._options | (options or {}))
        detector.session()
        return self._passes.prepare(setup, live)

    def check_written(self, setup: SearchSetup, live: bool) -> None:
        """Warn if the written form is asked for where no Whisper can punctuate it."""
        self._passes.check_written(setup, live)

    def whisper_note(self, setup: SearchSetup) -> str | None:
        """Return a sentence that says why Whisper does not refine, if a setting turns it off."""
        reason = self._policy.why_off(setup)
        return reason and f"Whisper does not refine this text, because {reason}."

    def run_networks(self, samples: Floats) -> None:
        """Run every network that is loaded once, and discard what it computes."""
        self._passes.run_networks(samples)
        for whisper in list(self._whispers.loaded.values()):
            whisper.encode(samples)

    def transcribe(
        self,
        blocks: Iterable[Floats],
        setup: SearchSetup,
        speaker: Speaker | None = None,
        written: bool = False,
    ) -> Result:
        """Decode blocks of mono 16 kHz samples, adapted to the `speaker` if there is one."""
        return setup.joined(list(self.finals(blocks, setup, speaker, written)))

    def finals(
        self,
        blocks: Iterable[Floats],
        setup: SearchSetup,
        speaker: Speaker | None = None,
        written: bool = False,
    ) -> Iterator[Result]:
        """Yield the parts of what `transcribe` returns, each as soon as it is ready."""
        utterances = file_utterances(*self._passes.for_file(speaker, written), setup)
        for block in blocks:
            yield from utterances.accept(block)
        yield from utterances.finish()

    def stream(
        self,
        setup: SearchSetup,
        sample_rate: float,
        endpoints: Endpoints | None = None,
        written: bool = False,
    ) -> LiveDecoder:
        """Start decoding a source of live audio."""
        converter = Converter(sample_rate)
        finals, finishing, partials = self._passes.for_live(written)
        utterances = Utterances(finals, setup, endpoints or self.endpoints, LIVE, finishing)
        return LiveDecoder(converter, utterances, partials)


class _Multilingual:
    """The Whisper that stands in for the default model in other languages."""

    def __init__(self, whispers: Whispers, is_offered: bool) -> None:
        self._whispers, self.is_offered = whispers, is_offered
        self._engine: Engine | None = None
        self._loading = threading.Lock()

    def engine(self) -> Engine:
        with self._loading:
            if self._engine is None:
                self._engine = Engine(language=AUTO, whispers=self._whispers)
            return self._engine
