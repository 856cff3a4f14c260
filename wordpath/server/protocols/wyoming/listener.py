"""The Wyoming port: what it offers, its conversation with each client, and their transcripts."""

import asyncio
import socket
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from wyoming.asr import Transcribe, Transcript, TranscriptChunk, TranscriptStart, TranscriptStop
from wyoming.audio import AudioChunk, AudioFormat, AudioStart, AudioStop
from wyoming.error import Error
from wyoming.event import Event, Eventable
from wyoming.info import AsrModel, AsrProgram, Attribution, Describe, Info
from wyoming.ping import Ping, Pong

from wordpath import __version__
from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.base.errors import InputError, WordpathError, collecting_warnings
from wordpath.base.stopping import Stop, StoppedError
from wordpath.decoder.results import joined
from wordpath.engine.engine import Engine
from wordpath.result import Result
from wordpath.server.connections import Connection
from wordpath.server.hints import Hints, choose
from wordpath.server.protocols.wyoming.events import (
    EventReader,
    PcmConverter,
    audio_format,
    encoded,
)
from wordpath.server.service import FullError, Service
from wordpath.server.settings import DRAIN_SECONDS, MAX_AUDIO_HOURS
from wordpath.stream.endpoints import EndpointRule, Endpoints
from wordpath.text.languages import SCRIPT_TAGS

Chunk = tuple[AudioFormat, bytes]

# A grammar's sentence cannot continue across an endpoint, and "turn on the light" is complete even
# if "in the hall" follows. So the pause must be longer than any that Home Assistant waits for.
_GRAMMAR_ENDPOINTS = Endpoints([EndpointRule(2.0)])
# A partial that is being made when the audio stops delays the transcript. So partials start only
# when the audio is longer than a command, and pause while decoding is behind.
_COMMAND_SECONDS, _BEHIND_SECONDS = 6.0, 1.0

Value = TypeVar("Value")

_READ_BYTES = 1 << 18


class Request(NamedTuple):
    """What a `transcribe` event asks for."""

    languages: Sequence[str] = ()
    keywords: Sequence[str] = ()

    @classmethod
    def of(cls, data: dict[str, Any]) -> "Request":
        language = data.get("language") or ""
        if not isinstance(language, str):
            raise InputError("`language` must be a string, such as en.")
        keywords = []
        for name in ("transcript_names", "transcript_terms"):
            entries = data.get(name) or []
            if not (isinstance(entries, list) and all(isinstance(x, str) for x in entries)):
                raise InputError(f"`{name}` must be a list of strings.")
            # A lone surrogate could not be sent back in a transcript.
            keywords += [x.encode(errors="ignore").decode() for x in entries]
        return cls([language], keywords)


class Transcription:
    """One stream of audio and its text. Its methods block, so call them on a worker thread."""

    def __init__(self, service: Service, request: Request, form: AudioFormat) -> None:
        # A client sends its names unasked, so they do not replace the operator's own choice.
        has_own = service.settings.hotwords or service.settings.grammar
        hints = Hints(
            request.languages, () if has_own else request.keywords, detects_language=False
        )
        options = {"written": service.engine.settings.written}
        self._choice = choose(service, hints, options, live=True)
        engine, self._setup, _ = self._choice
        endpoints = _GRAMMAR_ENDPOINTS if self._setup.graph.is_closed_grammar else None
        self._stream = engine.stream(self._setup, SAMPLE_RATE, endpoints)
        self._converter = PcmConverter(form)
        self._audio_seconds = service.metrics.audio_seconds.labels("stream")
        self._samples = 0
        self._finals: list[Result] = []
        self.text = ""  # This is the text so far, including any partial.

    def accept(self, chunks: Sequence[Chunk]) -> None:
        """Decode chunks. Taking them together saves the work at pauses that are already over."""
        samples = np.concatenate([self._converter.convert(*chunk) for chunk in chunks])
        is_long = self._samples > _COMMAND_SECONDS * SAMPLE_RATE
        is_behind = len(samples) > _BEHIND_SECONDS * SAMPLE_RATE
        self._accept(samples, self._stream.partials_are_free or (is_long and not is_behind))

    def finish(self, chunks: Sequence[Chunk]) -> Transcript:
        """End the audio with these chunks, and return its transcript."""
        blocks = [self._converter.convert(*chunk) for chunk in chunks]
        self._accept(np.concatenate([*blocks, self._converter.flush()]), makes_partials=False)
        self._finals += self._stream.finish()
        result = joined(self._finals, self._setup)
        return Transcript(result.text, language=self._choice.language_of(result))

    def _accept(self, samples: Floats, makes_partials: bool) -> None:
        self._samples += len(samples)
        if self._samples > MAX_AUDIO_HOURS * 3600 * SAMPLE_RATE:
            raise InputError(
                f"The audio is over the limit of {MAX_AUDIO_HOURS} hours. Send `audio-stop` sooner."
            )
        self._audio_seconds.inc(len(samples) / SAMPLE_RATE)
        if results := self._stream.accept(samples, makes_partials):
            self._finals += [x for x in results if x.is_final]
            partials = [x for x in results if x.words and not x.is_final]
            self.text = joined(self._finals + partials, self._setup).text


