"""Access control, by the API key and by the origin of a browser's page."""

import hmac
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.requests import HTTPConnection

from wordpath.server.settings import ServerSettings


def refusal(connection: HTTPConnection, settings: ServerSettings) -> tuple[int, str] | None:
    """Return the HTTP status and the reason to refuse a connection, or None if it is allowed."""
    origin, host = connection.headers.get("origin"), connection.headers.get("host", "")
    if origin is not None and not _is_allowed(origin, host, settings):
        return 403, "Pages of this origin may not use the server. Start it with --allow-origin."
    # The key may also be in the URL, because browsers cannot set a websocket's headers and Vosk's
    # clients take only an address.
    header = connection.headers.get("authorization", "").partition(" ")[2]
    given = header or connection.query_params.get("api_key", "")
    if settings.api_key and not hmac.compare_digest(given.encode(), settings.api_key.encode()):
        return 401, "The API key is missing or wrong. Send it as a bearer token, or as ?api_key=."
    return None


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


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
