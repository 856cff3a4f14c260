"""The routes of the HTTP port, behind the access check."""

from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import HTTPConnection, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocket

from wordpath.server.access import refusal
from wordpath.server.protocols.openai.replies import error_response
from wordpath.server.protocols.openai.routes import model, models, transcriptions
from wordpath.server.protocols.vosk import serve_stream
from wordpath.server.service import Service

Endpoint = Callable[[Request], Awaitable[ASGIApp]]

_PAGE = Path(__file__).parents[1] / "page"
_PAGE_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; media-src blob:; img-src data:; "
    "frame-ancestors 'none'",
    "Cache-Control": "no-cache",
}


def application(service: Service) -> ASGIApp:
    """Return the ASGI application. A websocket at any path speaks Vosk's protocol."""
    http = _http_application(service)

    async def route(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "websocket":
            await http(scope, receive, send)
        elif response := _refusing(service, socket := WebSocket(scope, receive, send)):
            del response.headers["content-length"]  # older versions of uvicorn add a second one
            await socket.send_denial_response(response)
        else:
            await serve_stream(service, socket)

    return route


def _refusing(service: Service, connection: HTTPConnection) -> Response | None:
    """Return the response that refuses a client, and log why. Return None if it is allowed."""
    if not (refused := refusal(connection, service.settings)):
        return None
    client = connection.client.host if connection.client else "A client"
    service.log.warn(f"refused {refused.status}", f"{client} was refused. {refused.reason}")
    return error_response(*refused)


def _http_application(service: Service) -> Starlette:
    settings = service.settings

    def guarded(endpoint: Endpoint) -> Endpoint:
        async def checked(request: Request) -> ASGIApp:
            return _refusing(service, request) or await endpoint(request)

        return checked

    async def health(_: Request) -> Response:
        counts = {"streams": service.streams.active, "max_streams": service.streams.most}
        return JSONResponse({"status": "ok", **counts, "needs_key": bool(settings.api_key)})

    async def metrics(_: Request) -> Response:
        return Response(generate_latest(service.metrics.registry), media_type=CONTENT_TYPE_LATEST)

    upload = guarded(partial(transcriptions, service))
    routes = [
        Route("/v1/audio/transcriptions", upload, methods=["POST"]),
        Route("/v1/models", guarded(models)),
        Route("/v1/models/{name:path}", guarded(model)),
        Route("/health", health),
        Route("/metrics", guarded(metrics)),
        *map(_page_route, _PAGE.glob("[!.]*")),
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
