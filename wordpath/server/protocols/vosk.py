"""The websocket transport of Vosk's protocol, which reads ahead of the decoding, within limits.

A client's pings travel behind its audio. If the socket were read only as fast as the audio is
decoded, a client that sends a long recording at once would get no pong, and would hang up.
"""

import asyncio
import json
import struct
from contextlib import closing, suppress
from tempfile import SpooledTemporaryFile
from typing import Any

from starlette.websockets import WebSocket, WebSocketDisconnect

from wordpath.base.errors import WordpathError
from wordpath.base.stopping import Stop, StoppedError
from wordpath.compat.vosk.session import Reply, Session
from wordpath.server.service import FullError, Service
from wordpath.server.settings import DRAIN_SECONDS

_HEADER = struct.Struct("<?I")  # whether a message is text, and its length in bytes
_MOST_BYTES_IN_MEMORY = 1 << 20
_DRAIN_GAP_SECONDS = 0.015  # when the server stops, this gap means that nothing is on its way

_NORMAL, _GOING_AWAY, _POLICY_VIOLATION, _TRY_AGAIN_LATER = 1000, 1001, 1008, 1013
_MOST_REASON_BYTES = 120


class Backlog:
    """A queue of messages, which moves to a temporary file when it grows."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY)  # noqa: SIM115
        self._taken = 0
        self.size = 0  # the bytes that were put since it was last empty

    def put(self, message: str | bytes) -> None:
        data = message.encode() if isinstance(message, str) else message
        self._file.seek(self.size)
        self.size += self._file.write(_HEADER.pack(isinstance(message, str), len(data)) + data)

    def take(self) -> str | bytes:
        self._file.seek(self._taken)
        is_text, length = _HEADER.unpack(self._file.read(_HEADER.size))
        data = self._file.read(length)
        self._taken = self._file.tell()
        if self._taken == self.size:
            self._taken = self.size = 0
            self._file.truncate(0)
        return data.decode() if is_text else data

    def close(self) -> None:
        with suppress(OSError):  # it flushes, and the disk may be full
            self._file.close()


class Inbox:
    """Receives a client's messages, subject to the idle limit and to the server's shutdown."""

    def __init__(self, service: Service, socket: WebSocket) -> None:
        self._socket, self._settings = socket, service.settings
        self._backlog, self.has_left = Backlog(), Stop()
        self._has_message, self._has_room = asyncio.Event(), asyncio.Event()
        self._reading = asyncio.ensure_future(self._read())
        self._stopping = asyncio.ensure_future(service.stopping.wait())
        self._deadline: float | None = None

    async def next(self) -> str | bytes | None:
        """Return the next message, or raise WebSocketDisconnect if the client has left.

        Return None if the client is idle, or if the server is stopping and either no message is
        waiting or the time for draining them has run out.
        """
        now = asyncio.get_running_loop().time
        await self._wait(self._settings.idle_seconds, self._stopping)
        if self._stopping.done():
            self._deadline = self._deadline or now() + DRAIN_SECONDS
            await self._wait(_DRAIN_GAP_SECONDS)
        if self._reading.done():
            # The exception must be a new one. One that the task holds would make a cycle with the
            # callers' frames, which would keep the client's stream in memory.
            fault = self._reading.result()
            raise _cannot_keep(fault) if fault else WebSocketDisconnect()
        if not self._backlog.size or (self._deadline and now() > self._deadline):
            return None
        try:
            message = self._backlog.take()
        except OSError as error:
            raise _cannot_keep(error) from None
        if not self._backlog.size:
            self._has_message.clear()
            self._has_room.set()
        return message

    def close(self) -> None:
        self._reading.cancel()
        self._stopping.cancel()
        self._backlog.close()

    async def _wait(self, seconds: float, *others: "asyncio.Future[Any]") -> None:
        """Wait until there is a message, the reading ends, or one of `others` is done."""
        if not self._backlog.size:
            arrival = asyncio.ensure_future(self._has_message.wait())
            ends: list[asyncio.Future[Any]] = [arrival, self._reading, *others]
            await asyncio.wait(ends, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
            arrival.cancel()

    async def _read(self) -> OSError | None:
        """Put messages in the backlog until the client leaves, or return the backlog's fault."""
        while (message := await self._socket.receive())["type"] == "websocket.receive":
            text = message.get("text")
            try:
                self._backlog.put(message["bytes"] if text is None else text)
            except OSError as error:
                return error
            self._has_message.set()
            if self._backlog.size > self._settings.max_upload_megabytes << 20:
                self._has_room.clear()
                await self._has_room.wait()
        self.has_left.set()
        return None


def _cannot_keep(error: OSError) -> WordpathError:
    return WordpathError(f"The server cannot keep the audio: {error.strerror}.")


async def serve_stream(service: Service, socket: WebSocket) -> None:
    """Serve one websocket client, and then close the connection with a code and a reason."""
    with suppress(WebSocketDisconnect):
        await socket.accept()
        try:
            with service.streams.place(), closing(Inbox(service, socket)) as inbox:
                code, reason = await _converse(service, socket, inbox)
        except FullError as error:
            code, reason = _TRY_AGAIN_LATER, str(error)
        shortened = reason.encode(errors="replace")[:_MOST_REASON_BYTES].decode(errors="ignore")
        await _send(socket, type="websocket.close", code=code, reason=shortened)


async def _converse(service: Service, socket: WebSocket, inbox: Inbox) -> tuple[int, str]:
    """Answer the client's messages until the stream ends. Return the close code and reason."""
    run = service.streams.run

    async def send(reply: Reply | None) -> None:
        if reply is not None:
            await _send(socket, type="websocket.send", text=json.dumps(reply))

    def answer(message: str | bytes) -> Reply | None:
        seconds_before = session.audio_seconds
        with inbox.has_left.heeded():
            reply = session.answer(message)
        service.metrics.audio_seconds.labels("stream").inc(session.audio_seconds - seconds_before)
        return reply

    session = Session(service.engine, service.prepare, service.settings.sample_rate)
    try:
        while (message := await inbox.next()) is not None:
            with service.metrics.reply_seconds.time():
                await send(await run(answer, message))
            if session.is_over:
                return _NORMAL, ""
        await send(await run(session.finish))
    except StoppedError:
        raise WebSocketDisconnect from None
    except WordpathError as error:
        service.metrics.errors.labels("stream").inc()
        await send({"error": str(error)})
        return _POLICY_VIOLATION, str(error)
    if service.stopping.is_set():
        return _GOING_AWAY, "The server is stopping."
    return _POLICY_VIOLATION, f"Nothing came for {service.settings.idle_seconds:g} s."


async def _send(socket: WebSocket, **message: object) -> None:
    try:
        await socket.send(message)
    except RuntimeError:  # uvicorn has just closed the socket, as it does for a malformed frame
        raise WebSocketDisconnect from None
