"""The server's routes, and its start-up and graceful shutdown."""

import asyncio
import signal
import socket
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path

import uvicorn
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route, WebSocketRoute
from starlette.websockets import WebSocket

from wordpath.base.errors import WordpathError
from wordpath.server.access import refusal
from wordpath.server.protocols.openai import error_response, transcriptions
from wordpath.server.protocols.vosk import serve_stream
from wordpath.server.service import Service
from wordpath.server.settings import MAX_FRAME_BYTES, ServerSettings

Endpoint = Callable[[Request], Awaitable[Response]]

_PAGE_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; media-src blob:; img-src data:; "
    "frame-ancestors 'none'",
    "Cache-Control": "no-cache",
}
_STOP_SECONDS = 30


def listening_socket(settings: ServerSettings) -> socket.socket:
    """Return a socket that listens on the configured host and port."""
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family)
    except (OSError, UnicodeError) as error:
        raise WordpathError(
            f"Cannot listen on {settings.host}, port {settings.port}: {error}. Choose another "
            "--host or --port."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # its connections inherit it
    return listener


def run(service: Service, listener: socket.socket) -> None:
    """Serve clients on `listener` until SIGINT or SIGTERM arrives."""
    config = uvicorn.Config(
        _application(service),
        ws="websockets-sansio",
        ws_max_size=MAX_FRAME_BYTES,
        ws_per_message_deflate=False,
        ws_ping_interval=None,  # pongs queue behind audio; the idle limit finds dead clients
        lifespan="off",
        log_level="warning",
        timeout_graceful_shutdown=_STOP_SECONDS,
    )
    server = _Server(config, service)
    for number in (signal.SIGINT, signal.SIGTERM):  # uvicorn raises them again when it has stopped
        signal.signal(number, lambda *_: setattr(server, "should_exit", True))
    server.run([listener])


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, service: Service) -> None:
        super().__init__(config)
        self._service = service

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Let open streams send their last finals before uvicorn closes their websockets."""
        for server in self.servers:
            server.close()
        self._service.stopping.set()
        for _ in range(20 * _STOP_SECONDS):
            await asyncio.sleep(0.05)
            if self.force_exit or not self._service.streams.active:
                break
        await super().shutdown(sockets)


def _application(service: Service) -> Starlette:
    settings = service.settings

    def guarded(endpoint: Endpoint) -> Endpoint:
        async def checked(request: Request) -> Response:
            refused = refusal(request, settings)
            return error_response(*refused) if refused else await endpoint(request)

        return checked

    async def stream(websocket: WebSocket) -> None:
        await (
            websocket.close() if refusal(websocket, settings) else serve_stream(service, websocket)
        )

    async def health(_: Request) -> Response:
        counts = {"streams": service.streams.active, "max_streams": service.streams.most}
        return JSONResponse({"status": "ok", **counts, "needs_key": bool(settings.api_key)})

    async def metrics(_: Request) -> Response:
        return Response(generate_latest(service.metrics.registry), media_type=CONTENT_TYPE_LATEST)

    upload = guarded(partial(transcriptions, service))
    routes = [
        WebSocketRoute("/", stream),
        Route("/v1/audio/transcriptions", upload, methods=["POST"]),
        Route("/health", health),
        Route("/metrics", guarded(metrics)),
        *map(_page_route, Path(__file__).with_name("page").glob("[!.]*")),
    ]
    cors = Middleware(
        CORSMiddleware, allow_origins=settings.origins, allow_methods=["*"], allow_headers=["*"]
    )
    return Starlette(routes=routes, middleware=[cors])


def _page_route(file: Path) -> Route:
    content = file.read_bytes()

    async def endpoint(_: Request) -> Response:
        return Response(content, headers=_PAGE_HEADERS, media_type=_PAGE_TYPES[file.suffix])

    return Route("/" if file.name == "index.html" else f"/{file.name}", endpoint)
