"""One run of `export-db`: folders, then the catalogue, then the database."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from sqlite3 import Connection

from earmark.database.manifest import Precision
from earmark.errors import EarmarkError
from earmark_export.catalogue.absences import count_deleted, settle_absences
from earmark_export.catalogue.connection import open_catalogue, own_files
from earmark_export.catalogue.files import (
    StoredCovers,
    digests_from_format_1,
    files_without_rows,
    notes_on_files,
    skipped_files,
)
from earmark_export.catalogue.recordings import (
    known_digests,
    load_rows,
    load_timbre,
    prune,
    unusable_digests,
)
from earmark_export.catalogue.scan import Scan
from earmark_export.catalogue.settings import (
    ChosenModel,
    TagEncodings,
    choose_covers,
    choose_exclusions,
    choose_model,
    choose_precision,
    forget,
    is_within_remembered,
    remember,
    remembered_folders,
    setting,
)
from earmark_export.catalogue.tags import doubtful_encodings, settle_tags
from earmark_export.catalogue.tracks import Listing, Tracks, list_tracks
from earmark_export.collection.walk import Walk, cause_of
from earmark_export.database.writer import Entry, check_destination, write_database
from earmark_export.duplicates.identities import assign_identities
from earmark_export.ingest import ingest
from earmark_export.lazy import Lazy
from earmark_export.summary import Summary, counted
from earmark_export.timbre.attachment import TimbreAttachment, TimbreEntry, timbre_attachment
from earmark_export.workers.extractor import Job

_FIND_CATALOGUE = (
    "give its --catalogue. If the database was moved, moving it back finds the default one."
)


@dataclass(frozen=True, kw_only=True)
class Request:
    database: Path
    catalogue: Path
    folders: Sequence[Path]
    forget: Sequence[Path]
    model: Path | None  # None keeps the catalogue's choice, here and below
    precision: Precision | None
    exclude: Sequence[str]
    clear_excludes: bool
    tag_encoding: str | None
    covers: bool | None
    scheduler: str | None
    jobs: int | None  # None uses every core


def export(request: Request) -> Summary:
    """If there turn out to be no tracks, only --forget may empty the database."""
    if request.catalogue.resolve().is_relative_to(request.database.resolve()):
        raise EarmarkError("the catalogue must lie outside the database, which devices are sent.")
    previous = check_destination(request.database)
    summary = Summary()
    with open_catalogue(request.catalogue) as catalogue:
        is_foreign = previous and setting(catalogue, "model") is None
        if is_foreign and not request.folders:
            raise EarmarkError(
                f"{request.catalogue} remembers no folders, and did not make {request.database}. "
                f"Name every folder of its music, or else {_FIND_CATALOGUE}"
            )
        model = choose_model(catalogue, request.model)
        precision = choose_precision(catalogue, request.precision, previous)
        wants_covers = choose_covers(catalogue, request.covers)
        _refresh(catalogue, model, request, summary, wants_covers=wants_covers)
        assign_identities(catalogue)
        catalogue.commit()
        tracks = list_tracks(catalogue, model.network_id, wants_covers=wants_covers)
        if not tracks.listings and (request.folders or not request.forget):
            return summary
        _publish(
            catalogue, tracks, request.database, model=model, precision=precision, summary=summary
        )
        prune(catalogue, model.network_id)
    if is_foreign:
        summary.notes.append(
            "Another catalogue made the database that was here. It now holds only these folders. "
            f"To get the other tracks back, export again and {_FIND_CATALOGUE}"
        )
    if model.is_superseded:
        summary.notes.append(
            "This release has a better model than the one that the catalogue holds. To move to it, "
            "add --model default: that decodes every file once more, and keeps the tracks' ids."
        )
    return summary


def _choose_folders(catalogue: Connection, request: Request, summary: Summary) -> list[Path]:
    summary.changes["removed"] += sum(forget(catalogue, folder) for folder in request.forget)
    for folder in request.folders:
        # One may be named only to say where an encoding holds.
        if not (request.tag_encoding and is_within_remembered(catalogue, folder)):
            remember(catalogue, folder)
    folders = remembered_folders(catalogue)
    if not folders and not request.forget:
        raise EarmarkError(f"{request.catalogue} remembers no folders. Name a folder of music.")
    summary.notes += [
        f"{gone} is still exported, as part of {folder}."
        for gone, folder in product(request.forget, folders)
        if os.access(gone, os.R_OK) and gone.resolve().is_relative_to(os.path.realpath(folder))
    ]
    return folders


def _refresh(
    catalogue: Connection,
    model: ChosenModel,
    request: Request,
    summary: Summary,
    *,
    wants_covers: bool,
) -> None:
    walk = Walk(
        _choose_folders(catalogue, request, summary),
        avoid=[request.database, *own_files(request.catalogue)],
        exclude=choose_exclusions(catalogue, request.exclude, clear=request.clear_excludes),
    )
    encodings = TagEncodings(catalogue)
    if request.tag_encoding:
        encodings.choose(request.tag_encoding, request.folders)
    job = Job(
        model=model.data,
        known=known_digests(catalogue, model.network_id),
        unusable=unusable_digests(catalogue),
        unchecked_for_dts=digests_from_format_1(catalogue),
        wants_covers=wants_covers,
    )
    scan = Scan(catalogue, walk, job.known, encodings=encodings, wants_covers=wants_covers)
    absences = settle_absences(catalogue, scan.unreachable, walk.nested)
    _refuse_to_lose_tracks(catalogue, model)
    catalogue.commit()  # a request that was refused has changed nothing

    ingest(
        catalogue,
        scan,
        job,
        model.network_id,
        summary,
        scheduler=request.scheduler,
        jobs=request.jobs,
    )
    _refuse_to_lose_tracks(catalogue, model)  # a drive may have gone meanwhile
    settle_tags(catalogue, encodings)
    summary.changes["unchanged"] += scan.count("unchanged")[0]
    summary.changes["removed"] += scan.unwanted_count + count_deleted(catalogue)
    summary.away = [absence for absence in absences if absence.kept]
    summary.skipped += [(path, cause) for path, cause, kept in absences if not kept]
    summary.skipped += skipped_files(catalogue)
    summary.unused = notes_on_files(catalogue).union(scan.notes)
    summary.doubts = scan.doubts | dict(doubtful_encodings(catalogue))
    summary.passed_over = scan.passed_over


def _refuse_to_lose_tracks(catalogue: Connection, model: ChosenModel) -> None:
    lacking = files_without_rows(catalogue, model.network_id)
    if away := [path for path in lacking if not os.access(path, os.F_OK)]:
        raise EarmarkError(
            f"another model means reading every file again, and {counted(len(away), 'file')} "
            f"cannot be reached, such as {away[0]}\n"
            "Mount the drive, or --forget its folder. The database is as it was."
        )


def _publish(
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
        return Entry(listing.track, listing.row_count, load, listing.checksum, listing.other_albums)

    summary.written = write_database(
        database,
        model=model.data,
        tracks=tracks.listings.map(entry),
        precision=precision,
        attachments=timbres.attachments,
        covers=StoredCovers(catalogue, tracks.covers),
    )
    summary.tracks = len(tracks.listings)
    summary.duration_s = tracks.duration_s
    summary.duplicates = tracks.duplicates
    summary.notes.append(timbres.summary)


def _timbres(catalogue: Connection, listings: Lazy[Listing], database: Path) -> TimbreAttachment:
    def entry(listing: Listing) -> TimbreEntry:
        load = partial(load_timbre, catalogue, listing.digest)
        return TimbreEntry(listing.track, listing.genre, load)

    try:
        return timbre_attachment(listings.map(entry), database=database)
    except Exception as error:  # recognition does not need them, so it must not suffer
        cause = cause_of(error) if isinstance(error, OSError) else repr(error)
        return TimbreAttachment({}, f"`earmark similar` will not work with this database: {cause}.")
