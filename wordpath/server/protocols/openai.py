"""OpenAI's transcription API: the form of an upload, the replies, and the routes that join them."""

import asyncio
import json
import math
import re
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, closing
from functools import partial
from string import ascii_uppercase
from typing import Any, BinaryIO, NamedTuple

from starlette.datastructures import FormData, UploadFile
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from wordpath.audio.file import Part, decode_audio
from wordpath.audio.gaps import GAP_WORK_SECONDS, is_gap
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import InputError, WordpathError, collecting_warnings, warn
from wordpath.base.stopping import Stop, StoppedError
from wordpath.graphs.per_call.lists import MAX_LIST_WORDS, checked_list
from wordpath.output.cues import cues
from wordpath.output.formats import Format, render
from wordpath.output.turns import paragraphs
from wordpath.result import Result
from wordpath.server.hints import choose
from wordpath.server.service import FullError, Service
from wordpath.server.settings import MAX_AUDIO_HOURS, ServerSettings
from wordpath.settings import Settings
from wordpath.text.languages import find_language
from wordpath.text.scripts import join_words

_MOST_FIELDS = MAX_LIST_WORDS + 100  # each keyword is a field
_MOST_LANGUAGES = 100

SUBTITLE_FORMATS = ("srt", "vtt")
PLAIN_FORMATS = {"text": "text/plain", "srt": "text/plain", "vtt": "text/vtt"}
_DIARIZED = "diarized_json"
_FORMATS = ("json", "verbose_json", _DIARIZED, *PLAIN_FORMATS)
_ERROR_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "2"}}

_MODEL = {"id": "wordpath", "object": "model", "created": int(time.time()), "owned_by": "wordpath"}
# The last header tells nginx not to hold events back.
_EVENT_HEADERS = {
    b"content-type": b"text/event-stream; charset=utf-8",
    b"cache-control": b"no-cache",
    b"x-accel-buffering": b"no",
}


async def models(_: Request) -> Response:
    """List the server's one model."""
    return json_response({"object": "list", "data": [_MODEL]})


async def model(_: Request) -> Response:
    """Describe the server's one model, which answers to any name."""
    return json_response(_MODEL)


async def transcriptions(service: Service, _: Request) -> ASGIApp:
    """Return the response to an upload. It does the work as it is sent, so that it can stream."""
    return partial(_respond, service)


class Upload(NamedTuple):
    """What a client asks for. The fields `model`, `prompt` and `temperature` have no effect."""

    file: BinaryIO
    part: Part
    response_format: str
    is_streamed: bool
    options: dict[str, Any]  # These are `written` and `speakers`.
    languages: list[str]
    keywords: list[str]
    hotwords: list[str]
    names_speakers: bool


@asynccontextmanager
async def received(request: Request, settings: ServerSettings) -> AsyncIterator[Upload]:
    """Read a request's body, and keep its file for the duration of the block."""
    body = Request(request.scope, _limited(request, settings))
    async with body.form(max_files=1, max_fields=_MOST_FIELDS) as form:
        yield _upload(form, request)


def _limited(request: Request, settings: ServerSettings) -> Receive:
    """Return a `receive` function that enforces the upload's size limit and the idle limit."""
    megabytes, idle_seconds = settings.max_upload_megabytes, settings.idle_seconds
    size = 0

    def check(size: int) -> None:
        if size > megabytes << 20:
            raise HTTPException(413, f"The upload is over the limit of {megabytes} MB. Cut it up.")

    async def receive() -> Message:
        nonlocal size
        try:
            message = await asyncio.wait_for(request.receive(), idle_seconds)
        except TimeoutError:
            raise HTTPException(408, f"Nothing came for {idle_seconds:g} s.") from None
        check(size := size + len(message.get("body", b"")))
        return message

    check(int(request.headers.get("content-length", 0)))
    return receive


