"""The configuration of a Realtime session, and the reading of its client's events."""

import base64
import reprlib
from typing import Any, NamedTuple

from wordpath.audio.samples import MAX_RATE, MIN_RATE
from wordpath.base.errors import InputError
from wordpath.compat.vosk.session import json_value
from wordpath.server.hints import MOST_LANGUAGES, Hints
from wordpath.server.protocols.openai.fields import Fields

PCM, MU_LAW, A_LAW = "audio/pcm", "audio/pcmu", "audio/pcma"

_PCM_RATE, _G711_RATE = 24_000, 8_000
_LOG_PROBS = "item.input_audio_transcription.logprobs"
_MOST_MILLISECONDS = 10_000
_MODELS_WITHOUT_DETECTION = ("gpt-live-transcribe", "gpt-realtime-whisper")
# To ignore these, which the API had before its release, would garble the audio or the turns.
_BETA_FIELDS = ("input_audio_format", "input_audio_transcription", "turn_detection")
_KINDS: dict[type, str] = {dict: "an object", list: "a list", str: "a string"}
_INPUT = "session.audio.input"


class EventError(InputError):
    """A client's event cannot be obeyed. It changes nothing, and the session goes on."""

    def __init__(self, message: str, param: str | None = None, code: str = "invalid_value") -> None:
        super().__init__(message)
        self.param, self.code = param, code


class Detection(NamedTuple):
    """How the server finds the turns of speech. The fields are those of `turn_detection`."""

    type: str = "server_vad"
    threshold: float = 0.5
    prefix_padding_ms: int = 300
    silence_duration_ms: int = 500

    @property
    def is_semantic(self) -> bool:
        return self.type == "semantic_vad"

    def fields(self) -> Fields:
        return {"type": self.type} if self.is_semantic else self._asdict()


class Config(NamedTuple):
    """A session's settings."""

    encoding: str = PCM
    sample_rate: int = _PCM_RATE
    model: str = "wordpath"
    hints: Hints = Hints()
    detection: Detection | None = Detection()
    wants_log_probs: bool = False

    def fields(self) -> Fields:
        """Return the session as the events `session.created` and `session.updated` have it."""
        hints, turns = self.hints, self.detection and self.detection.fields()
        form = {"type": self.encoding, "rate": self.sample_rate}
        heard = {
            "model": self.model,
            "language": hints.languages[0] if len(hints.languages) == 1 else None,
            "languages": hints.languages,
            "keywords": hints.keywords,
            "prompt": hints.prompt,
        }
        audio = {
            "format": form if self.encoding == PCM else {"type": self.encoding},
            "transcription": heard,
            "noise_reduction": None,
            "turn_detection": turns,
        }
        include = [_LOG_PROBS] * self.wants_log_probs
        return {"type": "transcription", "audio": {"input": audio}, "include": include}


def read_event(message: str | bytes) -> Fields:
    """Return a client's event, of which nothing has been checked but that it is an object."""
    if not isinstance(event := json_value(message) if isinstance(message, str) else None, dict):
        raise EventError("Send each event as a JSON object in a text frame.", code="invalid_json")
    return event


def audio_of(event: Fields) -> bytes:
    """Return the audio of an `input_audio_buffer.append`."""
    try:
        return base64.b64decode("".join(_typed(event, "audio", str, "").split()), validate=True)
    except ValueError:
        raise EventError("`audio` must be the audio's bytes in Base64.", "audio") from None


