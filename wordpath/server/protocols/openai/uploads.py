"""The routes that take an upload, have it transcribed or translated, and answer."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, closing
from functools import partial

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from wordpath.attention.languages import OtherLanguageError
from wordpath.audio.file import decode_audio
from wordpath.audio.gaps import GAP_WORK_SECONDS, gap, is_gap
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import WordpathError, collecting_warnings, warn
from wordpath.base.stopping import Stop, StoppedError
from wordpath.decoder.results import joined
from wordpath.result import Result
from wordpath.server.hints import Choice, choose
from wordpath.server.protocols.openai.fields import error_fields, error_response, json_response
from wordpath.server.protocols.openai.form import (
    DIARIZED,
    PLAIN_FORMATS,
    SUBTITLE_FORMATS,
    Upload,
    received,
)
from wordpath.server.protocols.openai.replies import Transcript, delta_event, event
from wordpath.server.service import FullError, Service
from wordpath.server.settings import MAX_AUDIO_HOURS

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


async def answer(service: Service, translates: bool, _: Request) -> ASGIApp:
    """Return the response to an upload. It does the work as it is sent, so that it can stream."""
    return partial(_respond, service, translates)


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


async def _respond(
    service: Service, translates: bool, scope: Scope, receive: Receive, send: Send
) -> None:
    """Answer an upload with its transcript, or with an error."""
    events = _Events(send)
    try:
        with service.uploads.place():
            async with (
                _until_stopped(service),
                received(Request(scope, receive), service.settings, translates) as upload,
            ):
                transcript = await _follow(service, upload, receive, events)
            if upload.is_streamed:
                return await events.send(transcript.last_events(events.has_started), is_last=True)
            response = await asyncio.to_thread(transcript.response)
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
) -> Transcript:
    """Have the upload transcribed, and stream its text if the client asked for that."""
    results: asyncio.Queue[Result | None] = asyncio.Queue()
    loop = asyncio.get_running_loop()

    def report(so_far: Result) -> None:
        loop.call_soon_threadsafe(results.put_nowait, so_far)

    has_deltas = upload.is_streamed and upload.response_format not in (*SUBTITLE_FORMATS, DIARIZED)
    has_left, sent = Stop(), Result("", [])
    leaving = asyncio.ensure_future(receive())  # after the body, only a disconnect can arrive
    leaving.add_done_callback(lambda _: has_left.set())
    job = service.uploads.run(_Job(service, upload, report if has_deltas else None).run, has_left)
    job.add_done_callback(lambda _: results.put_nowait(None))
    try:
        while (so_far := await results.get()) is not None:
            if so_far.text != sent.text:
                words = so_far.words[len(sent.words) :] * upload.wants_log_probs
                await events.send(delta_event(so_far.text[len(sent.text) :], words))
                sent = so_far
        transcript = job.result()
    finally:
        leaving.cancel()  # This stops the job, which must have ended before its file is closed.
        await asyncio.gather(job, return_exceptions=True)
    if upload.response_format in PLAIN_FORMATS:  # their bodies have no place for warnings
        for warning in transcript.warnings:
            service.log.warn("request", f"For an upload: {warning}")
    return transcript


class _Job:
    """Decodes an upload, and gives `report` the result so far after each final."""

    def __init__(
        self, service: Service, upload: Upload, report: Callable[[Result], None] | None
    ) -> None:
        self._service, self._upload, self._report = service, upload, report
        self._finals: list[Result] = []
        self._seconds = self._heard_seconds = 0.0  # A gap in the file is hardly heard.

    def run(self, has_left: Stop) -> Transcript:
        upload = self._upload
        with collecting_warnings() as warnings:
            choice = choose(self._service, upload.hints, upload.options, live=False)
            if upload.names_speakers:
                warn("known_speaker_names is ignored. Speakers are lettered in order of speech.")
            with has_left.heeded():
                try:
                    self._decode(choice)
                except OtherLanguageError:
                    assert choice.corrected
                    self._decode(choice := choice.corrected())
        self._service.metrics.audio_seconds.labels("upload").inc(self._heard_seconds)
        result, languages = joined(self._finals, choice.setup), [x.language for x in self._finals]
        language = "en" if upload.options["translate"] else choice.language_of(result)
        seconds = round(self._seconds, 3)
        return Transcript(upload, result, seconds, language, languages, [*dict.fromkeys(warnings)])

    def _decode(self, choice: Choice) -> None:
        """Decode what follows the finals so far. With speakers, all finals come at the end."""
        ends = (final.words[-1].end for final in self._finals if final.words)
        blocks = self._blocks(round(max(ends, default=0) * SAMPLE_RATE))
        with closing(self._service.turns.taking(blocks)) as in_turns:
            for final in choice.engine.finals(in_turns, choice.setup):
                self._finals.append(choice.with_language(final))
                if self._report:
                    self._report(joined(self._finals, choice.setup))

    def _blocks(self, start: int) -> Iterator[Floats]:
        """Yield the upload's audio, with a gap in place of the samples before `start`."""
        self._upload.file.seek(0)
        self._seconds = self._heard_seconds = 0.0
        if start:
            yield gap(start)
        for block in decode_audio(self._upload.file, "The upload", self._upload.part):
            self._seconds += (length := len(block) / SAMPLE_RATE)
            self._heard_seconds += (
                min(length, GAP_WORK_SECONDS) if is_gap(block) else block.size / SAMPLE_RATE
            )
            if self._heard_seconds > MAX_AUDIO_HOURS * 3600:
                raise HTTPException(413, f"The audio is over the limit of {MAX_AUDIO_HOURS} hours.")
            if len(block) > start:
                yield block[start:]
            start = max(start - len(block), 0)
