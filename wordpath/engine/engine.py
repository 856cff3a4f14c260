"""A model joined to a graph. `Recognizer`, batches and the server all run on it."""

import copy
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from wordpath.audio.demo import DEMO_TEXT
from wordpath.audio.samples import Converter, Splitter
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import InputError
from wordpath.decoder.results import joined
from wordpath.decoder.setup import SearchSetup, compile_setup, warn_of_unused
from wordpath.engine.kernels import loading_kernels
from wordpath.engine.trial import needs_trial, run_trial
from wordpath.graphs.per_call.grammar import GrammarSource
from wordpath.graphs.per_call.hotwords import HotwordSource
from wordpath.graphs.recipes.defaults import is_kaldi_graph, kaldi_graph
from wordpath.graphs.runtime.graph import paired
from wordpath.graphs.runtime.storage import load_graph
from wordpath.kinds import KINDS
from wordpath.models.interfaces import Adaptation
from wordpath.models.registry import DEFAULT_MODEL, load_model
from wordpath.models.runtime import Runtime
from wordpath.models.sources.language import check_language, parse_language
from wordpath.models.speakers.loading import LazySpeakerModel
from wordpath.models.vad import detector
from wordpath.models.whispers import Whispers
from wordpath.refine.policy import RefinePolicy
from wordpath.result import Result
from wordpath.settings import CALL_OPTIONS, Settings
from wordpath.stream.channels import LiveChannels, LiveDecoding, merged_finals
from wordpath.stream.endpoints import CONVERSATION, Endpoints, kaldi_endpoints
from wordpath.stream.finishing import Chain, Loaded
from wordpath.stream.live import LiveDecoder
from wordpath.stream.progress import Progress
from wordpath.stream.recording import RecordingUtterances
from wordpath.stream.utterances import LIVE, Utterances
from wordpath.text.languages import AUTO, ENGLISH, Language, find_language


class _Shared(NamedTuple):
    """The models that serve every language."""

    whispers: Whispers
    speaker_model: LazySpeakerModel


