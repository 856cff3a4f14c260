"""Vosk's class `KaldiRecognizer`."""

import enum
import reprlib
from dataclasses import replace
from typing import BinaryIO, NoReturn

from wordpath import result
from wordpath.base.errors import InputError
from wordpath.compat.vosk import formats
from wordpath.compat.vosk.conversation import Conversation, SearchSettings, StreamSettings
from wordpath.compat.vosk.model import SPEAKERS, Model, NotOfferedError, engine_of
from wordpath.compat.vosk.session import checked_count, json_value
from wordpath.output.cues import Cue
from wordpath.output.subtitles import as_subrip
from wordpath.stream.endpoints import Endpoints, kaldi_endpoints

_IDLE_SECONDS = 5.0  # this much silence is an endpoint, with an empty result
_SHORT_PIECE_SECONDS = 1.0
_SRT_READ_BYTES = 4000
# Kaldi's rules: how much more silence than the least they wait for, and at what final cost.
_DELAY_RULES = ((0.0, 2.0), (0.5, 8.0), (1.0, float("inf")))


class EndpointerMode(enum.Enum):
    """How long a pause ends an utterance: 1, 0.75, 1.5 or 4 times the model's own."""

    DEFAULT = 0
    SHORT = 1
    LONG = 2
    VERY_LONG = 3


_SILENCE_SCALES = dict(zip(EndpointerMode, (1.0, 0.75, 1.5, 4.0), strict=True))