def error_event(text: str, code: str = "idle") -> bytes:
    return encoded(Error(text, code))


class Client:
    """Answers one connection's events. It holds a stream's place only while audio is arriving."""

    def __init__(
        self, service: Service, info: bytes, connection: Connection, writer: asyncio.StreamWriter
    ) -> None:
        self._service, self._info = service, info
        self._connection, self._writer = connection, writer
        self._request = Request()
        self._place, self._has_left = ExitStack(), Stop()
        self.transcription: Transcription | None = None
        self._chunks: list[Chunk] = []  # These have yet to be decoded.
        self._streamed: str | None = None  # the text of the last `transcript-chunk`

    async def serve(self, reader: asyncio.StreamReader) -> None:
        """Answer events until the client leaves or an error ends the connection."""
        leaving = asyncio.ensure_future(self._stop_when_closed())
        try:
            with self._place:
                await self._converse(reader)
        except FullError as error:
            self.fail(str(error), "busy")
        except TimeoutError:
            self.fail(f"Nothing came for {self._service.settings.idle_seconds:g} s.", "idle")
        except (OSError, StoppedError):
            pass  # the client has left
        except WordpathError as error:
            self._service.metrics.errors.labels("stream").inc()
            self.fail(str(error), "bad-request")
        finally:
            self.transcription = None
            self._writer.close()
            leaving.cancel()

    async def _stop_when_closed(self) -> None:
        with suppress(OSError):
            await self._writer.wait_closed()
        self._has_left.set()

    def fail(self, text: str, code: str) -> None:
        """Send an error and close, which is how Home Assistant learns that no transcript comes.

        The words so far are not sent as a transcript, because half a command must not be obeyed.
        """
        if self.transcription or code != "stopping":
            self._service.log.warn("wyoming", f"A Wyoming client got this error: {text}")
        self._writer.write(error_event(text, code))
        self._writer.close()

    async def _converse(self, reader: asyncio.StreamReader) -> None:
        events, now = EventReader(), asyncio.get_running_loop().time
        heard = now()  # when the last whole event had been dealt with
        while not self._writer.is_closing():
            # Without a transcription the connection is waiting, and has a timer already.
            deadline = heard + self._service.settings.idle_seconds if self.transcription else None
            async with asyncio.timeout_at(deadline):
                if not (data := await reader.read(_READ_BYTES)):
                    return
            has_events = False
            for event in events.feed(data):
                has_events = True
                await self._answer(event)
            if has_events:
                await self._decode()
                self._connection.restart_wait()
                heard = now()

    async def _answer(self, event: Event) -> None:
        """Act on an event. As the protocol asks, one of an unknown type is ignored."""
        if AudioChunk.is_type(event.type):
            form = audio_format(event.data)
            if not self.transcription:
                await self._start(form)
            self._chunks.append((form, event.payload or b""))
            return
        if AudioStart.is_type(event.type):
            await self._start(audio_format(event.data))
        elif AudioStop.is_type(event.type):
            await self._stop()
        elif Transcribe.is_type(event.type):
            self._request = Request.of(event.data)
        elif Describe.is_type(event.type):
            self._writer.write(self._info)
            await self._writer.drain()
        elif Ping.is_type(event.type):
            text = event.data.get("text")
            self._send(Pong(text.encode(errors="replace").decode() if type(text) is str else None))
            await self._writer.drain()
        await asyncio.sleep(0)  # a flood of events must not hold up other clients

    async def _start(self, form: AudioFormat) -> None:
        """Begin a transcription. One that was not stopped is abandoned."""
        self._end()
        self._place.enter_context(self._service.streams.place())
        self._place.enter_context(self._connection.served())
        self.transcription = await self._run(Transcription, self._service, self._request, form)
        self._send(TranscriptStart())

    async def _decode(self) -> None:
        if not (self.transcription and self._chunks):
            return
        chunks, self._chunks = self._chunks, []
        await self._run(self.transcription.accept, chunks)
        # Each chunk of text replaces the last, so a client that is not reading can do without it.
        if self.transcription.text and not self._writer.transport.get_write_buffer_size():
            self._stream_text(self.transcription.text)

    async def _stop(self) -> None:
        if transcription := self.transcription:
            transcript = await self._run(transcription.finish, self._chunks)
            self._stream_text(transcript.text)
            self._send(transcript)
            self._send(TranscriptStop())
        else:
            self._send(Transcript(""))
        self._end()
        self._request = Request()
        await self._writer.drain()

    def _end(self) -> None:
        self.transcription, self._chunks, self._streamed = None, [], None
        self._place.close()

    def _stream_text(self, text: str) -> None:
        if text != self._streamed:
            self._streamed = text
            self._send(TranscriptChunk(text))

    def _send(self, message: Eventable) -> None:
        self._writer.write(encoded(message))

    async def _run(self, function: Callable[..., Value], *arguments: object) -> Value:
        """Run a function on a stream's thread. Wyoming has no warnings, so they go to the log."""

        def collected() -> tuple[Value, list[str]]:
            with collecting_warnings() as warnings, self._has_left.heeded():
                return function(*arguments), warnings

        if self._writer.is_closing():
            raise ConnectionResetError
        value, warnings = await self._service.streams.run(collected)
        for warning in warnings:
            self._service.log.warn("request", f"For a Wyoming client: {warning}")
        return value