def updated(config: Config, event: Fields) -> Config:
    """Return the configuration after a `session.update`. What is left out stays as it is."""
    session = _typed(event, "session", dict, "")
    if beta := [name for name in _BETA_FIELDS if name in session]:
        message = f"`{beta[0]}` is of the beta API. Use the fields of `{_INPUT}`."
        raise EventError(message, f"session.{beta[0]}", "unknown_parameter")
    if "include" in session:
        config = config._replace(
            wants_log_probs=_LOG_PROBS in _strings(session, "include", "session")
        )
    given = _optional(_optional(session, "audio", dict, "session"), "input", dict, "session.audio")
    if form := _optional(given, "format", dict, _INPUT):
        config = _with_format(config, form)
    config = _with_hints(config, _optional(given, "transcription", dict, _INPUT))
    if given.get("turn_detection") is not None:
        return config._replace(detection=_detection(_typed(given, "turn_detection", dict, _INPUT)))
    is_off = "turn_detection" in given or config.model in _MODELS_WITHOUT_DETECTION
    return config._replace(detection=None) if is_off else config


def _with_format(config: Config, form: Fields) -> Config:
    place = f"{_INPUT}.format"
    encoding = _choice(form, (PCM, MU_LAW, A_LAW), place)
    rate = _number(form, "rate", _PCM_RATE, (MIN_RATE, MAX_RATE), place)
    return config._replace(
        encoding=encoding, sample_rate=round(rate) if encoding == PCM else _G711_RATE
    )


def _with_hints(config: Config, given: Fields) -> Config:
    place, changes = f"{_INPUT}.transcription", dict[str, Any]()
    if given.keys() & {"language", "languages"}:
        names = [_optional(given, "language", str, place), *_strings(given, "languages", place)]
        changes["languages"] = tuple(dict.fromkeys(filter(None, names)))[:MOST_LANGUAGES]
    if "keywords" in given:
        changes["keywords"] = tuple(_strings(given, "keywords", place))
    if "prompt" in given:
        changes["prompt"] = _optional(given, "prompt", str, place)
    model = _optional(given, "model", str, place) or config.model
    return config._replace(model=model, hints=config.hints._replace(**changes))


def _detection(given: Fields) -> Detection:
    place, usual = f"{_INPUT}.turn_detection", Detection()
    padding, silence = (
        round(_number(given, name, getattr(usual, name), (0, _MOST_MILLISECONDS), place))
        for name in ("prefix_padding_ms", "silence_duration_ms")
    )
    threshold = _number(given, "threshold", usual.threshold, (0, 1), place)
    return Detection(
        _choice(given, ("server_vad", "semantic_vad"), place), threshold, padding, silence
    )


def _fault(fields: Fields, name: str, place: str, wanted: str) -> EventError:
    param = f"{place}.{name}".lstrip(".")
    if name not in fields:
        return EventError(f"`{param}` is missing.", param, "missing_required_parameter")
    return EventError(f"`{param}` must be {wanted}, not {reprlib.repr(fields[name])[:60]}.", param)


def _typed(fields: Fields, name: str, kind: type, place: str) -> Any:
    if not isinstance(fields.get(name), kind):
        raise _fault(fields, name, place, _KINDS[kind])
    return fields[name]


def _optional(fields: Fields, name: str, kind: type, place: str) -> Any:
    """Return a field, or an empty value of its kind if it is null or missing."""
    return kind() if fields.get(name) is None else _typed(fields, name, kind, place)


def _strings(fields: Fields, name: str, place: str) -> list[str]:
    if not all(isinstance(x, str) for x in _optional(fields, name, list, place)):
        raise _fault(fields, name, place, "a list of strings")
    # A lone surrogate could not be tokenized.
    return [x.encode(errors="ignore").decode() for x in fields.get(name) or ()]


def _choice(fields: Fields, types: tuple[str, ...], place: str) -> str:
    """Return the field `type`, which by default is the first of `types`."""
    if (kind := fields.get("type", types[0])) not in types:
        raise _fault(fields, "type", place, f"one of {', '.join(types)}")
    return str(kind)


def _number(fields: Fields, name: str, usual: float, limits: tuple[int, int], place: str) -> float:
    value: float = usual if fields.get(name) is None else fields[name]
    if type(value) not in (int, float) or not limits[0] <= value <= limits[1]:
        raise _fault(fields, name, place, f"a number from {limits[0]} to {limits[1]}")
    return value
