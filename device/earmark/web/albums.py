"""The albums and covers of the daemon's databases, which the page reads for itself."""

import asyncio
import hashlib
import posixpath
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from earmark.control.protocol import Message
from earmark.database.metadata import Metadata
from earmark.errors import EarmarkError
from earmark.events import Track
from earmark.text import fold
from earmark.web.daemon import Daemon

_VARIOUS = "Various artists"
_PATIENCE_S = 0.1  # for fresh counts of plays, when there are older ones

PlayCounts = Counter[tuple[str | None, str | None]]  # by album and artist


@dataclass(slots=True)
class Album:
    """Without a title, it stands for an artist's loose tracks."""

    title: str | None
    artist: str | None
    credits: list[str | None]  # the artists under which the history counts its plays
    year: int | None = None
    cover: str | None = None
    words: str = ""  # all that a search looks in, folded
    places: list[tuple[Metadata, int]] = field(default_factory=list)  # of its tracks

    @property
    def id(self) -> str:
        return hashlib.sha256(ascii((self.title, self.credits)).encode()).hexdigest()[:16]

    def plays(self, counts: PlayCounts) -> int:
        return sum(counts[self.title, credit] for credit in self.credits)

    def tracks(self) -> list[Track]:
        tracks = (
            track
            for database, index in dict.fromkeys(self.places)
            for track in database.albums(index)
            if track.album == self.title and _credit(track) in self.credits
        )
        return sorted(tracks, key=lambda t: (t.disc_number or 1, t.track_number or 0, t.source))


def _credit(track: Track) -> str | None:
    return track.album_artist or track.artist


def gather_albums(databases: Iterable[Metadata]) -> list[Album]:
    """By artist and year. Tracks of one album in one folder belong together, whoever plays them."""
    by_credit: dict[tuple[str | None, str | None], Album] = {}
    by_folder: dict[tuple[str | None, str], Album] = {}
    albums = []
    for database, index, track in _every_track(databases):
        credit, folder = _credit(track), (track.album, posixpath.dirname(track.source))
        may_be_compiled = track.album and not track.album_artist
        album = by_credit.get((track.album, credit))
        if not album and may_be_compiled and (album := by_folder.get(folder)):
            album.artist = _VARIOUS
            album.credits.append(credit)
        if not album:
            albums.append(album := Album(track.album, credit, [credit]))
            album.words = fold(f"{track.album or ''} {credit or ''} {track.year or ''}")
        by_credit[track.album, credit] = album
        if may_be_compiled:
            by_folder[folder] = album
        album.year, album.cover = album.year or track.year, album.cover or track.cover
        album.words += fold(f" {track.title} {track.artist or ''}")
        album.places.append((database, index))
    return sorted(albums, key=_shelf_order)


def _every_track(databases: Iterable[Metadata]) -> Iterator[tuple[Metadata, int, Track]]:
    for database in databases:
        for index in range(len(database)):
            with suppress(EarmarkError):  # damage is for the daemon to report
                yield from ((database, index, track) for track in database.albums(index))


def _shelf_order(album: Album) -> tuple[bool, str, bool, int, str]:
    artist = fold(album.artist or "").removeprefix("the ")
    return (not artist, artist, not album.title, album.year or 0, fold(album.title or ""))


class Albums:
    """Follows the daemon from one export to the next, and keeps the last while it is away."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._open: dict[tuple[str, str], Metadata] = {}  # by folder and id
        self._albums: list[Album] | None = None
        self._opening, self._gathering = asyncio.Lock(), asyncio.Lock()
        self._counts: PlayCounts | None = None
        self._counted_epoch: int | None = None
        self._counting: asyncio.Task[None] | None = None

    async def all(self) -> list[Album]:
        async with self._gathering:
            await self._catch_up()
            if self._albums is not None:
                return self._albums
            opened = self._open
            albums = await asyncio.to_thread(gather_albums, opened.values())
            if opened is self._open:
                self._albums = albums
            return albums

    async def play_counts(self) -> PlayCounts:
        """Adding up years of plays takes a while, and meanwhile the last counts serve."""
        if not self._counting and self._counted_epoch != self._daemon.epoch:
            self._counting = asyncio.create_task(self._count())
            if self._counts is not None:
                await asyncio.wait([self._counting], timeout=_PATIENCE_S)
        if self._counting and self._counts is None:
            await asyncio.wait([self._counting])
        return self._counts or Counter()

    async def _count(self) -> None:
        def tally(groups: Iterator[Message]) -> PlayCounts:
            return Counter({(each["album"], each["artist"]): each["plays"] for each in groups})

        epoch = self._daemon.epoch
        try:
            with suppress(EarmarkError):  # the albums are worth seeing without a history
                groups = await self._daemon.every("groups", "report", by="album")
                self._counts, self._counted_epoch = await asyncio.to_thread(tally, groups), epoch
        finally:
            self._counting = None

    async def cover(self, cover_id: str) -> bytes | None:
        if picture := await asyncio.to_thread(self._read_cover, cover_id):
            return picture
        await self._catch_up()
        return await asyncio.to_thread(self._read_cover, cover_id)

    def _read_cover(self, cover_id: str) -> bytes | None:
        return next(filter(None, (each.cover(cover_id) for each in self._open.values())), None)

    async def _catch_up(self) -> None:
        try:
            status = await self._daemon.ask("status")
        except EarmarkError:
            if self._open:
                return
            raise
        async with self._opening:
            if (wanted := _databases(status)) != list(self._open):
                self._albums = None
                self._open = await asyncio.to_thread(self._reopen, wanted)

    def _reopen(self, wanted: list[tuple[str, str]]) -> dict[tuple[str, str], Metadata]:
        """One that is dropped closes by itself, once no request is reading it."""
        return {key: self._open.get(key) or Metadata(Path(key[0])) for key in wanted}


def _databases(status: Message) -> list[tuple[str, str]]:
    listed = status.get("databases", [status["database"]])  # 0.1.0 had only the one
    return [(each["folder"], each["id"]) for each in listed]