class WyomingListener:
    """Serves the clients of the Wyoming port."""

    def __init__(self, service: Service, listener: socket.socket) -> None:
        self.socket = listener
        self._service, self._info = service, encoded(_info(service.engine))
        self._clients: set[Client] = set()

    def connection(self) -> Connection:
        """Return the asyncio protocol for a new client."""
        connection = Connection(self._service.waiting, error_event)
        serve = partial(self._serve, connection)
        connection.protocol = asyncio.StreamReaderProtocol(asyncio.StreamReader(), serve)
        return connection

    async def stop(self, is_urgent: Callable[[], bool]) -> None:
        """Give the commands that are being spoken time to end, and then close every connection."""
        for _ in range(round(20 * DRAIN_SECONDS)):
            if is_urgent() or not any(client.transcription for client in self._clients):
                break
            await asyncio.sleep(0.05)
        for client in list(self._clients):
            client.fail("The server is stopping.", "stopping")

    async def _serve(
        self, connection: Connection, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self._clients.add(client := Client(self._service, self._info, connection, writer))
        try:
            await client.serve(reader)
        finally:
            self._clients.remove(client)


def _info(engine: Engine) -> Info:
    """Return the answer to `describe`."""
    facts = "wordpath", Attribution("wordpath", ""), True, "Speech recognition", __version__
    # Home Assistant offers a service only for the languages that it lists. If the model's language
    # is unknown, all are listed, and the user picks the right one.
    model = AsrModel(*facts, languages=_tags(engine) or _all_languages())
    return Info(asr=[AsrProgram(*facts, models=[model], supports_transcript_streaming=True)])


def _tags(engine: Engine) -> list[str]:
    """Home Assistant sends back a tag from this list, so each script needs one of its own."""
    codes = engine.languages
    scripts = [x for code in codes if engine.chooses_language for x in SCRIPT_TAGS.get(code, ())]
    return [*codes, *scripts]


def _all_languages() -> list[str]:
    from iso639 import iter_langs

    return sorted(language.pt1 for language in iter_langs() if language.pt1)