def _upload(form: FormData, request: Request) -> Upload:
    def values(*names: str) -> list[str]:
        return [x for name in names for x in form.getlist(name) if isinstance(x, str)]

    def value(name: str) -> str:
        return "".join(values(name)[-1:])

    if not isinstance(file := form.get("file"), UploadFile):
        raise InputError("Send the audio as the field `file` of a multipart form.")
    if (response_format := value("response_format") or "json") not in _FORMATS:
        raise InputError(f"response_format must be one of {', '.join(_FORMATS)}.")
    if not re.fullmatch(r"[0-9]{0,4}", track := value("track")):
        raise InputError("track must be the number of an audio track, counted from 1.")
    may_stream = response_format not in SUBTITLE_FORMATS or _reads_only_events(request)
    is_diarized = response_format == _DIARIZED
    options = {
        "written": (value("written") or str(is_diarized)).lower() in ("true", "1"),
        "speakers": value("speakers")[:40] or ("auto" if is_diarized else None),
    }
    splits = Settings().changed(options).splits_channels
    return Upload(
        file.file,
        Part(track=int(track) if track else None, splits=splits),
        response_format,
        may_stream and value("stream").lower() == "true",
        options,
        values("language", "languages", "languages[]")[:_MOST_LANGUAGES],
        values("keywords", "keywords[]"),
        checked_list(value("hotwords").splitlines(), "hotwords"),
        bool(values("known_speaker_names", "known_speaker_names[]")),
    )


def _reads_only_events(request: Request) -> bool:
    """Return whether a client that asks for a stream would find nothing in a plain body.

    The API ignores `stream` for subtitles, and OpenAI's own clients then yield nothing.
    """
    accepted, agent = (request.headers.get(x, "") for x in ("accept", "user-agent"))
    return "text/event-stream" in accepted or "OpenAI/" in agent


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
        if response_format == _DIARIZED:
            fields |= {"task": "transcribe", "duration": self.seconds}
            fields["segments"] = _speaker_segments(self.result)
        return json_response(fields)

    def last_events(self, response_format: str, sent: str) -> bytes:
        """Return the events that end a stream, whose deltas so far make up the text `sent`."""
        is_subtitles = response_format in SUBTITLE_FORMATS
        text = self._rendered(response_format) if is_subtitles else self.result.text
        done = event({"type": "transcript.text.done"} | self._text_fields(text))
        if response_format == _DIARIZED:
            return b"".join(map(_segment_events, _speaker_segments(self.result))) + done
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


def delta_event(delta: str, **fields: str) -> bytes:
    return event({"type": "transcript.text.delta", "delta": delta, **fields})


