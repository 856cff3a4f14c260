"""The public class that turns audio into words."""

from collections.abc import Generator, Iterator, Mapping
from functools import partial
from typing import Any, Self, Unpack
from weakref import WeakValueDictionary

from wordpath.audio.file import Part
from wordpath.audio.source import AudioSource, audio_blocks, warn_of_rate
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import InputError, collecting_warnings
from wordpath.base.files import PathLike
from wordpath.base.stopping import Stop
from wordpath.decoder.decoder import Decoder
from wordpath.decoder.setup import SearchSetup
from wordpath.engine.engine import Engine
from wordpath.engine.portable import PortableEngine
from wordpath.graphs.per_call.grammar import GrammarSource
from wordpath.graphs.per_call.hotwords import HotwordSource
from wordpath.models.interfaces import Model
from wordpath.models.registry import ModelSource
from wordpath.result import Result
from wordpath.settings import LOADING_OPTIONS, Refine, SearchArguments, Settings, Speakers
from wordpath.stream.endpoints import Endpoints
from wordpath.stream.stream import Stream

__all__ = ["Recognizer"]


class Recognizer:
    """Recognizes speech with an acoustic model and a decoding graph.

    Any number of threads can share a recognizer. It can also be sent to other processes, each of
    which loads its models once. `close`, or the end of a `with` block, frees the models.

    Args:
        model: A folder, a zip file, a hub name, "sphinx:en-us" or an `AcousticModel`. By default it
            is wav2vec2-base, which is downloaded on first use.
        graph: A folder written by `wordpath graph build`, or by Kaldi. By default the model's own
            graph is built on first use, and kept in the cache.
        threads: The number of threads that run each network. By default it is one for each
            core, up to 4.
        greedy: Whether to take the best token of each frame, with no graph.
        provider: An execution provider of onnxruntime, such as "cuda".
        refine: Whether Whisper checks the search's words. "auto" does so for the default model,
            except with a static graph, a grammar, `greedy`, n-best lists, lattices or rescoring.
            It uses whisper-small for recordings and whisper-base for streams, and downloads each
            when it is first needed. False never does. The hub name or folder of a Whisper model
            always does, except with a grammar.
        language: The language that is spoken, as a code such as "de", or "auto" to detect it. With
            no `model`, anything but English uses those two Whispers alone. An MMS model loads that
            language's adapter.
        speaker_model: The model that tells voices apart when a call asks for `speakers`. It is an
            ONNX file of WeSpeaker, 3D-Speaker or NeMo as sherpa-onnx exports it, its folder, or its
            hub name. By default it is built from whisper-base, which is downloaded if need be.
        **options: Search options, such as `lm_weight` and `beam`, which then hold for every call.

    Raises:
        InputError: The model or the graph cannot be used, they do not belong together, the model
            does not know the language, or an option is out of range.
        WordpathError: The model cannot be downloaded, or the cache cannot be written.
        TypeError: A search option has an unknown name.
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
        speaker_model: PathLike | None = None,
        **options: Unpack[SearchArguments],
    ) -> None:
        settings = Settings(
            model=model,
            graph=graph,
            threads=threads,
            greedy=greedy,
            provider=provider,
            refine=refine,
            language=language,
            speaker_model=speaker_model,
        )
        self._open(PortableEngine(settings.changed(options, LOADING_OPTIONS)))
        self._engine.warm_up()

    def _open(self, portable: PortableEngine) -> None:
        self._portable: PortableEngine | None = portable
        self._stop = Stop("This recognizer is closed. Make another.")
        self._streams = WeakValueDictionary[int, Stream]()

    def __getstate__(self) -> dict[str, Any]:
        self._stop.check()
        return {name: x for name, x in vars(self).items() if name not in ("_stop", "_streams")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._open(state["_portable"])

    @property
    def _engine(self) -> Engine:
        portable = self._portable  # It is read first, because `close` sets the switch first.
        self._stop.check()
        assert portable
        return portable.load()

    def close(self) -> None:
        """Close the recognizer's streams, and free its models and their threads.

        A call that is running on another thread raises a WordpathError at once, as later ones do.
        """
        self._stop.set()
        self._portable = None
        for reference in self._streams.valuerefs():
            if stream := reference():
                stream.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def model(self) -> Model:
        """The acoustic model. Its public members are `log_probs`, `tokens` and `frame_seconds`."""
        return self._engine.model

    @property
    def decoder(self) -> Decoder:
        """A decoder of score matrices, with this recognizer's graph and search options."""
        with collecting_warnings():  # The recognizer has given them already.
            return Decoder(self._engine.graph, **self._engine.settings.search)

    def transcribe(
        self,
        audio: AudioSource,
        sample_rate: int | None = None,
        *,
        channel: int | None = None,
        track: int | None = None,
        hotwords: HotwordSource | None = None,
        grammar: GrammarSource | None = None,
        written: bool = False,
        translate: bool = False,
        speakers: Speakers = None,
        **options: Unpack[SearchArguments],
    ) -> Result:
        """Transcribe a recording of any length.

        Args:
            audio: An audio or video file, as a path, its bytes or an open binary file. It may also
                be samples.
            sample_rate: The rate of the samples in Hz. A file needs none.
            channel: The channel to decode, counted from 1. By default all channels are mixed.
            track: The audio track of a file, counted from 1. By default it is the main one.
            hotwords: Words to favour, as a list, a mapping to weights, or the path of a file.
            grammar: The only sentences to accept, as a list of phrases, the text of a JSGF
                grammar, or the path of a file of either.
            written: Whether the text has capitals, punctuation and numerals. By default it is in
                lower case, as it is spoken.
            translate: Whether the text is in English, whatever language is spoken. This uses
                Whisper, and the times of the words are only approximate.
            speakers: Whether each word gets a `speaker`. Give "auto" to have the speakers counted,
                their number if you know it, or "channels" if each has a channel of the audio.
            **options: Search options for this call.

        Returns:
            The text of the whole recording, and its words with their times and confidences.

        Raises:
            InputError: The audio cannot be read, or the hotwords, the grammar or an option
                cannot be used.
            TypeError: A search option has an unknown name.
        """
        forms = {"written": written, "translate": translate, "speakers": speakers}
        engine, setup = self._setup_for_recording(hotwords, grammar, forms, options)
        blocks = _blocks(audio, sample_rate, Part(channel=channel, track=track), setup)
        with self._stop.heeded():
            return engine.transcribe(blocks, setup)

    def segments(
        self,
        audio: AudioSource,
        sample_rate: int | None = None,
        *,
        channel: int | None = None,
        track: int | None = None,
        hotwords: HotwordSource | None = None,
        grammar: GrammarSource | None = None,
        written: bool = False,
        translate: bool = False,
        speakers: Speakers = None,
        **options: Unpack[SearchArguments],
    ) -> Generator[Result, None, None]:
        """Transcribe a recording part by part. The arguments and errors are those of `transcribe`.

        The work runs at most one part ahead, and leaving the loop stops it. The audio is opened
        when the first part is asked for.

        Returns:
            A generator of finals, in order. Each usually covers up to 30 s of speech, and their
            words together are those that `transcribe` returns. With `speakers`, the first comes
            only once the whole recording has been heard.
        """
        forms = {"written": written, "translate": translate, "speakers": speakers}
        engine, setup = self._setup_for_recording(hotwords, grammar, forms, options)
        blocks = _blocks(audio, sample_rate, Part(channel=channel, track=track), setup)
        return _heeding(self._stop, engine.finals(blocks, setup))

    def _setup_for_recording(
        self,
        hotwords: HotwordSource | None,
        grammar: GrammarSource | None,
        forms: Mapping[str, Any],
        options: SearchArguments,
    ) -> tuple[Engine, SearchSetup]:
        engine = self._engine.translator() if forms["translate"] else self._engine
        setup = engine.prepare(hotwords, grammar, {**forms, **options}, live=False)
        engine.review(setup, options, live=False)
        return engine, setup

    def stream(
        self,
        sample_rate: int = SAMPLE_RATE,
        *,
        hotwords: HotwordSource | None = None,
        grammar: GrammarSource | None = None,
        written: bool = False,
        translate: bool = False,
        speakers: Speakers = None,
        endpoints: Endpoints | None = None,
        partials: bool = True,
        written_partials: bool = False,
        **options: Unpack[SearchArguments],
    ) -> Stream:
        """Start decoding a source of live audio.

        Args:
            sample_rate: The rate in Hz of the samples that the stream will be given.
            hotwords: Words to favour, as for `transcribe`.
            grammar: The only sentences to accept, as for `transcribe`.
            written: Whether finals have their written form, as for `transcribe`.
            translate: Whether the text is in English, as for `transcribe`.
            speakers: Whether the words of finals get a `speaker`, as for `transcribe`. A speaker's
                number stays the same for the whole stream, and a number given here is their most.
            endpoints: The rules that end an utterance. By default they are those of a Vosk
                model's model.conf, or else those of `Endpoints()`. Unless there is a grammar, the
                longest utterance is then 10 s.
            partials: Whether the stream also returns the words of the unfinished utterance.
            written_partials: Whether the words that Whisper has read have their written form in
                partials too.
            **options: Search options for this stream.

        Returns:
            A new stream, which shares this recognizer's model and graph.

        Raises:
            InputError: The sample rate, the hotwords, the grammar, the endpoints or an option
                cannot be used.
            TypeError: A search option has an unknown name.
        """
        if not isinstance(endpoints, Endpoints | None):
            raise InputError(
                f"endpoints must be an Endpoints, not {endpoints!r}. "
                "Endpoints(rules=[]) turns the silence rules off."
            )
        forms = {"written": written, "written_partials": written_partials, "speakers": speakers}
        engine = self._engine.translator() if translate else self._engine
        prepare = partial(engine.prepare, options={**forms, "translate": translate, **options})
        setup = prepare(hotwords, grammar)
        # The stream may be given a grammar later, so a threshold for one is never in vain.
        engine.review(setup, {**options, "reject_threshold": 0}, live=True)
        decoder = engine.stream(setup, sample_rate, endpoints)
        self._streams[id(decoder)] = stream = Stream(decoder, prepare, bool(partials))
        self._stop.check()  # Another thread may have closed the recognizer meanwhile.
        return stream


def _blocks(
    audio: AudioSource, sample_rate: int | None, part: Part, setup: SearchSetup
) -> Iterator[Floats]:
    warn_of_rate(audio, sample_rate)
    return audio_blocks(audio, sample_rate, part._replace(splits=setup.settings.splits_channels))


def _heeding(stop: Stop, finals: Iterator[Result]) -> Generator[Result, None, None]:
    while True:
        with stop.heeded():
            final = next(finals, None)
        if final is None:
            return
        yield final
