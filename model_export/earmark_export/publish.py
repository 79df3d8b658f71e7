"""Writes the catalogue's tracks out as a database."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from sqlite3 import Connection

from earmark.database.manifest import Precision
from earmark_export.catalogue.recordings import load_rows, load_timbre
from earmark_export.catalogue.settings import ChosenModel
from earmark_export.catalogue.tracks import Listing
from earmark_export.database.writer import Entry, write_database
from earmark_export.summary import Summary
from earmark_export.timbre.attachment import Made, TimbreEntry, timbre_attachment


def publish(
    catalogue: Connection,
    listings: Sequence[Listing],
    database: Path,
    *,
    model: ChosenModel,
    precision: Precision,
    summary: Summary,
) -> None:
    timbres = _timbres(catalogue, listings, database)
    entries = [
        Entry(
            listing.track,
            listing.row_count,
            partial(load_rows, catalogue, listing.digest, model.network_id),
            listing.checksum,
        )
        for listing in listings
    ]
    summary.written = write_database(
        database,
        model=model.data,
        tracks=entries,
        precision=precision,
        attachments=timbres.attachments,
    )
    summary.tracks = len(listings)
    summary.duration_s = sum(listing.track.duration for listing in listings)
    summary.duplicates = [listing.copies for listing in listings if listing.copies]
    summary.notes.append(timbres.summary)


def _timbres(catalogue: Connection, listings: Sequence[Listing], database: Path) -> Made:
    entries = [
        TimbreEntry(listing.track, listing.genre, partial(load_timbre, catalogue, listing.digest))
        for listing in listings
    ]
    try:
        return timbre_attachment(entries, database=database)
    except Exception as error:  # recognition does not need them, so it must not suffer
        return Made({}, f"`earmark similar` will not work with this database ({error!r}).")
