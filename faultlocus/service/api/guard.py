"""The one gate that every request passes. A route is closed unless it is listed here as public."""

import ipaddress
import socket
from collections.abc import Iterable
from http import HTTPStatus
from urllib.parse import urlsplit

from pydantic_core import from_json
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocket

from faultlocus.service.api import limits
from faultlocus.service.api.access import Keyring
from faultlocus.service.api.connections import HEAD_TOO_LARGE
from faultlocus.service.api.metrics import Metrics
from faultlocus.service.api.tiles import tile_origin

# None of these tells anything about a site. The console's files are here so that it can ask for a token.
PUBLIC_PATHS = frozenset({"/", "/docs", "/docs.css", "/openapi.json", "/healthz", "/readyz", "/api/v1/session"})
PUBLIC_FOLDER = "/static/"
READING_METHODS = ("GET", "HEAD", "OPTIONS")
NO_FRAMES_OR_FORMS = "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
JSON_TYPES = ("application/json", "application/merge-patch+json")
RESPONSE_HEADERS = {
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "cross-origin-opener-policy": "same-origin",
    "cache-control": "no-store",
}


def login_needed() -> HTTPException:
    detail = "A valid token is needed. Send it as `Authorization: Bearer TOKEN`."
    return HTTPException(HTTPStatus.UNAUTHORIZED, detail, {"www-authenticate": "Bearer"})


class Guard:
    def __init__(
        self, app: ASGIApp, keyring: Keyring, metrics: Metrics, host_names: Iterable[str], tile_url: str | None = None
    ) -> None:
        self._app, self._keyring, self._metrics = app, keyring, metrics
        self._host_names = {_host_name(name) for name in ("localhost", socket.gethostname(), *host_names)} - {""}
        self._rate = limits.RateLimit()
        images = "'self' data:" + (f" {tile_origin(tile_url)}" if tile_url else "")
        policy = f"default-src 'self'; img-src {images}; object-src 'none'; {NO_FRAMES_OR_FORMS}"
        self._headers = {"content-security-policy": policy, **RESPONSE_HEADERS}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in self._headers.items():
                    headers.setdefault(name, value)
            await send(message)

        connection = HTTPConnection(scope)
        try:
            self._check_source(connection)
            self._check_caller(connection)
            if scope["type"] == "http":
                receive = await _with_checked_body(connection, receive)
                if scope["method"] == "HEAD":  # the server keeps its own scope, and leaves the body out
                    scope = {**scope, "method": "GET"}
        except HTTPException as refusal:
            self._metrics.refused.labels(refusal.status_code).inc()
            response = JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)
            if scope["type"] == "websocket":
                await WebSocket(scope, receive, send).send_denial_response(response)
            else:
                await response(scope, receive, send_with_headers)
        else:
            await self._app(scope, receive, send_with_headers)

    def _check_source(self, connection: HTTPConnection) -> None:
        """Keeps out pages from elsewhere that an operator's browser has open."""
        scope = connection.scope
        head = (scope["raw_path"], scope["query_string"], *(part for header in scope["headers"] for part in header))
        if sum(map(len, head)) > limits.MAX_HEAD_BYTES:
            raise HTTPException(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, HEAD_TOO_LARGE)
        # Such a page can point a name of its own at this machine, but it cannot do so with an address.
        host = connection.headers.get("host")
        if host is not None and (name := _host_name(host)) not in self._host_names and not _is_address(name):
            raise HTTPException(HTTPStatus.FORBIDDEN, "This host name is not served. Add it with --allow-host.")
        origin = connection.headers.get("origin")
        if origin is not None and origin.lower() not in (f"http://{host}".lower(), f"https://{host}".lower()):
            raise HTTPException(HTTPStatus.FORBIDDEN, "Requests from a page of another origin are refused.")

    def _check_caller(self, connection: HTTPConnection) -> None:
        caller, path = self._keyring.caller(connection), connection.scope["path"]
        if not self._rate.allows((connection.client and connection.client.host, caller)):
            detail = f"Too many requests: the limit is {limits.REQUESTS_PER_S} a second."
            raise HTTPException(HTTPStatus.TOO_MANY_REQUESTS, detail, {"retry-after": "1"})
        connection.state.caller = caller
        if path in PUBLIC_PATHS or path.startswith(PUBLIC_FOLDER):
            return
        if caller is None:
            raise login_needed()
        if caller.role != "operate" and connection.scope.get("method", "GET") not in READING_METHODS:
            raise HTTPException(HTTPStatus.FORBIDDEN, "This token may only read. Changes need the operate role.")


def _host_name(host: str) -> str:
    try:
        return (urlsplit(f"//{host}").hostname or "").rstrip(".")
    except ValueError:
        return ""


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


async def _with_checked_body(connection: HTTPConnection, receive: Receive) -> Receive:
    """Reads the whole body within the limits, and returns a `receive` that gives it again."""
    too_large = HTTPException(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"A body may take {limits.MAX_BODY_BYTES} bytes.")
    if int(connection.headers.get("content-length", 0)) > limits.MAX_BODY_BYTES:
        raise too_large
    body, has_more = bytearray(), True
    while has_more:
        message = await receive()
        if message["type"] == "http.disconnect":
            raise HTTPException(HTTPStatus.BAD_REQUEST, "The request was cut short.")
        body += message.get("body", b"")
        has_more = message.get("more_body", False)
        if len(body) > limits.MAX_BODY_BYTES:
            raise too_large
    if body:
        if connection.headers.get("content-type", "").partition(";")[0].strip().lower() not in JSON_TYPES:
            raise HTTPException(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "Send JSON, as `Content-Type: application/json`.")
        _check_json(bytes(body).removeprefix(b"\xef\xbb\xbf"))
    unread: list[Message] = [{"type": "http.request", "body": bytes(body)}]

    async def receive_again() -> Message:
        return unread.pop() if unread else await receive()

    return receive_again


def _check_json(body: bytes) -> None:
    """Stricter than Python's own parser, which takes NaN and broken Unicode, and nests until its stack is full."""
    too_deep = HTTPException(HTTPStatus.BAD_REQUEST, f"A body may nest {limits.MAX_NESTING} levels deep.")
    try:
        level = [from_json(body, allow_inf_nan=False)]
    except ValueError as error:
        if "recursion" in str(error):
            raise too_deep from None
        raise HTTPException(HTTPStatus.BAD_REQUEST, f"The body is not JSON in UTF-8: {error}.") from None
    for _ in range(limits.MAX_NESTING):
        inner = (item for each in level if isinstance(each, dict | list) for item in _members(each))
        level = [item for item in inner if isinstance(item, dict | list)]
    if level:
        raise too_deep


def _members(container: dict[str, object] | list[object]) -> Iterable[object]:
    return container.values() if isinstance(container, dict) else container
