"""The server's ports, and its start-up and graceful shutdown."""

import asyncio
import logging
import signal
import socket
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol, cast

import uvicorn
from starlette.types import ASGIApp, Receive, Scope, Send
from uvicorn.protocols.http.h11_impl import H11Protocol

from wordpath.base.errors import WordpathError
from wordpath.server.connections import Connection
from wordpath.server.protocols.web import application
from wordpath.server.service import Service
from wordpath.server.settings import MAX_FRAME_BYTES, UPLOAD_GRACE_SECONDS

_STOP_SECONDS = 30
# asyncio takes its `backlog` both for the length of the system's queue and for how many clients it
# accepts at a time. Those all wait until they are read, so they must be far fewer than may wait.
_ACCEPTED_AT_ONCE, _QUEUE_LENGTH = 32, 2048


class Listener(Protocol):
    """A protocol that is not HTTP, and so has a port of its own."""

    socket: socket.socket

    def connection(self) -> Connection:
        """Return the asyncio protocol for a new client."""

    async def stop(self, is_urgent: Callable[[], bool]) -> None:
        """Give clients a little time to finish, or none once `is_urgent`, and then close them."""


def listening_socket(host: str, port: int, option: str) -> socket.socket:
    """Return a socket that listens on a host and a port. `option` is what chose the port."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except (OSError, UnicodeError) as error:
        raise WordpathError(
            f"Cannot listen on {host}, port {port}: {error}. Choose another --host or {option}."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # its connections inherit it
    return listener


def run(service: Service, web: socket.socket, others: Sequence[Listener]) -> None:
    """Serve HTTP on `web`, and the other protocols, until SIGINT or SIGTERM arrives."""
    config = uvicorn.Config(
        partial(_serve_request, application(service)),
        interface="asgi3",
        http=cast(type[asyncio.Protocol], partial(_http_connection, service)),
        backlog=_ACCEPTED_AT_ONCE,
        ws="websockets-sansio",
        ws_max_size=MAX_FRAME_BYTES,
        ws_per_message_deflate=False,
        ws_ping_interval=None,  # pongs queue behind audio; the idle limit finds dead clients
        lifespan="off",
        log_level="warning",
        timeout_graceful_shutdown=_STOP_SECONDS,
    )
    for name in ("uvicorn.error", "python_multipart.multipart"):
        logging.getLogger(name).addFilter(service.log)
    server = _Server(config, service, others)
    for number in (signal.SIGINT, signal.SIGTERM):  # uvicorn raises them again when it has stopped
        signal.signal(number, lambda *_: setattr(server, "should_exit", True))
    server.run([web])


class _Server(uvicorn.Server):
    def __init__(
        self, config: uvicorn.Config, service: Service, others: Sequence[Listener]
    ) -> None:
        super().__init__(config)
        self._service, self._others = service, others

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        for other in self._others:
            server = await asyncio.get_running_loop().create_server(
                other.connection, sock=other.socket, backlog=_ACCEPTED_AT_ONCE
            )
            self.servers.append(server)
        for listener in [*(sockets or ()), *(other.socket for other in self._others)]:
            listener.listen(_QUEUE_LENGTH)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Let streams send their last finals, and uploads their answers, before uvicorn closes."""
        for server in self.servers:
            server.close()
        self._service.stopping.set()
        asyncio.get_running_loop().call_later(UPLOAD_GRACE_SECONDS, self._service.out_of_time.set)
        await asyncio.gather(*(other.stop(lambda: self.force_exit) for other in self._others))
        for _ in range(20 * _STOP_SECONDS):
            await asyncio.sleep(0.05)
            if self.force_exit:
                self._service.out_of_time.set()
            if not self._service.uploads.active and (
                self.force_exit or not self._service.streams.active
            ):
                break
        self._service.waiting.stop()
        await super().shutdown(sockets)


def _http_connection(service: Service, app_state: dict[str, Any], **arguments: Any) -> Connection:
    """Return the asyncio protocol for a new client. Its requests find it in their `state`."""
    connection = Connection(service.waiting, _request_timeout)
    connection.protocol = H11Protocol(app_state=app_state | {"connection": connection}, **arguments)
    return connection


async def _serve_request(app: ASGIApp, scope: Scope, receive: Receive, send: Send) -> None:
    connection: Connection = scope["state"]["connection"]
    connection.farewell = None  # from now on, it could land in the middle of a response
    with connection.served():
        await app(scope, receive, send)


def _request_timeout(reason: str) -> bytes:
    head = "HTTP/1.1 408 Request Timeout\r\nconnection: close\r\ncontent-type: text/plain"
    return f"{head}\r\ncontent-length: {len(reason)}\r\n\r\n{reason}".encode()
