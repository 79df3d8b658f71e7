"""Fetches over HTTP and HTTPS, and by no other means, whatever a server points to.

No message quotes an address but through `redacted`, since one may hold a password or a token.
"""

import base64
import contextlib
import functools
import http.client
import os
import re
import ssl
import threading
import urllib.request
from typing import Any
from urllib.parse import quote, unquote_to_bytes, urljoin, urlsplit, urlunsplit

from earmark import __version__
from earmark.errors import EarmarkError
from earmark.text import printable

TIMEOUT_S = 10.0  # for a connection, and for each read
_PORTS = {"http": 80, "https": 443}
_REDIRECTS = (301, 302, 303, 307, 308)
_PASSING_REFUSALS = (408, 425, 429)  # as are all from 500 up
_MOST_REDIRECTS = 10
_RESUME_WAITS_S = (0, 1, 2, 4, 8)
_SKIP_BYTES = 1 << 16
_LONGEST_NAME = 500  # a playlist may hold any text
_SCHEME = re.compile(r"[a-z][a-z0-9+.-]*://", re.IGNORECASE)
_BAD_ADDRESS = (
    "the URL has a bad host or port. Write it as http://[USER:PASSWORD@]HOST[:PORT]/PATH, "
    "and percent-encode any / ? # or @ in a password."
)

Origin = tuple[str, str, int]


class OutageError(EarmarkError):
    """The network or the server has failed, in a way that may pass."""


class StallError(OutageError):
    """It is connected, but nothing comes."""


def redacted(url: str) -> str:
    """Without a login or a query, even if a password has characters that should be escaped."""
    scheme = found[0] if (found := _SCHEME.match(url)) else ""
    rest = url.removeprefix(scheme)
    login, _, after = rest.rpartition("@")
    if not re.search("[/?#]", login):
        rest = after
    elif ":" in login:  # the @ may end a password or lie in a path or query, so the host is unknown
        rest = "..." if re.search("[?#&]", login) else f"...{after}"
    else:
        rest = re.sub("^[^/?#]*@", "", rest)
    return printable(scheme + re.split("[?#&]", rest)[0])[:_LONGEST_NAME]


class WebClient:
    """A login in a URL is sent to that server alone, and never to one that it points to."""

    def __init__(self, shut: threading.Event) -> None:
        self.shut = shut  # once it is set, every read fails
        self._logins: dict[Origin, str] = {}
        self._opener = urllib.request.OpenerDirector()
        self._opener.add_handler(urllib.request.ProxyHandler())
        self._opener.add_handler(_Handler())

    def get(self, url: str, *, start: int = 0) -> tuple[str, http.client.HTTPResponse]:
        """The address that redirections lead to, and its response."""
        for _ in range(_MOST_REDIRECTS):
            url, headers = self.prepare(url)
            response = self._open(url, headers | ({"Range": f"bytes={start}-"} if start else {}))
            if response.status in (200, 206):
                return url, response
            response.close()
            if response.status not in _REDIRECTS or not (place := response.headers["Location"]):
                raise _refusal(response.status)
            url = resolve(url, place.encode("latin-1").decode(errors="surrogateescape"))
        raise EarmarkError(f"the server redirects more than {_MOST_REDIRECTS} times.")

    def prepare(self, url: str) -> tuple[str, dict[str, str]]:
        """The URL without its login, and the headers for it. Raises for one that is not allowed."""
        try:
            parts = urlsplit(url)
            if parts.scheme not in _PORTS:
                raise EarmarkError("only http:// and https:// addresses are opened.")
            origin = (parts.scheme, parts.hostname or "", parts.port or _PORTS[parts.scheme])
            if not re.fullmatch(rb"[!-~]+", origin[1].encode("idna")):
                raise EarmarkError(_BAD_ADDRESS)
        except ValueError:
            raise EarmarkError(_BAD_ADDRESS) from None
        login, _, host = parts.netloc.rpartition("@")
        if login:
            user_and_password = unquote_to_bytes(_escape(login if ":" in login else f"{login}:"))
            self._logins[origin] = f"Basic {base64.b64encode(user_and_password).decode()}"
            if origin[2] == _PORTS["http"]:  # such a server often redirects to its own HTTPS
                self._logins["https", origin[1], _PORTS["https"]] = self._logins[origin]
        headers = {"User-Agent": f"Earmark/{__version__}", "Accept": "*/*"}
        if origin in self._logins:
            headers["Authorization"] = self._logins[origin]
        return urlunsplit((parts.scheme, host, *map(_escape, parts[2:4]), "")), headers

    def _open(self, url: str, headers: dict[str, str]) -> http.client.HTTPResponse:
        try:
            response = self._opener.open(
                urllib.request.Request(url, None, headers), None, TIMEOUT_S
            )
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise _failure(error) from None
        if response is None:
            raise EarmarkError("the proxy that the environment names is not an HTTP one.")
        return response


