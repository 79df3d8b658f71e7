"""One run of `export-db`: folders, then the catalogue, then the database."""

import os
from itertools import product
from sqlite3 import Connection

from earmark.errors import EarmarkError
from earmark_export.catalogue.absences import count_deleted, settle_absences
from earmark_export.catalogue.connection import open_catalogue, own_files
from earmark_export.catalogue.files import files_without_rows, skipped_files
from earmark_export.catalogue.folders import forget, remember, remembered_folders
from earmark_export.catalogue.recordings import known_digests, prune
from earmark_export.catalogue.settings import ChosenModel, choose_model, choose_precision, setting
from earmark_export.catalogue.survey import Survey
from earmark_export.catalogue.tracks import list_tracks
from earmark_export.collection.walk import Walk
from earmark_export.database.writer import check_destination
from earmark_export.duplicates.identities import assign_identities
from earmark_export.intake import take_in
from earmark_export.publish import publish
from earmark_export.request import Request
from earmark_export.summary import Summary, counted
from earmark_export.workers.examiner import Brief

_FIND_CATALOGUE = (
    "give its --catalogue. If the database was moved, moving it back finds the default one."
)


def export(request: Request) -> Summary:
    """If there turn out to be no tracks, only --forget may empty the database."""
    if request.catalogue.resolve().is_relative_to(request.database.resolve()):
        raise EarmarkError("the catalogue must lie outside the database, which devices are sent.")
    previous = check_destination(request.database)
    summary = Summary()
    with open_catalogue(request.catalogue) as catalogue:
        is_stranger = previous and setting(catalogue, "model") is None
        if is_stranger and not request.folders:
            raise EarmarkError(
                f"{request.catalogue} remembers no folders, and did not make {request.database}. "
                f"Name every folder of its music, or else {_FIND_CATALOGUE}"
            )
        model = choose_model(catalogue, request.model)
        precision = choose_precision(catalogue, request.precision, previous)
        _refresh(catalogue, model, request, summary)
        assign_identities(catalogue)
        catalogue.commit()
        tracks = list_tracks(catalogue, model.network_id)
        if not tracks.listings and (request.folders or not request.forget):
            return summary
        publish(
            catalogue, tracks, request.database, model=model, precision=precision, summary=summary
        )
        prune(catalogue, model.network_id)
    if is_stranger:
        summary.notes.append(
            "Another catalogue made the database that was here. It now holds only these folders. "
            f"To get the other tracks back, export again and {_FIND_CATALOGUE}"
        )
    if model.is_former_default:
        summary.notes.append(
            "This release has a new default model. --model default fingerprints everything with it."
        )
    return summary


def _refresh(catalogue: Connection, model: ChosenModel, request: Request, summary: Summary) -> None:
    forgotten = sum(forget(catalogue, folder) for folder in request.forget)
    for folder in request.folders:
        remember(catalogue, folder)
    folders = remembered_folders(catalogue)
    if not folders and not request.forget:
        raise EarmarkError(f"{request.catalogue} remembers no folders. Name a folder of music.")
    summary.notes += [
        f"{gone} is still exported, as part of {folder}."
        for gone, folder in product(request.forget, folders)
        if os.access(gone, os.R_OK) and gone.resolve().is_relative_to(os.path.realpath(folder))
    ]

    known = known_digests(catalogue, model.network_id)
    walk = Walk(folders, avoid=[request.database, *own_files(request.catalogue)])
    survey = Survey(catalogue, walk, known)
    absences = settle_absences(catalogue, survey.unreachable, walk.nested)
    _refuse_to_lose_tracks(catalogue, model)
    catalogue.commit()  # a request that was refused has changed nothing

    take_in(catalogue, survey, Brief(model.data, known), model.network_id, request, summary)
    _refuse_to_lose_tracks(catalogue, model)  # a drive may have gone meanwhile
    summary.changes["unchanged"] += survey.count("unchanged")[0]
    summary.changes["removed"] = forgotten + count_deleted(catalogue)
    summary.away = [absence for absence in absences if absence.kept]
    summary.skipped += [(path, cause) for path, cause, kept in absences if not kept]
    summary.skipped += skipped_files(catalogue)


def _refuse_to_lose_tracks(catalogue: Connection, model: ChosenModel) -> None:
    lacking = files_without_rows(catalogue, model.network_id)
    if away := [path for path in lacking if not os.access(path, os.F_OK)]:
        raise EarmarkError(
            f"another model means reading every file again, and {counted(len(away), 'file')} "
            f"cannot be reached, such as {away[0]}\n"
            "Mount the drive, or --forget its folder. The database is as it was."
        )
