"""Checks every byte of a database."""

from contextlib import closing
from pathlib import Path

import numpy as np

from earmark.database.contents import Contents, DamageLog, refuse_linked_subfolders
from earmark.database.files import Damaged, check_content
from earmark.database.manifest import File, Manifest, read_manifest
from earmark.errors import EarmarkError


def verify_database(folder: Path) -> dict[str, str]:
    """A sentence for each damaged file, by its path. Raises if even that cannot be told."""
    manifest = read_manifest(folder)
    refuse_linked_subfolders(folder)
    try:
        contents = Contents(folder, manifest)
    except EarmarkError:
        if damage := _check_hashes(folder, manifest):
            return damage
        raise
    with closing(contents):
        for file in manifest.files:
            if file.role != "shard":
                _check_hash(folder, file, contents.damage)
        covers = {cover for cover in contents.covers if contents.covers.read(cover)}
        # Where a pack is damaged, that is the cause of the covers that are lacking.
        known = None if contents.damage.found() else covers
        for number, file in enumerate(manifest.having("shard")):
            _check_hash(folder, file, contents.damage)
            _read_tracks(contents, number, known)  # straight after, while the shard is cached
        for segment in contents.segments:
            segment.check()
        return contents.damage.found()


def _check_hashes(folder: Path, manifest: Manifest) -> dict[str, str]:
    damage = DamageLog(folder)
    for file in manifest.files:
        _check_hash(folder, file, damage)
    return damage.found()


def _check_hash(folder: Path, file: File, damage: DamageLog) -> None:
    with damage.tolerating(file):
        check_content(folder / file.path, file.size, file.sha256)


def _read_tracks(contents: Contents, shard: int, covers: set[str] | None) -> None:
    """The hashes show that files are as they were listed; this, that they make sense."""
    table = contents.table
    for track in np.flatnonzero(table.records["shard"] == shard).tolist():
        with contents.damage.tolerating(contents.table_file):
            named = {album.cover for album in table.albums(track) if album.cover}
            if covers is not None and not named <= covers:
                raise Damaged("a track's cover is missing")
        _, cause = contents.shards.read(track, 0, int(table.row_counts[track]))
        if cause:
            contents.damage.note(contents.shards.file_of(track), cause)