class Engine:
    """Decodes recordings and live audio. It is immutable, and safe to share between threads.

    Any `shared` models are another engine's.
    """

    def __init__(self, settings: Settings, shared: _Shared | None = None) -> None:
        self.settings, name = settings, settings.language
        if settings.greedy and settings.graph is not None:
            raise InputError("Greedy decoding uses no graph. Ask for one or the other.")
        detects = settings.translate if name is None else name.strip().lower() == AUTO
        language = None if name is None or detects else find_language(name)
        folder = None if settings.graph is None else Path(settings.graph)
        # A stored graph is opened first, so that a mistake in its name costs no download.
        graph = load_graph(folder) if folder and not is_kaldi_graph(folder) else None
        self.runtime = Runtime.of(settings.threads, settings.provider)
        whispers, speaker_model = shared or _Shared(
            Whispers(self.runtime, settings.default_whisper),
            LazySpeakerModel(settings.speaker_model, self.runtime),
        )
        source = settings.model
        if source is None and (
            detects or settings.translate or not (language or ENGLISH).is_english
        ):
            source = whispers.default(live=True)
        has_default_graph = folder is None and not settings.greedy
        is_usual = source in (None, DEFAULT_MODEL) and has_default_graph
        kernels = loading_kernels(settings.may_start_process) if is_usual else None
        self.model, self.facts = load_model(source, self.runtime, language)
        self.kind = KINDS[self.facts.kind]
        self._check_translation(settings)
        if detects and not self.kind.chooses_language:
            raise InputError(
                "Only Whisper can detect the language. Leave --model out, or name the language. A "
                "multilingual transducer needs no --language."
            )
        if folder is None:
            graph = self.kind.default_graph(self.facts, settings.greedy)
        elif graph is None:
            graph = kaldi_graph(folder, self.facts)
        self.kind.check_graph(graph, str(folder))
        self.graph = paired(graph, self.facts, str(folder))
        policy = RefinePolicy(
            settings, self.model, self.facts, self.graph, whispers, self.kind.can_be_refined
        )
        self._loaded = Loaded(
            settings, self.runtime, self.model, whispers, speaker_model, policy, language, detects,
            kernels,
        )  # fmt: skip
        self._passes = self.kind.passes(self._loaded)
        offers_others = self.model.is_default and has_default_graph
        self._others = _Multilingual(_Shared(whispers, speaker_model), offers_others)
        is_known = settings.model is None or self.model.is_default
        if not is_known and (language or ENGLISH).is_english and needs_trial(self.facts):
            self._try_model()

    def _check_translation(self, settings: Settings) -> None:
        if settings.translate and not (
            self.kind.chooses_language and len(self.facts.languages) > 1
        ):
            raise InputError(
                "Only a multilingual Whisper can translate. Leave --model and --graph out, or name "
                "one such as openai/whisper-small."
            )

    def _try_model(self) -> None:
        own = self.graph if self.settings.graph is None else None
        if graph := self.kind.trial_graph(self.facts, own, DEMO_TEXT):
            setup = compile_setup(graph, Settings(), self.kind.search_defaults)
            decode = partial(self._passes.for_file(None).decode, setup)
            run_trial(self.facts, self.settings.model, lambda speech: decode(speech).result.text)

    @property
    def languages(self) -> tuple[str, ...]:
        """The codes of the languages that it is known to serve, with its own first."""
        declared = map(parse_language, self.facts.own_languages + self._declared_languages)
        own = [each.code for each in (self._loaded.language, *declared) if each]
        for whisper in self._loaded.whispers.loaded if self._others.is_offered else ():
            own += whisper.languages
        return tuple(dict.fromkeys(own))

    @property
    def chooses_language(self) -> bool:
        """Whether it has a Whisper that can be told the language, or can detect it."""
        return self.kind.chooses_language or self._others.is_offered

    def in_language(self, code: str) -> "Engine":
        """Return an engine for speech in a language, or raise InputError if there is none.

        The default English model hands other languages to Whisper, which the first call loads.
        """
        language = self._with_own_variant(find_language(code))
        if self.kind.chooses_language:
            return self._changed(language=language, detects_language=False)
        if self._others.is_offered and not language.is_english:
            return self._others.engine().in_language(code)
        check_language(self._declared_languages, language, "in use")
        return self

    def detecting(self, codes: Sequence[str] = ()) -> "Engine":
        """Return an engine that detects the language, among `codes` if there are any.

        This engine must be one that `chooses_language`. A checkpoint's one language needs none.
        """
        if not self.kind.chooses_language:
            return self._others.engine().detecting(codes)
        candidates = [self._with_own_variant(find_language(code)) for code in codes]
        detects = bool(codes) or len(self.facts.own_languages) != 1
        return self._changed(language=None, detects_language=detects, candidates=candidates)

    def _with_own_variant(self, language: Language) -> Language:
        """Return a language as it is to be written. A bare "zh" does not undo an engine's zh-TW."""
        own = self._loaded.language
        return own if own and own.code == language.code and not language.variant else language

    def _changed(self, **changes: Any) -> "Engine":
        engine, loaded = copy.copy(self), self._loaded._replace(**changes)
        vars(engine).update(_loaded=loaded, _passes=self.kind.passes(loaded))
        return engine

    def translator(self) -> "Engine":
        """Return the engine that translates. The default English model hands that to Whisper."""
        if not self._others.is_offered:
            return self
        engine, language = self._others.engine(), self._loaded.language
        return engine.in_language(language.code) if language else engine

    @property
    def _declared_languages(self) -> tuple[str, ...]:
        return self.facts.languages or (ENGLISH.code,) * self.facts.is_english

    def prepare(
        self,
        hotwords: HotwordSource | None = None,
        grammar: GrammarSource | None = None,
        options: Mapping[str, Any] | None = None,
        live: bool = True,
    ) -> SearchSetup:
        """Compile one call's options. The setup can serve any number of calls and threads.

        All that it needs for `live` audio, or else for recordings, is loaded now, and not while
        someone is speaking.
        """
        setup = self._compiled({**(options or {}), "hotwords": hotwords, "grammar": grammar})
        self._passes.load(setup, live)  # This comes first, as the kernels load meanwhile.
        if setup.settings.compares_voices:
            self._loaded.speaker_model.get()
        return self._passes.ready(setup)

    def warm_up(self) -> None:
        """Make the search ready for calls to come, and warn of options that none can use."""
        warn_of_unused(self.settings.search, self.graph)
        self._passes.ready(self._compiled({"hotwords": None, "grammar": None}))

    def _compiled(self, options: Mapping[str, Any]) -> SearchSetup:
        own = {"translate": True} if self.facts.translates else {}
        settings = self.settings.changed({**options, **own}, CALL_OPTIONS)
        self._check_translation(settings)
        setup = compile_setup(self.graph, settings, self.kind.search_defaults)
        if (
            setup.options.lattice or setup.options.rescore is not None
        ) and not self.kind.makes_lattices:
            raise InputError(
                "This model makes no lattices, so there are none to write or to rescore. Ask for "
                "--nbest, or give its LM to `wordpath graph build`."
            )
        if settings.splits_channels and setup.options.needs_lattice:
            raise InputError(
                "Channels that are merged have no lattice, n-best list or rescoring. Use "
                "`--channel each` for those."
            )
        detector.session()
        return setup

    def review(self, setup: SearchSetup, given: Mapping[str, Any], live: bool) -> None:
        """Warn of the options `given` that have no effect, and of a poor written form."""
        warn_of_unused(given, setup.graph, setup)
        if setup.settings.written:
            self._passes.check_written(setup, live)

    def whisper_note(self, setup: SearchSetup) -> str | None:
        """Return a sentence that says why Whisper does not refine, if a setting turns it off."""
        reason = self._loaded.policy.why_off(setup)
        return reason and f"Whisper does not refine this text, because {reason}."

    def uses_whisper(self, setup: SearchSetup, live: bool) -> bool:
        """Return whether Whisper reads the speech, as the model or to refine the text."""
        return self.kind.chooses_language or bool(self._loaded.policy.refiner_for(setup, live))

    def run_networks(self, samples: Floats) -> None:
        """Run every network that is loaded once, and discard what it computes."""
        for model in {self.model, *self._loaded.whispers.loaded}:
            model.exercise(samples)

    def transcribe(
        self,
        blocks: Iterable[Floats],
        setup: SearchSetup,
        adaptation: Adaptation | None = None,
        report: Callable[[Result], None] | None = None,
        progress: Progress | None = None,
    ) -> Result:
        """Decode blocks of 16 kHz samples, and `report` the result so far as it grows.

        The blocks are mono, unless the setup's settings split the channels. The work goes on from
        any `progress`, and adds to it.
        """
        finals = []
        for final in self.finals(blocks, setup, adaptation, progress):
            finals.append(final)
            if report:
                report(joined(finals, setup))
        return joined(finals, setup)

    def finals(
        self,
        blocks: Iterable[Floats],
        setup: SearchSetup,
        adaptation: Adaptation | None = None,
        progress: Progress | None = None,
    ) -> Iterator[Result]:
        """Yield the parts of what `transcribe` returns, each as soon as it is ready."""

        def start() -> RecordingUtterances:
            finals = self._passes.for_file(adaptation)
            return RecordingUtterances(finals, self._chain(False), setup, progress)

        if setup.settings.splits_channels:
            return merged_finals(blocks, start, setup)
        return start().finals(blocks)

    def usual_endpoints(self, is_command: bool) -> Endpoints:
        """Return the endpoints of a stream that is given none, with a closed grammar or without."""
        if self.facts.hmm and self.facts.hmm.endpoint_rules:
            return kaldi_endpoints(self.facts.hmm.endpoint_rules)
        return Endpoints() if is_command else CONVERSATION

    def stream(
        self, setup: SearchSetup, sample_rate: float, endpoints: Endpoints | None = None
    ) -> LiveDecoding:
        """Start decoding a source of live audio."""
        rules = endpoints or self.usual_endpoints(setup.graph.is_closed_grammar)

        def start(setup: SearchSetup, sample_rate: float = SAMPLE_RATE) -> LiveDecoder:
            converter, (finals, partials) = Converter(sample_rate), self._passes.for_live()
            utterances = Utterances(finals, setup, rules, LIVE, self._chain(True))
            return LiveDecoder(converter, utterances, partials, self.runtime)

        if setup.settings.splits_channels:
            return LiveChannels(Splitter(sample_rate), start, setup)
        return start(setup, sample_rate)

    def _chain(self, live: bool) -> Chain:
        return Chain(self._passes.finishers, self._loaded, live)


class _Multilingual:
    """The Whisper that stands in for the default model in other languages."""

    def __init__(self, shared: _Shared, is_offered: bool) -> None:
        self._shared, self.is_offered = shared, is_offered
        self._engine: Engine | None = None
        self._loading = threading.Lock()

    def engine(self) -> Engine:
        with self._loading:
            if self._engine is None:
                self._engine = Engine(Settings(language=AUTO), self._shared)
            return self._engine
