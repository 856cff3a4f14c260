"""The websocket transport of Vosk's protocol, with the limits on idle time and on capacity."""

import asyncio
import json
from contextlib import suppress

from starlette.types import Message
from starlette.websockets import WebSocket, WebSocketDisconnect

from wordpath.base.errors import WordpathError
from wordpath.compat.vosk_session import Reply, Session
from wordpath.server.service import FullError, Service

_NORMAL, _GOING_AWAY, _POLICY_VIOLATION, _TRY_AGAIN_LATER = 1000, 1001, 1008, 1013
_MOST_REASON_BYTES = 120
# When the server stops, frames that have arrived are still decoded.
_DRAIN_SECONDS, _DRAIN_GAP_SECONDS = 10.0, 0.015


async def serve_stream(service: Service, socket: WebSocket) -> None:
    """Serve one websocket client, and then close the connection with a code and a reason."""
    with suppress(WebSocketDisconnect, TimeoutError):  # the client left, or stopped reading
        await socket.accept()
        try:
            with service.streams.place():
                code, reason = await _converse(service, socket)
        except FullError as error:
            code, reason = _TRY_AGAIN_LATER, str(error)
        shortened = reason.encode(errors="replace")[:_MOST_REASON_BYTES]
        await socket.close(code, shortened.decode(errors="ignore"))


async def _converse(service: Service, socket: WebSocket) -> tuple[int, str]:
    """Answer the client's messages until the stream ends. Return the close code and reason."""
    run, idle_seconds = service.streams.run, service.settings.idle_seconds

    async def send(reply: Reply | None) -> None:
        if reply is not None:
            await asyncio.wait_for(socket.send_text(json.dumps(reply)), idle_seconds)

    def answer(message: str | bytes) -> Reply | None:
        seconds_before = session.audio_seconds
        reply = session.answer(message)
        service.metrics.audio_seconds.labels("stream").inc(session.audio_seconds - seconds_before)
        return reply

    session = Session(service.engine, service.prepare, service.settings.sample_rate)
    inbox = _Inbox(service, socket)
    try:
        while message := await inbox.next():
            if message["type"] == "websocket.disconnect":
                raise WebSocketDisconnect
            with service.metrics.reply_seconds.time():
                text = message.get("text")
                await send(await run(answer, message["bytes"] if text is None else text))
            if session.is_over:
                return _NORMAL, ""
        await send(await run(session.finish))
    except WordpathError as error:
        service.metrics.errors.labels("stream").inc()
        await send({"error": str(error)})
        return _POLICY_VIOLATION, str(error)
    finally:
        inbox.close()
    if service.stopping.is_set():
        return _GOING_AWAY, "The server is stopping."
    return _POLICY_VIOLATION, f"Nothing came for {idle_seconds:g} s."


class _Inbox:
    """Receives a client's messages, subject to the idle limit and to the server's shutdown."""

    def __init__(self, service: Service, socket: WebSocket) -> None:
        self._socket, self._idle_seconds = socket, service.settings.idle_seconds
        self._stopping = asyncio.ensure_future(service.stopping.wait())
        self._deadline: float | None = None

    async def next(self) -> Message | None:
        """Return the next message.

        Return None if the client is idle, or if the server is stopping and either no message is
        waiting or the time for draining them has run out.
        """
        now = asyncio.get_running_loop().time
        receiving = asyncio.ensure_future(self._socket.receive())
        either = [receiving, self._stopping]
        await asyncio.wait(either, timeout=self._idle_seconds, return_when=asyncio.FIRST_COMPLETED)
        if self._stopping.done():
            self._deadline = self._deadline or now() + _DRAIN_SECONDS
            await asyncio.wait([receiving], timeout=_DRAIN_GAP_SECONDS)
        if receiving.cancel() or (self._deadline and now() > self._deadline):
            return None
        return receiving.result()

    def close(self) -> None:
        self._stopping.cancel()
