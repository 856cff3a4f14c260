"""The messages and replies of Vosk's protocol, independent of any socket."""

import json
import math
import re
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from wordpath.audio.samples import Converter
from wordpath.base.errors import InputError, collecting_warnings
from wordpath.compat.limits import MAX_ALTERNATIVES, checked_list
from wordpath.decoder.options import SearchArguments
from wordpath.decoder.setup import SearchSetup
from wordpath.lattice.alternatives import Alternative
from wordpath.result import Result, Word
from wordpath.stream.engine import Engine
from wordpath.stream.live import LiveDecoder

Reply = dict[str, Any]
# Compiles a client's hotwords or grammar. Given neither, it may use defaults of its own.
Prepare = Callable[[list[str] | None, str | None, SearchArguments], SearchSetup]

_OTHER_SPEECH = "[unk]"
_BEHIND_SECONDS = 2.0  # partials pause when decoding falls this far behind real time
_NOT_IN_WORDS = re.compile(r"[\\\"]")
_PHRASE_WEIGHT = 20  # the weight of a whole phrase, where each single word has 1


class _Config(NamedTuple):
    sample_rate: float
    words: bool = True
    partial_words: bool = False
    max_alternatives: int = 0
    phrase_list: list[str] | None = None
    hotwords: list[str] | None = None
    written: bool = False


class Session:
    """One client's conversation in Vosk's protocol.

    Its methods block while they decode, so call them on a worker thread, one at a time.
    """

    def __init__(self, engine: Engine, prepare: Prepare, sample_rate: float) -> None:
        self._engine, self._prepare, self._config = engine, prepare, _Config(sample_rate)
        self._setup = self._make_setup(self._config)
        self._stream: LiveDecoder | None = None
        self._makes_partials = True
        self._origin_seconds = 0.0  # where the current stream began in the client's audio
        self.audio_seconds = 0.0  # all the audio that the client has sent
        self._finals: list[Result] = []  # not yet sent
        self._partial: Reply = {"partial": ""}
        self._warnings: list[str] = []
        self._debt_seconds = 0.0  # how far decoding is behind real time
        self.is_over = False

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

    def _audio(self, data: bytes) -> Reply:
        started, rate = time.perf_counter(), self._config.sample_rate
        if self._stream is None:
            self._stream = self._engine.stream(
                self._setup, rate, written=bool(self._config.written)
            )
            self._makes_partials = True
            self._origin_seconds = self.audio_seconds
        if self._debt_seconds > _BEHIND_SECONDS or not self._debt_seconds:
            self._makes_partials = not self._debt_seconds
        self._take(self._stream.accept(data, self._makes_partials))
        self.audio_seconds += (seconds := len(data) / 2 / rate)
        self._debt_seconds = max(self._debt_seconds + time.perf_counter() - started - seconds, 0)
        return self._final() if self._finals else self._partial

    def _command(self, text: str) -> Reply | None:
        try:
            message = json.loads(text)
        except (ValueError, RecursionError):
            message = None
        if not (isinstance(message, dict) and message.keys() & {"config", "eof", "reset"}):
            raise InputError("Send JSON with config, eof or reset, and audio as binary frames.")
        if "config" in message:
            self._configure(message["config"])
        self.is_over = bool(message.get("eof"))
        return self.finish() if self.is_over or message.get("reset") else None

    def finish(self) -> Reply:
        """End the current stream, and return its remaining words as a final reply."""
        self._end_stream()
        return self._final()

    def _configure(self, given: object) -> None:
        if not isinstance(given, dict):
            raise InputError("config must be a JSON object.")
        config = _changed(self._config, given)
        setup = self._make_setup(config)
        if (config.sample_rate, config.written) != (self._config.sample_rate, self._config.written):
            self._end_stream()
        elif self._stream:
            self._stream.change_setup(setup)
        self._config, self._setup = config, setup

    def _make_setup(self, config: _Config) -> SearchSetup:
        options: SearchArguments = {"nbest": config.max_alternatives}
        if config.phrase_list and _OTHER_SPEECH not in config.phrase_list:
            options["reject_threshold"] = math.inf
        return self._prepare(config.hotwords, _grammar(config.phrase_list or []), options)

    def _end_stream(self) -> None:
        if self._stream:
            self._take(self._stream.finish())
        self._stream, self._partial = None, {"partial": ""}

    def _take(self, results: list[Result]) -> None:
        for result in results:
            words = [_moved(word, self._origin_seconds) for word in result.words]
            self._partial = {"partial": "" if result.is_final else result.text}
            if result.is_final:
                self._finals.append(replace(result, words=words))
            elif words and self._config.partial_words:
                self._partial["partial_result"] = [_word(x) | {"stable": x.stable} for x in words]

    def _final(self) -> Reply:
        """Return the pending finals joined into one reply, since a frame gets only one."""
        result, self._finals = self._setup.joined(self._finals), []
        is_marked = result.rejected and _OTHER_SPEECH in (self._config.phrase_list or ())
        best: Reply = {"text": _OTHER_SPEECH if is_marked else result.text}
        if self._config.words and result.words:
            best["result"] = list(map(_word, result.words))
        if not self._config.max_alternatives:
            return best
        first, *others = result.alternatives or [Alternative("", 0, 0, 0)]
        rest = [{"text": other.text, "confidence": -other.cost} for other in others]
        return {"alternatives": [best | {"confidence": -first.cost}, *rest]}


def _changed(config: _Config, given: dict[str, Any]) -> _Config:
    """Return the config with a client's changes checked and applied.

    Unknown keys are ignored. Among them is `model`, which Vosk's server would load.
    """
    changes = {name: given[name] for name in _Config._fields if given.get(name) is not None}
    for name, value in changes.items():
        if name in ("phrase_list", "hotwords"):
            checked_list(value, name)
        elif isinstance(value, str) and re.fullmatch(r"\d{1,9}(\.0*)?", value):
            changes[name] = float(value)
    config = config._replace(**changes)
    Converter(config.sample_rate)  # raises InputError for an unsupported rate
    if config.max_alternatives not in range(MAX_ALTERNATIVES + 1):
        raise InputError(f"max_alternatives must be from 0 to {MAX_ALTERNATIVES}.")
    return config._replace(max_alternatives=int(config.max_alternatives))


def _grammar(phrase_list: list[str]) -> str | None:
    """Return a JSGF grammar for a phrase list, or None if the list has no words.

    As in Vosk, the words may come in any order, but the listed phrases are more likely.
    """
    phrases = [_NOT_IN_WORDS.sub("", x.replace(_OTHER_SPEECH, " ")).split() for x in phrase_list]
    weights = {f'"{word}"': 1 for phrase in phrases for word in phrase}
    weights |= {" ".join(f'"{x}"' for x in phrase): _PHRASE_WEIGHT for phrase in phrases if phrase}
    choices = " | ".join(f"/{weight}/ {words}" for words, weight in weights.items())
    return f"#JSGF V1.0;\ngrammar phrases;\npublic <phrases> = ({choices})+;" if weights else None


def _moved(word: Word, seconds: float) -> Word:
    return replace(word, start=word.start + seconds, end=word.end + seconds)


def _word(word: Word) -> Reply:
    numbers = {"start": word.start, "end": word.end, "conf": word.confidence}
    return {"word": word.word, **{name: round(x, 3) for name, x in numbers.items()}}
