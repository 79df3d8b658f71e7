"""How a view declares its routes, and the guards that every request passes."""

import asyncio
import json
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.types import Message as AsgiMessage

from earmark.control import protocol
from earmark.control.protocol import Message
from earmark.web.access import Access, unauthorised
from earmark.web.albums import Albums
from earmark.web.daemon import Daemon

LARGEST_BODY_BYTES = 4 << 10  # unless a route says otherwise
PATIENCE_S = 10.0  # for a request to arrive
_SLOWEST_UPLOAD_BYTES_PER_S = 50_000
_LONGEST_PARAMETER = 200

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; manifest-src 'self'; form-action 'self'; base-uri 'none'; "
        "frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Site(NamedTuple):
    """What a route may use."""

    daemon: Daemon
    albums: Albums
    access: Access


class Visit(NamedTuple):
    """A request that has passed the guards, with its whole body."""

    request: Request
    body: bytes
    is_owner: bool

    def parameter(self, name: str) -> str | None:
        text = self.request.query_params.get(name) or None
        if text and len(text) > _LONGEST_PARAMETER:
            raise HTTPException(400, f"`{name}` is over {_LONGEST_PARAMETER} characters.")
        return text

    def number(self, name: str) -> int | None:
        text = self.parameter(name)
        if text and not (text.isascii() and text.isdigit()):
            raise HTTPException(400, f"`{name}` must be a whole number, 0 or more.")
        return int(text) if text else None

    def json(self) -> Message:
        return protocol.decode(self.body)


Audience = Literal["owner", "guests", "anyone"]
Handler = Callable[[Site, Visit], Awaitable[Response | Message]]


@dataclass
class Routes:
    """A view's routes. Each is for the owner alone, unless it says otherwise."""

    _declared: list[tuple[str, str, Handler, Audience, int]] = field(default_factory=list)

    def add(
        self,
        method: str,
        path: str,
        *,
        audience: Audience = "owner",
        largest_body_bytes: int = LARGEST_BODY_BYTES,
    ) -> Callable[[Handler], Handler]:
        """A handler returns JSON or a response. An EarmarkError is shown to the user."""

        def declare(handler: Handler) -> Handler:
            self._declared.append((method, path, handler, audience, largest_body_bytes))
            return handler

        return declare

    def bind(self, site: Site) -> list[Route]:
        return [
            Route(path, _guarded(site, handler, audience, largest_bytes), methods=[method])
            for method, path, handler, audience, largest_bytes in self._declared
        ]


def _guarded(
    site: Site, handler: Handler, audience: Audience, largest_body_bytes: int
) -> Callable[[Request], Awaitable[Response]]:
    is_open = audience == "anyone" or (audience == "guests" and site.access.admits_guests)

    async def endpoint(request: Request) -> Response:
        is_owner = site.access.is_owner(request)
        if not (is_owner or is_open):
            raise unauthorised("Sign in first.")
        body = await _read_body(request, largest_body_bytes)
        reply = await handler(site, Visit(request, body, is_owner))
        return reply if isinstance(reply, Response) else json_response(reply)

    return endpoint


async def _read_body(request: Request, largest_bytes: int) -> bytes:
    """Refused by its declared length, before any of it is read."""
    if "transfer-encoding" in request.headers:
        raise HTTPException(411, "A request must state its Content-Length.")
    length = int(request.headers.get("content-length", 0))
    if length > largest_bytes:
        raise HTTPException(413, f"The request is over the limit of {largest_bytes >> 10:,} kB.")
    try:
        async with asyncio.timeout(PATIENCE_S + length / _SLOWEST_UPLOAD_BYTES_PER_S):
            return await request.body()
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, "The request did not arrive in time.") from None


def json_response(
    message: Message, status: int = 200, headers: dict[str, str] | None = None
) -> Response:
    # In ASCII, since a tag from a file's name may hold what UTF-8 cannot.
    return Response(json.dumps(message), status, headers, media_type="application/json")


class SameSiteOnly:
    """Keeps other sites out, whatever the route: by Host, by Origin, and by our own headers."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app = app
        self._access = access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: AsgiMessage) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
                if message["status"] >= 400:  # or the rest of a refused body would be read
                    headers["Connection"] = "close"
            await send(message)

        app = self._refusal(scope["method"], Headers(scope=scope)) or self._app
        await app(scope, receive, send_with_headers)

    def _refusal(self, method: str, headers: Headers) -> Response | None:
        host = headers.get("host", "")
        if not self._access.answers_to(host):
            advice = "Use the device's address, or add the name to `hosts` under [web]."
            return json_response({"error": f"The page does not go by that name. {advice}"}, 403)
        own_origins = (f"http://{host}".lower(), f"https://{host}".lower())
        if method not in ("GET", "HEAD") and headers.get("origin", "").lower() not in own_origins:
            return json_response({"error": "Only the page itself may ask for that."}, 403)
        return None
