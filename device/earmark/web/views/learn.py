"""Learn a record. The daemon records and keeps it, so no audio ever passes through here."""

import asyncio

from starlette.exceptions import HTTPException

from earmark.control import client, protocol
from earmark.control.protocol import Message
from earmark.learning.titles import parse_titles
from earmark.web.routes import Routes, Site, Visit

routes = Routes()

_FIELDS = {
    "record": ("artist", "album", "titles", "cover"),
    "stop": ("job",),
    "finish": (),
    "discard": ("job",),
    "edit": ("id", "tracks", "cover"),
    "forget": ("artist", "album"),
}
_LARGEST_LIST_BYTES = 16 << 10


@routes.add("GET", "/api/learn")
async def learned(site: Site, visit: Visit) -> Message:
    reply, albums = await asyncio.gather(site.daemon.ask("learn", action="list"), site.albums.all())
    covers = {(album.artist, album.title): album.cover for album in albums}
    sides = [
        side | {"cover": covers.get((side["artist"], side["album"]))} for side in reply["sides"]
    ]
    return reply | {"sides": sides}


@routes.add("GET", "/api/learn/progress")
async def progress(site: Site, visit: Visit) -> Message:
    return await site.daemon.ask("learn", action="progress", job=visit.parameter("job"))


@routes.add("GET", "/api/learn/side")
async def side(site: Site, visit: Visit) -> Message:
    return await _ask_patiently(site, {"action": "side", "id": visit.parameter("id")})


@routes.add("POST", "/api/learn/titles", largest_body_bytes=_LARGEST_LIST_BYTES)
async def titles(site: Site, visit: Visit) -> Message:
    """How a pasted list will be read."""
    if not isinstance(text := visit.json().get("titles"), str):
        raise HTTPException(400, "`titles` must be text.")
    return {"titles": [title.name for title in await asyncio.to_thread(parse_titles, text)]}


@routes.add("POST", "/api/learn/{action}", largest_body_bytes=protocol.LARGEST_REQUEST_BYTES)
async def act(site: Site, visit: Visit) -> Message:
    if (action := visit.request.path_params["action"]) not in _FIELDS:
        raise HTTPException(404)
    fields = {key: value for key, value in visit.json().items() if key in _FIELDS[action]}
    reply = await _ask_patiently(site, {"action": action, **fields})
    site.daemon.refresh()
    return reply


async def _ask_patiently(site: Site, fields: Message) -> Message:
    """A change is answered only once it has been exported, and other questions must not wait."""
    request = {"command": "learn", **fields}
    if len(protocol.encode(request)) > protocol.LARGEST_REQUEST_BYTES:
        raise HTTPException(413, "The titles and the cover are too large together.")
    return await asyncio.to_thread(
        client.request, site.daemon.socket, request, timeout_s=protocol.LONGEST_LEARN_S
    )
