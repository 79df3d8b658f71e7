"""Serves the page with uvicorn, within limits on connections."""

import asyncio
import contextlib
import os
import socket
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from earmark.config.settings import WebSettings
from earmark.daemon.process import trim_heap
from earmark.errors import EarmarkError
from earmark.web import routes
from earmark.web.app import make_app
from earmark.web.routes import Site

MOST_CONNECTIONS = 128
LARGEST_HEAD_BYTES = 16 << 10
_THREADS = 8
_DEAD_PEER_MS = 60_000


def claim_port(settings: WebSettings) -> socket.socket:
    address = (settings.host, settings.port)
    is_six = ":" in settings.host
    try:
        listener = socket.create_server(
            address,
            family=socket.AF_INET6 if is_six else socket.AF_INET,
            dualstack_ipv6=settings.host == "::",
        )
    except (OSError, ValueError, TypeError) as error:
        code = getattr(error, "errno", None) or 0
        cause = os.strerror(code).lower() if code > 0 else "this machine has no such address"
        raise EarmarkError(
            f"cannot listen on {settings.host}, port {settings.port}: {cause}. "
            "Choose another --host or --port."
        ) from None
    # Connections inherit these. asyncio sets the first only on the sockets that it makes itself.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if hasattr(socket, "TCP_USER_TIMEOUT"):  # a phone that leaves the house frees its stream
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _DEAD_PEER_MS)
    return listener


def serve(site: Site, listener: socket.socket) -> None:
    """Until a signal says to stop."""
    config = uvicorn.Config(
        make_app(site),
        http=_ImpatientProtocol,
        loop="asyncio",
        ws="none",
        lifespan="off",
        interface="asgi3",
        log_config=None,
        log_level="error",
        access_log=False,  # a search is as private as the history
        proxy_headers=False,
        server_header=False,
        limit_concurrency=MOST_CONNECTIONS,
        h11_max_incomplete_event_size=LARGEST_HEAD_BYTES,
        timeout_graceful_shutdown=3,
    )
    _Server(config, site).run([listener])


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, site: Site) -> None:
        super().__init__(config)
        self._site = site

    async def main_loop(self) -> None:
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(_THREADS))
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(job) for job in (self._site.daemon.follow(), self._warm())]
            await super().main_loop()
            for task in tasks:
                task.cancel()
        self._site.daemon.end_streams()  # or the shutdown would wait for them

    async def _warm(self) -> None:
        """Read the collection before anyone asks for it."""
        with contextlib.suppress(EarmarkError):
            await self._site.albums.all()
            await self._site.albums.play_counts()
        trim_heap()


class _ImpatientProtocol(H11Protocol):
    """uvicorn waits for ever for a request's head, so idle connections could fill every place."""

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._deadline = self._expect_request()

    def on_response_complete(self) -> None:
        self._deadline.cancel()
        self._deadline = self._expect_request()
        super().on_response_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        self._deadline.cancel()
        super().connection_lost(exc)

    def _expect_request(self) -> asyncio.TimerHandle:
        def hang_up_if_idle() -> None:
            if self.cycle is None or self.cycle.response_complete:
                self.transport.close()

        return self.loop.call_later(routes.PATIENCE_S, hang_up_if_idle)
