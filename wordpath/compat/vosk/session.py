"""The messages and replies of Vosk's websocket protocol, independent of any socket."""

import json
import re
import reprlib
import time
from typing import Any, NamedTuple

from wordpath.audio.samples import MAX_RATE, MIN_RATE
from wordpath.base.errors import InputError, collecting_warnings
from wordpath.compat.vosk.conversation import Conversation, Prepare, SearchSettings, StreamSettings
from wordpath.compat.vosk.formats import alternatives, text_fields, word_fields
from wordpath.engine.engine import Engine
from wordpath.graphs.per_call.lists import MAX_ALTERNATIVES, checked_list
from wordpath.settings import Settings, Speakers

_NUMBER = re.compile(r"\d{1,9}(\.0*)?")  # some clients send numbers as text

Reply = dict[str, Any]

_BEHIND_SECONDS = 2.0  # partials pause when decoding falls this far behind real time


class Config(NamedTuple):
    """The keys of a `config` message."""

    sample_rate: float
    words: bool = True
    partial_words: bool = False
    max_alternatives: int = 0
    phrase_list: list[str] | None = None
    hotwords: list[str] | None = None
    written: bool = False
    written_partials: bool = False
    speakers: Speakers = None


class Message(NamedTuple):
    """What one message asks for."""

    config: Config
    eof: bool
    reset: bool


def parse_message(text: str, config: Config) -> Message:
    """Read a message, whose changes apply to `config`. Any fault raises `InputError`.

    Unknown keys are ignored. Among them is `model`, which Vosk's server would load.
    """
    message = json_value(text)
    if not (isinstance(message, dict) and message.keys() & {"config", "eof", "reset"}):
        raise InputError("Send JSON with config, eof or reset, and audio as binary frames.")
    if not isinstance(given := message.get("config", {}), dict):
        raise InputError("config must be a JSON object.")
    changes = {x: _checked(x, given[x]) for x in Config._fields if given.get(x) is not None}
    return Message(config._replace(**changes), bool(message.get("eof")), bool(message.get("reset")))


def json_value(text: str) -> object:
    """Return the value of a JSON text, or None if it is malformed."""
    try:
        return json.loads(text, strict=False)
    except (ValueError, RecursionError):
        return None


def checked_count(value: Any) -> int:
    """Return the number of alternatives that a client asks for, or raise `InputError`."""
    if value not in range(MAX_ALTERNATIVES + 1):
        raise InputError(
            f"max_alternatives must be from 0 to {MAX_ALTERNATIVES}, not {_brief(value)}."
        )
    return int(value)


def _checked(name: str, value: Any) -> Any:
    if name in ("phrase_list", "hotwords"):
        return checked_list(value, name)
    if name == "speakers":
        return _checked_speakers(value)
    if isinstance(value, str) and _NUMBER.fullmatch(value):
        value = float(value)
    if name == "sample_rate":
        if not (isinstance(value, int | float) and MIN_RATE <= value <= MAX_RATE):
            raise InputError(
                f"The sample rate must be from {MIN_RATE} to {MAX_RATE} Hz, not {_brief(value)}."
            )
        return value
    if name == "max_alternatives":
        return checked_count(value)
    return bool(value) and value not in ("false", "False")


def _checked_speakers(value: Any) -> Speakers:
    if isinstance(value, bool):
        return "auto" if value else None
    if value == "channels":
        raise InputError('A stream has one channel, so speakers must be "auto" or a number.')
    return Settings().changed({"speakers": str(value)[:40]}).speakers


def _brief(value: object) -> str:
    return reprlib.repr(value)[:40]


class Session:
    """One client's conversation in Vosk's protocol.

    Its methods block while they decode, so call them on a worker thread, one at a time.
    """

    def __init__(self, engine: Engine, prepare: Prepare, config: Config) -> None:
        self._config = config
        self._conversation = Conversation(engine, prepare, *_settings(self._config))
        self._makes_partials = True
        self._warnings: list[str] = []
        self._debt_seconds = 0.0  # how far decoding is behind real time
        self.is_over = False

    @property
    def audio_seconds(self) -> float:
        """The length of all the audio that the client has sent."""
        return self._conversation.audio_seconds

    def answer(self, message: str | bytes) -> Reply | None:
        """Return the reply to a JSON command or a frame of audio.

        A `config` command has no reply, so it returns None and its warnings go with the next reply.
        """
        with collecting_warnings() as warnings:
            reply = self._command(message) if isinstance(message, str) else self._audio(message)
        self._warnings = warnings or self._warnings
        if reply is not None and self._warnings:
            reply, self._warnings = reply | {"warnings": self._warnings}, []
        return reply

    def finish(self) -> Reply:
        """End the current stream, and return its remaining words as a final reply."""
        self._conversation.end_stream()
        self._makes_partials = True
        return self._final()

    def _audio(self, data: bytes) -> Reply:
        started, seconds_before = time.perf_counter(), self.audio_seconds
        if self._debt_seconds > _BEHIND_SECONDS or not self._debt_seconds:
            self._makes_partials = not self._debt_seconds
        self._conversation.accept(data, self._makes_partials)
        lag_seconds = time.perf_counter() - started - (self.audio_seconds - seconds_before)
        self._debt_seconds = max(self._debt_seconds + lag_seconds, 0)
        return self._final() if self._conversation.finals else self._partial()

    def _command(self, text: str) -> Reply | None:
        message = parse_message(text, self._config)
        self._conversation.configure(*_settings(message.config))
        self._config, self.is_over = message.config, message.eof
        return self.finish() if message.eof or message.reset else None

    def _partial(self) -> Reply:
        result = self._conversation.partial
        reply: Reply = {"partial": result.text}
        if result.words and self._config.partial_words:
            reply["partial_result"] = [word_fields(x) | {"stable": x.stable} for x in result.words]
        return reply

    def _final(self) -> Reply:
        """Return the pending finals joined into one reply, since a frame gets only one."""
        result = self._conversation.take_finals()
        if count := self._config.max_alternatives:
            return {"alternatives": alternatives(result, count, self._config.words)}
        return text_fields(result, "text", "result" if self._config.words else None)


def _settings(config: Config) -> tuple[StreamSettings, SearchSettings]:
    return (
        StreamSettings(config.sample_rate, config.written, speakers=config.speakers),
        SearchSettings(
            config.phrase_list,
            config.hotwords,
            config.max_alternatives,
            written_partials=config.written_partials,
        ),
    )
