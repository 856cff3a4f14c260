"""The endpoints POST /v1/audio/transcriptions and GET /v1/models."""

import asyncio
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from wordpath.audio.file import decode_audio
from wordpath.audio.gaps import GAP_WORK_SECONDS, is_gap
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import WordpathError, collecting_warnings
from wordpath.decoder.results import joined
from wordpath.server.hints import choose
from wordpath.server.protocols.openai import replies
from wordpath.server.protocols.openai.form import Upload, received
from wordpath.server.service import FullError, Service
from wordpath.server.settings import MAX_AUDIO_HOURS
from wordpath.text.languages import find_language

_MODEL = {"id": "wordpath", "object": "model", "created": int(time.time()), "owned_by": "wordpath"}
# The last header tells nginx not to hold events back.
_EVENT_HEADERS = {
    b"content-type": b"text/event-stream; charset=utf-8",
    b"cache-control": b"no-cache",
    b"x-accel-buffering": b"no",
}


async def models(_: Request) -> Response:
    """List the server's one model."""
    return replies.json_response({"object": "list", "data": [_MODEL]})


async def model(_: Request) -> Response:
    """Describe the server's one model, which answers to any name."""
    return replies.json_response(_MODEL)


async def transcriptions(service: Service, _: Request) -> ASGIApp:
    """Return the response to an upload. It does the work as it is sent, so that it can stream."""
    return partial(_respond, service)


class _Events:
    """A response of server-sent events.

    It starts with its first event, so that an error before then still gets its HTTP status.
    """

    def __init__(self, send: Send) -> None:
        self._send = send
        self.has_started = False

    async def send(self, events: bytes, is_last: bool = False) -> None:
        if not self.has_started:
            self.has_started = True
            headers = list(_EVENT_HEADERS.items())
            await self._send({"type": "http.response.start", "status": 200, "headers": headers})
        await self._send({"type": "http.response.body", "body": events, "more_body": not is_last})


async def _respond(service: Service, scope: Scope, receive: Receive, send: Send) -> None:
    """Answer an upload with its transcript, or with an error."""
    events = _Events(send)
    try:
        with service.uploads.place():
            async with received(Request(scope, receive), service.settings) as upload:
                transcript, sent = await _follow(service, upload, receive, events)
            if upload.is_streamed:
                last = transcript.last_events(upload.response_format, sent)
                return await events.send(last, is_last=True)
            response = await asyncio.to_thread(transcript.response, upload.response_format)
    except ClientDisconnect:
        return None
    except FullError as error:
        response = replies.error_response(503, str(error))
    except (HTTPException, WordpathError, ValueError, OSError) as error:
        service.metrics.errors.labels("upload").inc()
        fault = _status_and_message(error)
        if events.has_started:
            return await events.send(replies.event(replies.error_fields(*fault)), is_last=True)
        response = replies.error_response(*fault)
    return await response(scope, receive, send)


def _status_and_message(error: Exception) -> tuple[int, str]:
    if isinstance(error, HTTPException):
        return error.status_code, error.detail
    if isinstance(error, OSError):
        return 507, f"The server cannot keep the upload: {error.strerror}."
    return 400, str(error)  # the multipart parser raises ValueError


async def _follow(
    service: Service, upload: Upload, receive: Receive, events: _Events
) -> tuple[replies.Transcript, str]:
    """Have the upload transcribed, and stream its text if the client asked for that.

    Return the transcript, and the text that was streamed.
    """
    texts: asyncio.Queue[str | None] = asyncio.Queue()
    loop = asyncio.get_running_loop()

    def report(text: str) -> None:
        loop.call_soon_threadsafe(texts.put_nowait, text)

    has_deltas = upload.is_streamed and upload.response_format not in replies.SUBTITLE_FORMATS
    has_left, sent = threading.Event(), ""
    leaving = asyncio.ensure_future(receive())  # after the body, only a disconnect can arrive
    leaving.add_done_callback(lambda _: has_left.set())
    job = service.uploads.run(
        _transcribe, service, upload, has_left, report if has_deltas else None
    )
    job.add_done_callback(lambda _: texts.put_nowait(None))
    try:
        while (text := await texts.get()) is not None:
            if text != sent:
                await events.send(replies.delta_event(text[len(sent) :]))
                sent = text
        transcript = job.result()
    finally:
        leaving.cancel()
    if upload.response_format in replies.PLAIN_FORMATS:  # their bodies have no place for warnings
        for warning in transcript.warnings:
            service.log.warn("request", f"For an upload: {warning}")
    return transcript, sent


def _transcribe(
    service: Service,
    upload: Upload,
    has_left: threading.Event,
    report: Callable[[str], None] | None,
) -> replies.Transcript:
    """Decode an upload, and `report` the text so far after each final. Stop if the client left."""
    seconds = heard_seconds = 0.0

    def blocks() -> Iterator[Floats]:
        nonlocal seconds, heard_seconds
        for block in decode_audio(upload.file, "The upload", upload.part):
            if has_left.is_set():
                raise ClientDisconnect
            seconds += (length := len(block) / SAMPLE_RATE)
            heard_seconds += min(length, GAP_WORK_SECONDS) if is_gap(block) else length
            if heard_seconds > MAX_AUDIO_HOURS * 3600:
                raise HTTPException(413, f"The audio is over the limit of {MAX_AUDIO_HOURS} hours.")
            yield block

    with collecting_warnings() as warnings:
        choice, finals = choose(service, upload.languages, upload.keywords, upload.hotwords), []
        setup = choice.setup.with_options({"written": upload.written})
        for final in choice.engine.finals(blocks(), setup):
            finals.append(final)
            if report:
                report(joined(finals, choice.setup).text)
    service.metrics.audio_seconds.labels("upload").inc(heard_seconds)
    result, language = joined(finals, choice.setup), next(filter(None, upload.languages), "unknown")
    if code := choice.language_of(result):
        language = find_language(code).name.lower()
    return replies.Transcript(result, round(seconds, 3), language, warnings)