def _words(result: Result) -> list[dict[str, Any]]:
    return [
        {
            "word": word.word,
            "start": round(word.start, 3),
            "end": round(word.end, 3),
            "probability": round(word.confidence, 3),
            **({"speaker": word.speaker} if word.speaker else {}),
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


def _speaker_segments(result: Result) -> list[dict[str, Any]]:
    """Return a segment for each turn. The API calls its speakers A, B and so on."""
    segments = []
    for number, turn in enumerate(paragraphs(result.words)):
        rounds, letter = divmod(int(turn.speaker or 1) - 1, len(ascii_uppercase))
        segments.append(
            {
                "type": "transcript.text.segment",
                "id": f"seg_{number}",
                "start": round(turn.words[0].start, 3),
                "end": round(turn.words[-1].end, 3),
                "text": turn.text,
                "speaker": ascii_uppercase[letter] * (rounds + 1),
            }
        )
    return segments


def _segment_events(segment: dict[str, Any]) -> bytes:
    delta = segment["text"] if segment["id"] == "seg_0" else join_words(["", segment["text"]])
    return delta_event(delta, segment_id=segment["id"]) + event(segment)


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
            async with (
                _until_stopped(service),
                received(Request(scope, receive), service.settings) as upload,
            ):
                transcript, sent = await _follow(service, upload, receive, events)
            if upload.is_streamed:
                last = transcript.last_events(upload.response_format, sent)
                return await events.send(last, is_last=True)
            response = await asyncio.to_thread(transcript.response, upload.response_format)
    except (ClientDisconnect, StoppedError):
        return None
    except FullError as error:
        response = error_response(503, str(error))
    except (HTTPException, WordpathError, ValueError, OSError) as error:
        service.metrics.errors.labels("upload").inc()
        fault = _status_and_message(error)
        if events.has_started:
            return await events.send(event(error_fields(*fault)), is_last=True)
        response = error_response(*fault)
    return await response(scope, receive, send)


@asynccontextmanager
async def _until_stopped(service: Service) -> AsyncIterator[None]:
    """End the block with the status 503, if the server is stopping and can wait no longer."""
    try:
        async with asyncio.timeout(None) as limit:

            async def expire() -> None:
                await service.out_of_time.wait()
                limit.reschedule(0)

            watch = asyncio.ensure_future(expire())
            try:
                yield
            finally:
                watch.cancel()
    except TimeoutError:
        if not limit.expired():
            raise
        raise HTTPException(503, "The server is stopping. Send the upload again later.") from None


def _status_and_message(error: Exception) -> tuple[int, str]:
    if isinstance(error, HTTPException):
        return error.status_code, error.detail
    if isinstance(error, OSError):
        return 507, f"The server cannot keep the upload: {error.strerror}."
    return 400, str(error)  # the multipart parser raises ValueError


async def _follow(
    service: Service, upload: Upload, receive: Receive, events: _Events
) -> tuple[Transcript, str]:
    """Have the upload transcribed, and stream its text if the client asked for that.

    Return the transcript, and the text that was streamed.
    """
    texts: asyncio.Queue[str | None] = asyncio.Queue()
    loop = asyncio.get_running_loop()

    def report(so_far: Result) -> None:
        loop.call_soon_threadsafe(texts.put_nowait, so_far.text)

    has_deltas = upload.is_streamed and upload.response_format not in (*SUBTITLE_FORMATS, _DIARIZED)
    has_left, sent = Stop(), ""
    leaving = asyncio.ensure_future(receive())  # after the body, only a disconnect can arrive
    leaving.add_done_callback(lambda _: has_left.set())
    job = service.uploads.run(
        _transcribe, service, upload, has_left, report if has_deltas else None
    )
    job.add_done_callback(lambda _: texts.put_nowait(None))
    try:
        while (text := await texts.get()) is not None:
            if text != sent:
                await events.send(delta_event(text[len(sent) :]))
                sent = text
        transcript = job.result()
    finally:
        leaving.cancel()  # This stops the job, which must have ended before its file is closed.
        await asyncio.gather(job, return_exceptions=True)
    if upload.response_format in PLAIN_FORMATS:  # their bodies have no place for warnings
        for warning in transcript.warnings:
            service.log.warn("request", f"For an upload: {warning}")
    return transcript, sent


def _transcribe(
    service: Service,
    upload: Upload,
    has_left: Stop,
    report: Callable[[Result], None] | None,
) -> Transcript:
    """Decode an upload, and `report` the text so far after each final. Stop if the client left."""
    seconds = heard_seconds = 0.0

    def blocks() -> Iterator[Floats]:
        nonlocal seconds, heard_seconds
        for block in decode_audio(upload.file, "The upload", upload.part):
            seconds += (length := len(block) / SAMPLE_RATE)
            heard_seconds += (
                min(length, GAP_WORK_SECONDS) if is_gap(block) else block.size / SAMPLE_RATE
            )
            if heard_seconds > MAX_AUDIO_HOURS * 3600:
                raise HTTPException(413, f"The audio is over the limit of {MAX_AUDIO_HOURS} hours.")
            yield block

    with collecting_warnings() as warnings:
        choice = choose(service, upload.languages, upload.keywords, upload.hotwords)
        setup = choice.setup.with_options(upload.options)
        if upload.names_speakers:
            warn("known_speaker_names is ignored. Speakers are lettered in order of first speech.")
        with has_left.heeded(), closing(service.turns.taking(blocks())) as in_turns:
            result = choice.engine.transcribe(in_turns, setup, report=report)
    service.metrics.audio_seconds.labels("upload").inc(heard_seconds)
    language = next(filter(None, upload.languages), "unknown")
    if code := choice.language_of(result):
        language = find_language(code).name.lower()
    return Transcript(result, round(seconds, 3), language, warnings)