class Download:
    """A response's body. If it has a size it can seek, and goes on where a connection broke."""

    def __init__(self, client: WebClient, url: str, *, start: int = 0) -> None:
        self._client, self._url = client, url
        self.url, self._response = client.get(url, start=start)
        headers = self._response.headers
        self.media_type = headers.get_content_type()
        self.has_ranges = headers["Accept-Ranges"] == "bytes"
        # A station names itself so, and may claim any length. Otherwise only a file marks its end.
        is_station = any(name.lower().startswith(("icy-", "ice-")) for name in headers)
        length = None if is_station else self._response.length
        self.is_live = is_station or (length is None and not self._response.chunked)
        self._position, self._received = start, start if self._response.status == 206 else 0
        self.size = None if length is None else self._received + length

    def read(self, most: int) -> bytes:
        """Whatever has arrived: at least one byte, except at the end."""
        if self.size is None:
            return self._read(most)
        for wait_s in _RESUME_WAITS_S:
            if self._position >= self.size or self._client.shut.wait(wait_s):
                return b""
            try:
                if data := self._read(most, reopen=wait_s > 0):
                    return data
                fault = OutageError("the server closed the connection before the end.")
            except OutageError as error:
                fault = error
        raise fault

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origin = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self.size or 0}[whence]
        self._position = max(0, origin + offset)
        return self._position

    def close(self) -> None:
        self._response.close()

    def _read(self, most: int, *, reopen: bool = False) -> bytes:
        ahead = self._position - self._received
        if reopen or ahead < 0 or (ahead > _SKIP_BYTES and self.has_ranges):
            self.close()
            _, self._response = self._client.get(self._url, start=self._position)
            self._received = self._position if self._response.status == 206 else 0
        while (ahead := self._position - self._received) > 0:  # not every server takes a range
            if not self._receive(min(ahead, _SKIP_BYTES)):
                return b""
        data = self._receive(most)
        self._position += len(data)
        return data

    def _receive(self, most: int) -> bytes:
        try:
            data = self._response.read1(most)
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise _failure(error) from None
        if self._client.shut.is_set():
            raise OutageError("the daemon is stopping.")
        self._received += len(data)
        return data


def resolve(base: str, reference: str) -> str:
    """One that cannot be parsed stays as it is, and is refused when its turn comes."""
    with contextlib.suppress(ValueError):
        return urljoin(base, reference)
    return reference


def _escape(text: str) -> str:
    return quote(text, safe="%/:=&?~+!$,;'@()*[]", errors="surrogateescape")


def _refusal(status: int) -> EarmarkError:
    answer = f"the server answers {status} {http.client.responses.get(status, '')}".strip()
    if status >= 500 or status in _PASSING_REFUSALS:
        return OutageError(f"{answer}.")
    advice = " Give its login as http://USER:PASSWORD@HOST/PATH." if status == 401 else ""
    return EarmarkError(f"{answer}.{advice}")


def _failure(error: Exception) -> EarmarkError:
    cause = error.reason if isinstance(error, urllib.error.URLError) else error
    if isinstance(cause, ssl.SSLCertVerificationError):
        return EarmarkError(f"its certificate is not trusted ({cause.verify_message}).")
    if isinstance(cause, TimeoutError):
        return StallError(f"nothing came for {TIMEOUT_S:.0f} s.")
    if isinstance(cause, OSError) and cause.strerror:
        return OutageError(f"the connection failed ({cause.strerror}).")
    return OutageError("the connection broke, or the server does not speak HTTP.")


class _Response(http.client.HTTPResponse):
    def _read_status(self) -> tuple[str, int, str]:
        """Shoutcast's first line is "ICY 200 OK"."""
        if self.fp.peek(4).startswith(b"ICY "):
            return "HTTP/1.0", int(self.fp.readline(256)[4:7]), ""
        return super()._read_status()  # type: ignore[misc]


class _Connection(http.client.HTTPConnection):
    response_class = _Response


class _SecureConnection(http.client.HTTPSConnection):
    response_class = _Response


class _Handler(urllib.request.AbstractHTTPHandler):
    http_request = https_request = urllib.request.AbstractHTTPHandler.do_request_

    def http_open(self, request: urllib.request.Request) -> Any:
        return self.do_open(_Connection, request)

    def https_open(self, request: urllib.request.Request) -> Any:
        return self.do_open(_SecureConnection, request, context=self._context)

    @functools.cached_property
    def _context(self) -> ssl.SSLContext:
        return ssl.create_default_context()
