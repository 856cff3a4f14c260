"""The bodies of the API's responses: transcripts, server-sent events and errors."""

import json
import math
from typing import Any, NamedTuple

from starlette.responses import Response

from wordpath.output.formats import Format, render
from wordpath.output.subtitles import cues
from wordpath.result import Result
from wordpath.text.scripts import join_words

SUBTITLE_FORMATS = ("srt", "vtt")
PLAIN_FORMATS = {"text": "text/plain", "srt": "text/plain", "vtt": "text/vtt"}
_ERROR_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "2"}}


class Transcript(NamedTuple):
    """All that a response may say of an upload."""

    result: Result
    seconds: float
    language: str  # its English name in lower case, as the API gives it
    warnings: list[str]

    def response(self, response_format: str) -> Response:
        """Return the response to a request that is not streamed."""
        if response_format in PLAIN_FORMATS:
            text = self._rendered(response_format).encode(errors="replace")
            return Response(text, media_type=PLAIN_FORMATS[response_format])
        fields = self._text_fields(self.result.text)
        if response_format == "verbose_json":
            fields |= {"task": "transcribe", "language": self.language, "duration": self.seconds}
            fields |= {"segments": _segments(self.result), "words": _words(self.result)}
        return json_response(fields)

    def last_events(self, response_format: str, sent: str) -> bytes:
        """Return the events that end a stream, whose deltas so far make up the text `sent`."""
        is_subtitles = response_format in SUBTITLE_FORMATS
        text = self._rendered(response_format) if is_subtitles else self.result.text
        done = event({"type": "transcript.text.done"} | self._text_fields(text))
        return done if sent else delta_event(text) + done

    def _rendered(self, response_format: str) -> str:
        return render(self.result, "", Format(response_format), self.seconds)

    def _text_fields(self, text: str) -> dict[str, Any]:
        return {"text": text} | ({"warnings": self.warnings} if self.warnings else {})


def json_response(fields: dict[str, Any], status: int = 200) -> Response:
    # A lone surrogate from a client can only be inside a string, where this is its JSON escape.
    body = json.dumps(fields, ensure_ascii=False).encode(errors="backslashreplace")
    return Response(body, status, _ERROR_HEADERS.get(status), "application/json")


def error_fields(status: int, message: str) -> dict[str, Any]:
    kind = "invalid_request_error" if status < 500 else "server_error"
    return {"error": {"message": message, "type": kind, "param": None, "code": None}}


def error_response(status: int, message: str) -> Response:
    """Return an error response in OpenAI's format."""
    return json_response(error_fields(status, message), status)


def event(fields: dict[str, Any]) -> bytes:
    return f"data: {json.dumps(fields)}\n\n".encode()


def delta_event(delta: str) -> bytes:
    return event({"type": "transcript.text.delta", "delta": delta})


def _words(result: Result) -> list[dict[str, Any]]:
    return [
        {
            "word": word.word,
            "start": round(word.start, 3),
            "end": round(word.end, 3),
            "probability": round(word.confidence, 3),
        }
        for word in result.words
    ]


def _segments(result: Result) -> list[dict[str, Any]]:
    """Return a segment for each subtitle cue.

    Clients require all of Whisper's fields, so those that do not apply have neutral values.
    """
    neutral = {
        "seek": 0,
        "tokens": [],
        "temperature": 0,
        "compression_ratio": 1,
        "no_speech_prob": 0,
    }
    segments = []
    for number, cue in enumerate(cues(result.words)):
        log_probs = [math.log(max(word.confidence, 1e-6)) for word in cue.words]
        times = {"start": round(cue.start, 3), "end": round(cue.end, 3)}
        own = {"text": join_words(cue.lines), "avg_logprob": sum(log_probs) / len(log_probs)}
        segments.append({"id": number} | times | own | neutral)
    return segments
