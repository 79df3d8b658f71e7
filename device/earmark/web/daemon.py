"""The daemon as the page sees it: something to ask, and a feed that outlasts its restarts."""

import asyncio
import contextlib
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

from earmark.control import client, protocol
from earmark.control.protocol import Message
from earmark.errors import EarmarkError
from earmark.outputs.history.query import paged

MOST_STREAMS = 32
MOST_GUEST_STREAMS = 24  # so that guests cannot lock the owner out
_MOST_UNSENT = 64
_MOST_QUESTIONS = 4  # at once: the daemon has a microphone to attend to
_LONGEST_EVENT_BYTES = 8 << 20
_NOW_TIMEOUT_S = 5.0
_TICK_S = 1.0
_RETRY_S = 0.5


class News(NamedTuple):
    kind: Literal["event", "now", "away"]
    message: Message  # for "away", the `error` that says why


class Stream:
    """One client's share of the feed. None ends it."""

    def __init__(self, *, is_guest: bool) -> None:
        self.is_guest = is_guest
        self.unsent: asyncio.Queue[News | None] = asyncio.Queue()


class Daemon:
    """However many pages are open, the daemon has one watcher, and one question a second."""

    def __init__(self, socket: Path) -> None:
        self.socket = socket
        self.epoch = 0  # moves on whenever the history may have changed
        self._questions = asyncio.Semaphore(_MOST_QUESTIONS)
        self._streams: set[Stream] = set()
        self._stale = asyncio.Event()

    async def ask(self, command: str, **fields: Any) -> Message:
        """An error reply, or no daemon, is an EarmarkError."""
        async with self._questions:
            request = {"command": command, **fields}
            return await asyncio.to_thread(client.request, self.socket, request)

    async def every(self, key: str, command: str, **fields: Any) -> Iterator[Message]:
        """The items of a reply that comes in pages. Go through them on a thread."""
        ask, request = partial(client.request, self.socket), {"command": command, **fields}
        async with self._questions:
            return await asyncio.to_thread(paged, ask, request, key)

    async def now(self) -> Message:
        """Never waits behind a long report."""
        ask = partial(client.request, self.socket, {"command": "now"}, timeout_s=_NOW_TIMEOUT_S)
        return await asyncio.to_thread(ask)

    def refresh(self) -> None:
        """Tell every stream of the present, without waiting for the next tick."""
        self._stale.set()

    def has_room(self, *, is_guest: bool) -> bool:
        guests = sum(stream.is_guest for stream in self._streams)
        return len(self._streams) < MOST_STREAMS and not (is_guest and guests >= MOST_GUEST_STREAMS)

    @contextlib.contextmanager
    def stream(self, *, is_guest: bool) -> Iterator[Stream]:
        stream = Stream(is_guest=is_guest)
        self._streams.add(stream)
        self.refresh()
        try:
            yield stream
        finally:
            self._streams.discard(stream)

    def end_streams(self) -> None:
        for stream in self._streams:
            stream.unsent.put_nowait(None)

    async def follow(self) -> None:
        """Feed the streams, until cancelled."""
        await asyncio.gather(self._watch(), self._tick())

    async def _watch(self) -> None:
        while True:
            with contextlib.suppress(OSError, ValueError, EarmarkError):  # `_tick` says why
                reader, writer = await asyncio.open_unix_connection(
                    os.fspath(self.socket), limit=_LONGEST_EVENT_BYTES
                )
                with contextlib.closing(writer):
                    writer.write(protocol.encode({"command": "watch"}))
                    async for line in reader:
                        event = protocol.decode(line)
                        self.epoch += event.get("type") in ("watching", "ended")
                        if event.get("type") not in (None, "watching"):
                            self._tell(News("event", event))
                        self.refresh()
                self.refresh()
            await asyncio.sleep(_RETRY_S)

    async def _tick(self) -> None:
        """A pause or a lost microphone is no event, so the present is also asked for."""
        while True:
            self._stale.clear()
            if self._streams:
                try:
                    self._tell(News("now", await self.now()))
                except EarmarkError as error:
                    self._tell(News("away", {"error": str(error)}))
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_TICK_S):
                    await self._stale.wait()

    def _tell(self, news: News) -> None:
        for stream in self._streams:
            if (waiting := stream.unsent.qsize()) <= _MOST_UNSENT:
                stream.unsent.put_nowait(news if waiting < _MOST_UNSENT else None)
