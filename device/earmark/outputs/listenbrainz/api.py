"""The one ListenBrainz call that scrobbling needs."""

import http.client
import math
from contextlib import closing
from dataclasses import dataclass
from typing import Literal
from urllib.parse import quote, urlsplit

from earmark import __version__
from earmark.outputs.payloads import json_object
from earmark.outputs.settings import ListenBrainzSettings

_TIMEOUT_S = 20
_LONGEST_WAIT_S = 3600
_LONGEST_REPLY = 4096


@dataclass(frozen=True)
class Reply:
    outcome: Literal["accepted", "invalid", "later"]
    problem: str | None = None
    wait_s: float | None = None  # what the rate limit asks for, before any other request


class Api:
    """It follows no redirect, so the token goes only where the settings say."""

    def __init__(self, settings: ListenBrainzSettings) -> None:
        self._url = urlsplit(settings.url)
        self._token = settings.token
        root = quote(self._url.path, safe="/%").rstrip("/").removesuffix("/1")
        self._path = f"{root}/1/submit-listens"

    def submit(self, listen_type: str, listens: list[str]) -> Reply:
        """Send listens that are JSON already."""
        body = f'{{"listen_type": "{listen_type}", "payload": [{", ".join(listens)}]}}'
        headers = {
            "Authorization": f"Token {self._token}",
            "Content-Type": "application/json",
            "User-Agent": f"Earmark/{__version__}",
        }
        secure = self._url.scheme == "https"
        connect = http.client.HTTPSConnection if secure else http.client.HTTPConnection
        port = self._url.port or connect.default_port
        try:
            with closing(connect(self._url.hostname or "", port, timeout=_TIMEOUT_S)) as server:
                server.request("POST", self._path, body.encode(), headers)
                with server.getresponse() as response:
                    return self._understand(response)
        except (OSError, http.client.HTTPException) as error:
            cause = getattr(error, "strerror", None) or type(error).__name__
            return Reply("later", f"Cannot reach ListenBrainz at {self._url.hostname} ({cause}).")

    def _understand(self, response: http.client.HTTPResponse) -> Reply:
        status, body = response.status, json_object(response.read(_LONGEST_REPLY))
        limited = status == 429 or response.getheader("X-RateLimit-Remaining") == "0"
        wait_s = _seconds(response.getheader("X-RateLimit-Reset-In")) if limited else None
        # A captive portal also says 200, and a proxy 400: only the API's own JSON settles a listen.
        if status == 200 and body.get("status") == "ok":
            return Reply("accepted", None, wait_s)
        if status == 400 and "error" in body:
            cause = str(body["error"]).replace(self._token, "...")[:200]
            return Reply("invalid", f"ListenBrainz refused a listen: {cause}", wait_s)
        if status == 401:
            return Reply("later", "ListenBrainz refused the token. Copy it again.", wait_s)
        if status == 429:
            return Reply("later", None, wait_s)
        return Reply("later", f"ListenBrainz took no listens (HTTP {status}).", wait_s)


def _seconds(header: str | None) -> float | None:
    try:
        seconds = float(header or "")
    except ValueError:
        return None
    # The header is rounded to whole seconds, so 0 may still be too soon.
    return min(max(seconds, 1), _LONGEST_WAIT_S) if math.isfinite(seconds) else None
