"""OpenAI's transcription API, at POST /v1/audio/transcriptions."""

import asyncio
import json
import math
import re
import threading
from collections.abc import Iterator
from typing import Any, BinaryIO

from starlette.datastructures import FormData, UploadFile
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.types import Message, Receive

from wordpath.audio.file import Part, decode_audio
from wordpath.audio.gaps import GAP_WORK_SECONDS, is_gap
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import InputError, WordpathError, collecting_warnings
from wordpath.compat.limits import checked_list
from wordpath.output.cues import cues
from wordpath.output.formats import Format, render
from wordpath.result import Result
from wordpath.server.service import FullError, Service
from wordpath.server.settings import MAX_UPLOAD_HOURS
from wordpath.text.scripts import join_words

_PLAIN_FORMATS = {"text": "text/plain", "srt": "text/plain", "vtt": "text/vtt"}
_FORMATS = ("json", "verbose_json", *_PLAIN_FORMATS)
_CLIENT_LEFT = 499


def error_response(status: int, message: str) -> Response:
    """Return an error response in OpenAI's format."""
    kind = "invalid_request_error" if status < 500 else "server_error"
    body = {"error": {"message": message, "type": kind, "param": None, "code": None}}
    headers = {"Retry-After": "2"} if status == 503 else None
    return Response(json.dumps(body), status, headers, "application/json")


async def transcriptions(service: Service, request: Request) -> Response:
    """Answer an upload with its transcript, or with an error response."""
    try:
        with service.uploads.place():
            body = Request(request.scope, _limited(service, request))
            async with body.form(max_files=1, max_fields=100) as form:
                return await _respond(service, form, request.receive)
    except FullError as error:
        return error_response(503, str(error))
    except ClientDisconnect:
        return Response(status_code=_CLIENT_LEFT)
    except HTTPException as error:
        status, message = error.status_code, error.detail
    except (WordpathError, ValueError) as error:  # the multipart parser raises ValueError
        status, message = 400, str(error)
    except OSError as error:
        status, message = 507, f"The server cannot keep the upload: {error.strerror}."
    service.metrics.errors.labels("upload").inc()
    return error_response(status, message)


def _limited(service: Service, request: Request) -> Receive:
    """Return a `receive` function that enforces the upload's size limit and the idle limit."""
    megabytes, idle_seconds = service.settings.max_upload_megabytes, service.settings.idle_seconds
    received = 0

    def check(size: int) -> None:
        if size > megabytes << 20:
            raise HTTPException(413, f"The upload is over the limit of {megabytes} MB. Cut it up.")

    async def receive() -> Message:
        nonlocal received
        try:
            message = await asyncio.wait_for(request.receive(), idle_seconds)
        except TimeoutError:
            raise HTTPException(408, f"Nothing came for {idle_seconds:g} s.") from None
        check(received := received + len(message.get("body", b"")))
        return message

    check(int(request.headers.get("content-length", 0)))
    return receive


async def _respond(service: Service, form: FormData, receive: Receive) -> Response:
    """Transcribe the form's file, and return the response in the requested format.

    The fields `model`, `language`, `prompt` and `temperature` are accepted, but do not affect
    decoding.
    """
    if not isinstance(upload := form.get("file"), UploadFile):
        raise InputError("Send the audio as the field `file` of a multipart form.")
    if (name := form.get("response_format") or "json") not in _FORMATS:
        raise InputError(f"response_format must be one of {', '.join(_FORMATS)}.")
    hotwords = checked_list(str(form.get("hotwords", "")).splitlines(), "hotwords")
    written, has_left = str(form.get("written")).lower() in ("true", "1"), threading.Event()

    if not re.fullmatch(r"[0-9]{0,4}", track := str(form.get("track", ""))):
        raise InputError("track must be the number of an audio track, counted from 1.")
    part = Part(track=int(track) if track else None)

    def work() -> Response:
        with collecting_warnings() as warnings:
            result, seconds = _transcribe(service, upload.file, part, hotwords, written, has_left)
        if name in _PLAIN_FORMATS:
            text = render(result, "", Format(str(name)), seconds)
            return Response(text, media_type=_PLAIN_FORMATS[str(name)])
        if str(form.get("stream")).lower() == "true":
            return _events(result.text)
        fields: dict[str, Any] = {"text": result.text} | (
            {"warnings": warnings} if warnings else {}
        )
        if name == "verbose_json":
            language = "english" if service.engine.facts.is_english else form.get("language")
            fields |= {"task": "transcribe", "language": str(language or "unknown")}
            fields |= {
                "duration": seconds,
                "segments": _segments(result),
                "words": _words(result),
            }
        return JSONResponse(fields)

    leaving = asyncio.ensure_future(receive())  # after the body, only a disconnect can arrive
    leaving.add_done_callback(lambda _: has_left.set())
    try:
        return await service.uploads.run(work)
    finally:
        leaving.cancel()


def _transcribe(
    service: Service,
    file: BinaryIO,
    part: Part,
    hotwords: list[str],
    written: bool,
    has_left: threading.Event,
) -> tuple[Result, float]:
    """Return the upload's result and its duration in seconds. Stop early if the client leaves."""
    seconds = heard_seconds = 0.0

    def blocks() -> Iterator[Floats]:
        nonlocal seconds, heard_seconds
        for block in decode_audio(file, "The upload", part):
            if has_left.is_set():
                raise ClientDisconnect
            seconds += (length := len(block) / SAMPLE_RATE)
            heard_seconds += min(length, GAP_WORK_SECONDS) if is_gap(block) else length
            if heard_seconds > MAX_UPLOAD_HOURS * 3600:
                raise HTTPException(
                    413, f"The audio is over the limit of {MAX_UPLOAD_HOURS} hours."
                )
            yield block

    result = service.engine.transcribe(
        blocks(), service.prepare(hotwords, None, {}), written=written
    )
    service.metrics.audio_seconds.labels("upload").inc(heard_seconds)
    return result, round(seconds, 3)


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


def _events(text: str) -> Response:
    """Return the server-sent events for `stream=true`, with the whole text as a single delta."""
    events = [
        {"type": "transcript.text.delta", "delta": text},
        {"type": "transcript.text.done", "text": text},
    ]
    body = "".join(f"data: {json.dumps(event)}\n\n" for event in events)
    return Response(body, media_type="text/event-stream")
