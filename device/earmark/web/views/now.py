"""Now playing: the present, the events as they happen, and covers. Guests may have these."""

import json
from collections.abc import AsyncIterator, Callable

from starlette.exceptions import HTTPException
from starlette.responses import Response, StreamingResponse
from starlette.types import Receive, Scope, Send

from earmark.control.protocol import Message
from earmark.web.access import unauthorised
from earmark.web.daemon import Daemon, News, Stream
from earmark.web.routes import Routes, Site, Visit, json_response

routes = Routes()

_GUESTS_EVENTS = ("started", "ended")  # the others tell of the collection, or of the device


@routes.add("GET", "/api/now", audience="guests")
async def now(site: Site, visit: Visit) -> Message:
    reply = await site.daemon.now()
    return reply if visit.is_owner else _now_for_guests(reply)


@routes.add("GET", "/api/events", audience="guests")
async def events(site: Site, visit: Visit) -> Response:
    def frame(news: News) -> str:
        if news.kind == "event" and visit.is_owner:
            return _data(news.message)
        if news.kind == "event" and news.message["type"] in _GUESTS_EVENTS:
            return _data(_play_for_guests(news.message))
        return ":\n\n"  # keeps proxies from closing a quiet stream

    return _EventStream(site.daemon, visit, frame)


@routes.add("GET", "/api/live", audience="guests")
async def live(site: Site, visit: Visit) -> Response:
    """The page's own stream: the whole present each second, so that nothing can be missed."""

    def frame(news: News) -> str:
        if news.kind == "now":
            return _data({"now": news.message if visit.is_owner else _now_for_guests(news.message)})
        if news.kind == "away":
            return _data({"away": news.message["error"] if visit.is_owner else ""})
        return ""

    return _EventStream(site.daemon, visit, frame)


@routes.add("GET", "/cover/{id}", audience="guests")
async def cover(site: Site, visit: Visit) -> Response:
    cover_id = visit.request.path_params["id"]
    if not visit.is_owner:
        playing = (await site.daemon.now())["playing"]
        if not playing or playing["track"].get("cover") != cover_id:
            raise unauthorised("Guests see only the cover of what is playing.")
    if (picture := await site.albums.cover(cover_id)) is None:
        raise HTTPException(404, "There is no such cover.")
    # An id is a digest of the picture.
    headers = {"Cache-Control": "private, max-age=31536000, immutable"}
    return Response(picture, headers=headers, media_type="image/jpeg")


def _now_for_guests(reply: Message) -> Message:
    return reply | {"playing": reply["playing"] and _play_for_guests(reply["playing"])}


def _play_for_guests(event: Message) -> Message:
    """Without the path of the owner's file."""
    return event | {"track": event["track"] | {"source": ""}}


def _data(message: Message) -> str:
    return f"data: {json.dumps(message)}\n\n"


class _EventStream(Response):
    """Holds its place among the open streams for exactly as long as it is being sent."""

    def __init__(self, daemon: Daemon, visit: Visit, frame: Callable[[News], str]) -> None:
        self._daemon = daemon
        self._is_guest = not visit.is_owner
        self._frame = frame

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not self._daemon.has_room(is_guest=self._is_guest):
            refusal = {"error": "Too many pages are open. Close one."}
            await json_response(refusal, 503, {"Retry-After": "5"})(scope, receive, send)
            return
        with self._daemon.stream(is_guest=self._is_guest) as stream:
            headers = {"X-Accel-Buffering": "no"}  # for nginx
            response = StreamingResponse(self._frames(stream), 200, headers, "text/event-stream")
            await response(scope, receive, send)

    async def _frames(self, stream: Stream) -> AsyncIterator[str]:
        yield "retry: 1000\n\n"
        while news := await stream.unsent.get():
            if frame := self._frame(news):
                yield frame
