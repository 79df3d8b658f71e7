"""Writes the catalogue's tracks out as a database."""

from functools import partial
from pathlib import Path
from sqlite3 import Connection

from earmark.database.manifest import Precision
from earmark_export.catalogue.recordings import load_rows, load_timbre
from earmark_export.catalogue.settings import ChosenModel
from earmark_export.catalogue.tracks import Listing, Tracks
from earmark_export.database.writer import Entry, write_database
from earmark_export.lazy import Lazy
from earmark_export.summary import Summary
from earmark_export.timbre.attachment import Made, TimbreEntry, timbre_attachment


def publish(
    catalogue: Connection,
    tracks: Tracks,
    database: Path,
    *,
    model: ChosenModel,
    precision: Precision,
    summary: Summary,
) -> None:
    timbres = _timbres(catalogue, tracks.listings, database)

    def entry(listing: Listing) -> Entry:
        load = partial(load_rows, catalogue, listing.digest, model.network_id)
        return Entry(listing.track, listing.row_count, load, listing.checksum)

    summary.written = write_database(
        database,
        model=model.data,
        tracks=tracks.listings.map(entry),
        precision=precision,
        attachments=timbres.attachments,
    )
    summary.tracks = len(tracks.listings)
    summary.duration_s = tracks.duration_s
    summary.duplicates = tracks.duplicates
    summary.notes.append(timbres.summary)


def _timbres(catalogue: Connection, listings: Lazy[Listing], database: Path) -> Made:
    def entry(listing: Listing) -> TimbreEntry:
        load = partial(load_timbre, catalogue, listing.digest)
        return TimbreEntry(listing.track, listing.genre, load)

    try:
        return timbre_attachment(listings.map(entry), database=database)
    except Exception as error:  # recognition does not need them, so it must not suffer
        return Made({}, f"`earmark similar` will not work with this database ({error!r}).")
