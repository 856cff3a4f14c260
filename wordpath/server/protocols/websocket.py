"""The transport of the protocols on websockets, which reads ahead of the decoding, within limits.

A client's pings travel behind its audio. If the socket were read only as fast as the audio is
decoded, a client that sends a long recording at once would get no pong, and would hang up.
"""

import asyncio
import struct
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from tempfile import SpooledTemporaryFile
from typing import Any, NamedTuple, Protocol

from starlette.websockets import WebSocket, WebSocketDisconnect

from wordpath.base.errors import WordpathError, collecting_warnings
from wordpath.base.stopping import Stop, StoppedError
from wordpath.server.service import FullError, Service
from wordpath.server.settings import DRAIN_SECONDS

_HEADER = struct.Struct("<?I")  # whether a message is text, and its length in bytes
_MOST_BYTES_IN_MEMORY = 1 << 20
_DRAIN_GAP_SECONDS = 0.015  # when the server stops, this gap means that nothing is on its way

_CLOSE_CODES = {"": 1000, "stopping": 1001, "fault": 1008, "idle": 1008, "busy": 1013}
_MOST_REASON_BYTES = 120


class Ending(NamedTuple):
    """Why the server closes a websocket."""

    kind: str = ""  # This is a key of `_CLOSE_CODES`. It is empty if the client asked for the end.
    reason: str = ""


class Dialogue(Protocol):
    """One client's conversation in some protocol. Each method returns the texts to send.

    `answer` and `finish` run on a worker thread, and may raise WordpathError to end it.
    """

    @property
    def subprotocol(self) -> str | None:
        """The name with which to answer a client that offers it in its handshake."""

    @property
    def audio_seconds(self) -> float:
        """The length of all the audio that the client has sent."""

    @property
    def is_over(self) -> bool:
        """Whether the client has asked for the end."""

    def greeting(self) -> list[str]:
        """Begin, before the client has said anything."""

    def answer(self, message: str | bytes, is_behind: bool) -> list[str]:
        """Take a message. If the server `is_behind`, the next one is already waiting."""

    def finish(self) -> list[str]:
        """Give up the words that remain, because the server is about to close."""

    def farewell(self, ending: Ending) -> list[str]:
        """Say why the server closes, though the client has not asked for that."""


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

    @property
    def has_more(self) -> bool:
        return bool(self._backlog.size)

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


async def serve_stream(service: Service, socket: WebSocket, dialogue: Dialogue) -> None:
    """Serve one websocket client, and then close the connection with a code and a reason."""
    with suppress(WebSocketDisconnect):
        offered = socket.scope.get("subprotocols", ())
        await socket.accept(dialogue.subprotocol if dialogue.subprotocol in offered else None)
        try:
            with service.streams.place(), closing(Inbox(service, socket)) as inbox:
                ending = await _converse(service, socket, inbox, dialogue)
        except FullError as error:
            ending = Ending("busy", str(error))
        await _send_texts(socket, dialogue.farewell(ending) if ending.kind else [])
        reason = ending.reason.encode(errors="replace")[:_MOST_REASON_BYTES].decode(errors="ignore")
        await _send(socket, type="websocket.close", code=_CLOSE_CODES[ending.kind], reason=reason)


async def _converse(
    service: Service, socket: WebSocket, inbox: Inbox, dialogue: Dialogue
) -> Ending:
    """Answer the client's messages until the stream ends."""

    def work(step: Callable[[], list[str]]) -> tuple[list[str], list[str]]:
        seconds_before = dialogue.audio_seconds
        with collecting_warnings() as warnings, inbox.has_left.heeded():
            texts = step()
        service.metrics.audio_seconds.labels("stream").inc(dialogue.audio_seconds - seconds_before)
        return texts, warnings

    async def reply(step: Callable[[], list[str]]) -> None:
        texts, warnings = await service.streams.run(work, step)
        for warning in warnings:  # The protocol had no place for these.
            service.log.warn("request", f"For a stream: {warning}")
        await _send_texts(socket, texts)

    try:
        await _send_texts(socket, dialogue.greeting())
        while (message := await inbox.next()) is not None:
            with service.metrics.reply_seconds.time():
                await reply(partial(dialogue.answer, message, inbox.has_more))
            if dialogue.is_over:
                return Ending()
        await reply(dialogue.finish)
    except StoppedError:
        raise WebSocketDisconnect from None
    except WordpathError as error:
        service.metrics.errors.labels("stream").inc()
        return Ending("fault", str(error))
    if service.stopping.is_set():
        return Ending("stopping", "The server is stopping.")
    return Ending("idle", f"Nothing came for {service.settings.idle_seconds:g} s.")


async def _send_texts(socket: WebSocket, texts: list[str]) -> None:
    for text in texts:
        # A lone surrogate from a client can only be inside a string, where this is its JSON escape.
        safe = text.encode(errors="backslashreplace").decode()
        await _send(socket, type="websocket.send", text=safe)


async def _send(socket: WebSocket, **message: object) -> None:
    try:
        await socket.send(message)
    except RuntimeError:  # uvicorn has just closed the socket, as it does for a malformed frame
        raise WebSocketDisconnect from None
