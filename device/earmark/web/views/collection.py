"""Collection: the albums, and how often each was played."""

import asyncio

from starlette.exceptions import HTTPException

from earmark.control.protocol import Message
from earmark.text import fold
from earmark.web.albums import Album, PlayCounts
from earmark.web.routes import Routes, Site, Visit

routes = Routes()

PAGE = 60  # albums in one reply
_MOST_COUNTED = 200  # tracks of one album


@routes.add("GET", "/api/albums")
async def albums(site: Site, visit: Visit) -> Message:
    words = fold(visit.parameter("search") or "").split()
    everything, counts = await asyncio.gather(site.albums.all(), site.albums.play_counts())
    found = [album for album in everything if all(word in album.words for word in words)]
    if (order := visit.parameter("order")) in ("most", "least"):
        found.sort(key=lambda album: album.plays(counts), reverse=order == "most")
    start = visit.number("after") or 0
    return {
        "albums": [_summary(album, counts) for album in found[start:][:PAGE]],
        "next": start + PAGE if start + PAGE < len(found) else None,
        "count": len(found),
        "tracks": sum(len(album.places) for album in found),
    }


@routes.add("GET", "/api/albums/{id}")
async def album(site: Site, visit: Visit) -> Message:
    found = await _find(site, visit)
    tracks = [track.to_json() for track in await asyncio.to_thread(found.tracks)]
    return _summary(found, await site.albums.play_counts()) | {"tracks": tracks}


@routes.add("GET", "/api/albums/{id}/plays")
async def plays_by_track(site: Site, visit: Visit) -> Message:
    """Apart from the album itself, which need not wait for the history."""
    found = await _find(site, visit)
    ids = [track.id for track in await asyncio.to_thread(found.tracks)][:_MOST_COUNTED]
    report = await site.daemon.ask("report", by="track", ids=ids, limit=_MOST_COUNTED)
    return {group["track"]["id"]: group["plays"] for group in report["groups"]}


async def _find(site: Site, visit: Visit) -> Album:
    for album in await site.albums.all():
        if album.id == visit.request.path_params["id"]:
            return album
    raise HTTPException(404, "That album is not in the collection.")


def _summary(album: Album, counts: PlayCounts) -> Message:
    fields = {key: getattr(album, key) for key in ("id", "title", "artist", "year", "cover")}
    return fields | {"plays": album.plays(counts)}