class KaldiRecognizer:
    """Decodes one source of audio. Use it from one thread at a time.

    Args:
        model: The model to decode with.
        sample_rate: The rate of the audio in Hz.
        grammar: A phrase list, as for `SetGrammar`.

    Raises:
        InputError: The sample rate or the phrase list cannot be used.
        TypeError: `model` is not a `Model` of this module, or `grammar` is not a string.
    """

    def __init__(self, model: Model, sample_rate: float, grammar: str = "[]") -> None:
        if not isinstance(model, Model):
            raise TypeError(f"model must be a Model from wordpath.compat.vosk, not {model!r}.")
        self._engine = engine = engine_of(model)
        self._conversation = Conversation(
            engine, engine.prepare, StreamSettings(sample_rate), SearchSettings(_phrases(grammar))
        )
        self._words = self._partial_words = self._nlsml = False
        self._idle_seconds = _IDLE_SECONDS
        self._since: float | None = None  # where the audio since the last result began, if any has
        self._at_endpoint = False  # whether the next result leaves the current utterance running

    def AcceptWaveform(self, data: bytes) -> int:
        """Decode more audio.

        Args:
            data: Any number of bytes of 16-bit little-endian mono PCM.

        Returns:
            1 if an utterance has ended or there has been a long silence, and 0 otherwise.

        Raises:
            TypeError: `data` is not bytes.
        """
        talk = self._conversation
        before_seconds, finals_before = talk.audio_seconds, len(talk.finals)
        talk.accept(_pcm(data), partials=False)
        is_first = self._since is None
        self._since = before_seconds if self._since is None else self._since
        waited_seconds = talk.audio_seconds - self._since
        if not talk.in_utterance:
            self._at_endpoint = bool(talk.finals) or waited_seconds >= self._idle_seconds
        elif is_first and waited_seconds > _SHORT_PIECE_SECONDS:
            # Vosk looks for an endpoint only at the end of a piece. A program that gives it a whole
            # recording at once therefore expects every word in the next result.
            self._at_endpoint = False
            return int(waited_seconds >= self._endpoints.max_utterance_seconds)
        else:
            self._at_endpoint = len(talk.finals) > finals_before
        return int(self._at_endpoint)

    def PartialResult(self) -> str:
        """Guess the words since the last result. That work is done only when it is asked for.

        Returns:
            A JSON object with `partial`, and with `partial_result` after `SetPartialWords`.
        """
        if self._since is None:
            return self._nothing()
        talk = self._conversation
        talk.accept(b"", partials=True)
        words = [word for part in (*talk.finals, talk.partial) for word in part.words]
        heard = result.Result(self._engine.graph.joined(word.word for word in words), words)
        words_key = "partial_result" if self._partial_words else None
        return formats.as_json(formats.text_fields(heard, "partial", words_key))

    def Result(self) -> str:
        """Take the words since the last result. If there was no endpoint, make one now.

        Returns:
            A JSON object with `text`, and with `result` after `SetWords`. After
            `SetMaxAlternatives` it has `alternatives` instead.
        """
        if not self._at_endpoint:
            self._conversation.end_stream()
        if self._since is None and not self._conversation.finals:
            return self._nothing()
        final = self._take()
        if not (count := self._conversation.search_settings.max_alternatives):
            words_key = "result" if self._words else None
            return formats.as_json(formats.text_fields(final, "text", words_key))
        sentences = formats.alternatives(final, count, self._words)
        if self._nlsml:
            return formats.as_nlsml(sentences)
        return formats.as_json({"alternatives": sentences})

    def FinalResult(self) -> str:
        """End the audio. More may follow, and its times then go on from here.

        Returns:
            The words since the last result, as for `Result`.
        """
        self._conversation.end_stream()
        return self.Result()

    def Reset(self) -> None:
        """Drop the audio since the last result. Later times still count it."""
        self._conversation.discard()
        self._since = None

    def SrtResult(self, stream: BinaryIO, words_per_line: int = 7) -> str:
        """Decode a stream to its end, as subtitles.

        Args:
            stream: An open binary file of PCM, as for `AcceptWaveform`.
            words_per_line: The most words in one subtitle.

        Returns:
            The subtitles in the SubRip format.

        Raises:
            InputError: `words_per_line` is less than 1.
        """
        if words_per_line < 1:
            raise InputError(f"words_per_line must be 1 or more, not {words_per_line}.")
        utterances = []
        while data := stream.read(_SRT_READ_BYTES):
            if self.AcceptWaveform(data):
                utterances.append(self._take().words)
        self._conversation.end_stream()
        lines = (
            words[first : first + words_per_line]
            for words in (*utterances, self._take().words)
            for first in range(0, len(words), words_per_line)
        )
        join = self._engine.graph.joined
        return as_subrip(Cue(x[0].start, x[-1].end, [join(y.word for y in x)], x) for x in lines)

    def SetWords(self, enable_words: bool) -> None:
        """Choose whether results list their words, with times and confidences."""
        self._words = bool(enable_words)
        self._change_search(self._conversation.search_settings)

    def SetPartialWords(self, enable_partial_words: bool) -> None:
        """Choose whether partial results list their words."""
        self._partial_words = bool(enable_partial_words)

    def SetMaxAlternatives(self, max_alternatives: int) -> None:
        """Choose how many sentences a result has, up to 100. With 0 it is the plain text."""
        search = self._conversation.search_settings
        self._change_search(search._replace(max_alternatives=checked_count(max_alternatives)))

    def SetNLSML(self, enable_nlsml: bool) -> None:
        """Choose whether alternatives are written in NLSML, and not in JSON."""
        self._nlsml = bool(enable_nlsml)

    def SetGrammar(self, grammar: str) -> None:
        """Restrict the words, from the current utterance on.

        Args:
            grammar: A JSON list of phrases, whose words may come in any order. "[unk]" stands for
                any other speech. The empty list lifts the restriction. A word that the model
                cannot spell is left out, with a `WordpathWarning`.

        Raises:
            InputError: `grammar` is not a JSON list of strings.
        """
        search = self._conversation.search_settings
        self._change_search(search._replace(phrase_list=_phrases(grammar)))

    def SetEndpointerMode(self, mode: EndpointerMode) -> None:
        """Scale the pauses that end an utterance. A change ends the current utterance."""
        own, scale = self._conversation.usual_endpoints, _SILENCE_SCALES[EndpointerMode(mode)]
        rules = [
            replace(rule, trailing_silence_seconds=rule.trailing_silence_seconds * scale)
            for rule in own.rules
        ]
        self._change_endpoints(replace(own, rules=rules), _IDLE_SECONDS)

    def SetEndpointerDelays(self, t_start_max: float, t_end: float, t_max: float) -> None:
        """Set the rules that end an utterance. A change ends the current utterance.

        Args:
            t_start_max: The seconds of silence that give an empty result.
            t_end: The seconds of silence that end a complete sentence. Others get up to 1 s more.
            t_max: The seconds at which an utterance is cut. It is held to the range from 3 to 60.

        Raises:
            InputError: `t_end` is not above 0.
        """
        if not t_end > 0:
            raise InputError(f"t_end must be above 0 seconds, not {t_end}.")
        rules = [(t_end + more, final_cost, 0.0) for more, final_cost in _DELAY_RULES]
        self._change_endpoints(kaldi_endpoints([*rules, (0.0, 0.0, t_max)]), t_start_max)

    def SetSpkModel(self, spk_model: object) -> NoReturn:
        """Raise a `WordpathError`, because speaker models are not offered."""
        raise NotOfferedError(SPEAKERS)

    @property
    def _endpoints(self) -> Endpoints:
        return self._conversation.stream_settings.endpoints or self._conversation.usual_endpoints

    def _change_search(self, search: SearchSettings) -> None:
        times_all = self._words and bool(search.max_alternatives)
        search = search._replace(lattice=times_all and self._engine.kind.makes_lattices)
        self._conversation.configure(self._conversation.stream_settings, search)

    def _change_endpoints(self, endpoints: Endpoints, idle_seconds: float) -> None:
        talk, self._idle_seconds = self._conversation, idle_seconds
        talk.configure(talk.stream_settings._replace(endpoints=endpoints), talk.search_settings)

    def _take(self) -> result.Result:
        self._since = None
        return self._conversation.take_finals()

    def _nothing(self) -> str:
        if not self._conversation.search_settings.max_alternatives:
            return formats.NO_TEXT
        return formats.NO_NLSML if self._nlsml else formats.NO_ALTERNATIVES


def _phrases(grammar: str) -> list[str]:
    if not isinstance(grammar, str):
        raise TypeError("The grammar must be a string of JSON. Pass the list through json.dumps.")
    phrases = json_value(grammar)
    if not (isinstance(phrases, list) and all(isinstance(phrase, str) for phrase in phrases)):
        raise InputError(
            'The grammar must be a JSON list of strings, such as ["yes", "no", "[unk]"], not '
            f"{reprlib.repr(grammar)}."
        )
    return phrases


def _pcm(data: bytes) -> bytes:
    """Return the bytes of any buffer but one of floats, which would be decoded as noise."""
    view = memoryview(data)
    if view.format.lstrip("<=@") not in ("B", "b", "c", "h"):
        raise TypeError("The audio must be bytes of 16-bit PCM. Convert the samples to int16.")
    return view.tobytes()
