"""The limits on TCP connections, which apply beneath every protocol.

A connection is either served or waiting. The lanes limit those that are served. A connection waits
before and between requests, while its client does not read, and while it closes. Waiting is limited
in time and in number.
"""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, cast

_MOST_UNSENT_BYTES = 16 << 20  # This is more than the largest response.

# Returns the bytes that tell a client, in its protocol, why its connection is being closed.
Farewell = Callable[[str], bytes]


class WaitingRoom:
    """The connections that wait, each with the timer that will drop it.

    When the room is full the longest waiter is dropped, so silent clients cannot keep others out.
    """

    def __init__(self, most: int, seconds: float) -> None:
        self._most, self._seconds = most, seconds
        self._timers: dict[Connection, asyncio.TimerHandle] = {}  # the longest waiter is first
        self.is_stopping = False

    def enter(self, connection: "Connection") -> None:
        """Start a connection's wait, or start it afresh."""
        self.leave(connection)
        if len(self._timers) >= self._most:
            next(iter(self._timers)).drop(f"Over {self._most} connections have sent no request.")
        self._timers[connection] = asyncio.get_running_loop().call_later(
            self._seconds, connection.drop, f"No request came for {self._seconds:g} s."
        )

    def leave(self, connection: "Connection") -> None:
        if timer := self._timers.pop(connection, None):
            timer.cancel()

    def stop(self) -> None:
        """Stop waiting for clients to close their side, because the server is stopping."""
        self.is_stopping = True
        for connection in list(self._timers):
            if connection.is_closing:
                connection.close()


class Connection(asyncio.Protocol):
    """Stands between a socket and the `protocol` that speaks on it, and applies the limits."""

    protocol: asyncio.Protocol

    def __init__(self, room: WaitingRoom, farewell: Farewell) -> None:
        self._room = room
        self.farewell: Farewell | None = farewell
        self.is_closing = False
        self._requests = 0  # This counts the requests that are being served.
        self._is_unread = self._has_input_ended = self._is_protocol_told = self._is_lost = False

    @contextmanager
    def served(self) -> Iterator[None]:
        """Suspend the wait during the block, which must enforce limits of its own."""
        self._requests += 1
        self.restart_wait()
        try:
            yield
        finally:
            self._requests -= 1
            self.restart_wait()

    def restart_wait(self) -> None:
        """Give the connection its full time to wait, unless it is being served."""
        if self._is_lost or (self._requests and not (self._is_unread or self.is_closing)):
            self._room.leave(self)
        else:
            self._room.enter(self)

    def drop(self, reason: str) -> None:
        """Close the connection at once, and tell the client why if the protocol can."""
        if self.farewell and not self.is_closing:
            self._socket.write(self.farewell(reason))
        self.is_closing = self._is_lost = True
        self._room.leave(self)
        self._socket.abort()

    def close(self) -> None:
        """End the output, and discard input until the client closes its side too.

        To close a socket with unread input resets the connection. A client that is still sending
        would then lose the last message, which says what it did wrong.
        """
        was_closing, self.is_closing = self.is_closing, True
        if self._has_input_ended or self._room.is_stopping:
            self._socket.close()
        elif not (was_closing or self._socket.is_closing()):
            with suppress(OSError):  # the client has reset the connection
                self._socket.write_eof()
            self._socket.resume_reading()
            asyncio.get_running_loop().call_soon(self._tell_protocol, None)
        self.restart_wait()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._socket = cast(asyncio.Transport, transport)
        self.restart_wait()
        self.protocol.connection_made(cast(asyncio.Transport, _Transport(self, self._socket)))

    def data_received(self, data: bytes) -> None:
        if self._socket.get_write_buffer_size() > _MOST_UNSENT_BYTES:
            self.drop("The client does not read its replies.")
            return
        # Before a request is whole its bytes earn no more time, or a trickle could wait for ever.
        if self._requests or self.is_closing:
            self.restart_wait()
        if not self.is_closing:
            self.protocol.data_received(data)

    def eof_received(self) -> bool | None:
        self._has_input_ended = True
        return not self.is_closing and self.protocol.eof_received()

    def pause_writing(self) -> None:
        self._is_unread = True
        self.restart_wait()
        self.protocol.pause_writing()

    def resume_writing(self) -> None:
        self._is_unread = False
        self.restart_wait()
        if not self._is_protocol_told:
            self.protocol.resume_writing()

    def connection_lost(self, exc: Exception | None) -> None:
        self.is_closing = self._is_lost = True
        self._room.leave(self)
        self._tell_protocol(exc)

    def _tell_protocol(self, error: Exception | None) -> None:
        if not self._is_protocol_told:
            self._is_protocol_told = True
            self.protocol.connection_lost(error)


class _Transport:
    """The socket as a protocol sees it. Closing it, or changing protocol, keeps the limits."""

    def __init__(self, connection: Connection, socket: asyncio.Transport) -> None:
        self._connection, self._socket = connection, socket

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)

    def set_protocol(self, protocol: asyncio.Protocol) -> None:
        self._connection.protocol = protocol

    def write(self, data: bytes) -> None:
        if not self.is_closing():
            self._socket.write(data)

    def pause_reading(self) -> None:
        if not self.is_closing():
            self._socket.pause_reading()

    def is_closing(self) -> bool:
        return self._connection.is_closing or self._socket.is_closing()

    def close(self) -> None:
        self._connection.close()
