"""The routes of the HTTP port, and the check of the API key and of the origin in front of them."""

import hmac
from collections.abc import Awaitable, Callable
from functools import partial
from ipaddress import ip_address
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import HTTPConnection, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocket

from wordpath.server.protocols.openai.fields import error_response
from wordpath.server.protocols.openai.realtime import RealtimeDialogue
from wordpath.server.protocols.openai.uploads import answer, model, models
from wordpath.server.protocols.vosk import VoskDialogue
from wordpath.server.protocols.websocket import Dialogue, serve_stream
from wordpath.server.service import Service
from wordpath.server.settings import ServerSettings

Endpoint = Callable[[Request], Awaitable[ASGIApp]]

_DIALOGUES: dict[str, Callable[[Service], Dialogue]] = {"/v1/realtime": RealtimeDialogue}
_KEY_PROTOCOL = "openai-insecure-api-key."  # OpenAI's clients in browsers send the key after this.

_PAGE = Path(__file__).parents[1] / "page"
_PAGE_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; media-src blob:; img-src data:; "
    "frame-ancestors 'none'",
    "Cache-Control": "no-cache",
}

# Browsers send these with every websocket handshake, and a page cannot remove them.
_BROWSER_HEADERS = ("user-agent", "accept-language")


def application(service: Service) -> ASGIApp:
    """Return the ASGI application. A websocket at a path that is not listed is a Vosk client's."""
    http = _http_application(service)

    async def route(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "websocket":
            await http(scope, receive, send)
        elif response := _refusing(service, socket := WebSocket(scope, receive, send)):
            del response.headers["content-length"]  # older versions of uvicorn add a second one
            await socket.send_denial_response(response)
        else:
            dialogue = _DIALOGUES.get(scope["path"].rstrip("/"), VoskDialogue)
            await serve_stream(service, socket, dialogue(service))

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

    transcribe, translate = (guarded(partial(answer, service, x)) for x in (False, True))
    routes = [
        Route("/v1/audio/transcriptions", transcribe, methods=["POST"]),
        Route("/v1/audio/translations", translate, methods=["POST"]),
        Route("/v1/models", guarded(models)),
        Route("/v1/models/{name:path}", guarded(model)),
        Route("/health", health),
        Route("/metrics", guarded(metrics)),
        *map(_page_route, _PAGE.glob("[!.]*")),
    ]
    cors = Middleware(
        CORSMiddleware, allow_origins=settings.origins, allow_methods=["*"], allow_headers=["*"]
    )
    return Starlette(
        routes=routes, middleware=[cors], exception_handlers={HTTPException: _no_route}
    )


async def _no_route(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    asked = f"{request.method} {request.scope['path'][:100]}"
    response = error_response(error.status_code, f"The server has no route for {asked}.")
    response.headers.update(error.headers or {})
    return response


def _page_route(file: Path) -> Route:
    content = file.read_bytes()

    async def endpoint(_: Request) -> Response:
        return Response(content, headers=_PAGE_HEADERS, media_type=_PAGE_TYPES[file.suffix])

    return Route("/" if file.name == "index.html" else f"/{file.name}", endpoint)


class Refusal(NamedTuple):
    """The HTTP status with which a client is refused, and the reason."""

    status: int
    reason: str


def refusal(connection: HTTPConnection, settings: ServerSettings) -> Refusal | None:
    """Return why a connection is refused, or None if it is allowed."""
    origin, host = _page_origin(connection), connection.headers.get("host", "")
    if origin is not None and not _is_allowed(origin, host, settings):
        return Refusal(
            403,
            f"Pages of the origin {origin[:100]!r} may not use the server. Name it with "
            "--allow-origin. A program that is not a browser can leave out the Origin header.",
        )
    if settings.api_key and not _has_key(connection, settings.api_key):
        return Refusal(
            401, "The API key is missing or wrong. Send it as a bearer token, or as ?api_key=."
        )
    return None


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


def _has_key(connection: HTTPConnection, key: str) -> bool:
    """Return whether the key is in a header or in the URL. A proxy may use the header for itself.

    The URL will do because browsers cannot set a websocket's headers, and Vosk's clients take only
    an address.
    """
    given = [x.partition(" ")[2] for x in connection.headers.getlist("authorization")]
    given.append(connection.query_params.get("api_key", ""))
    offered = connection.scope.get("subprotocols", ())
    given += (x.removeprefix(_KEY_PROTOCOL) for x in offered if x.startswith(_KEY_PROTOCOL))
    return any(hmac.compare_digest(each.encode(), key.encode()) for each in given)


def _page_origin(connection: HTTPConnection) -> str | None:
    """Return the origin of the web page that made a request, or None if no page made it.

    Some websocket libraries send the address that they dialled as an origin.
    """
    headers = connection.headers
    if connection.scope["type"] == "websocket" and not any(x in headers for x in _BROWSER_HEADERS):
        return None
    return headers.get("origin")


def _is_allowed(origin: str, host: str, settings: ServerSettings) -> bool:
    """Return whether a page's origin is on the allowed list, or is the server itself."""
    if origin in settings.origins or "*" in settings.origins:
        return True
    try:
        page = urlsplit(origin.lower())
    except ValueError:
        return False
    # Guard against DNS rebinding: any site can point its own name at this machine's loopback.
    is_our_name = not is_loopback(settings.host) or is_loopback(page.hostname or "")
    return page.netloc == host.lower() and is_our_name
