"""What was computed from audio. It is filed under the audio's digest, not under any path."""

import hashlib
from sqlite3 import Connection

import numpy as np

from earmark.errors import EarmarkError
from earmark.similar.timbre import TIMBRE_VERSION
from earmark.units import Floats
from earmark_export.duplicates.sketch import BANDS
from earmark_export.workers.extractor import Recording


def known_digests(catalogue: Connection, network_id: str) -> frozenset[str]:
    """The audio for which nothing remains to be computed."""
    rows = catalogue.execute(
        "SELECT digest FROM fingerprints JOIN timbres USING (digest)"
        " WHERE network_id = ? AND version = ?",
        [network_id, TIMBRE_VERSION],
    )
    return frozenset(digest for (digest,) in rows)


def unusable_digests(catalogue: Connection) -> dict[str, str]:
    """The parts of files that proved to be no track, such as silent ones, and why."""
    return dict(catalogue.execute("SELECT digest, cause FROM unusable"))


def forget_recording(catalogue: Connection, digest: str) -> None:
    for table in ("fingerprints", "recordings", "timbres"):
        catalogue.execute(f"DELETE FROM {table} WHERE digest = ?", [digest])


def store_recording(
    catalogue: Connection, digest: str, network_id: str, recording: Recording
) -> None:
    sketch, rows = recording.sketch, recording.rows.astype("<f4").tobytes()
    catalogue.execute(
        "INSERT OR IGNORE INTO recordings VALUES (?, ?, ?, ?, ?)",
        [digest, recording.duration, len(sketch.levels) // BANDS, sketch.profile, sketch.levels],
    )
    catalogue.execute(
        "INSERT OR IGNORE INTO fingerprints VALUES (?, ?, ?, ?, ?)",
        [digest, network_id, len(recording.rows), _checksum(rows), rows],
    )
    catalogue.execute(
        "REPLACE INTO timbres VALUES (?, ?, ?)", [digest, TIMBRE_VERSION, recording.timbre]
    )


def load_rows(catalogue: Connection, digest: str, network_id: str) -> Floats:
    row, key = "FROM fingerprints WHERE digest = ? AND network_id = ?", [digest, network_id]
    count, checksum, rows = catalogue.execute(
        f"SELECT row_count, checksum, rows {row}", key
    ).fetchone()
    if _checksum(rows) != checksum:  # SQLite has no checksums of its own
        catalogue.execute(f"DELETE {row}", key)
        catalogue.commit()
        raise EarmarkError("a track in the catalogue is damaged. Run again to fingerprint it anew.")
    return np.frombuffer(rows, "<f4").reshape(count, -1)


def load_timbre(catalogue: Connection, digest: str) -> bytes | None:
    row = catalogue.execute(
        "SELECT timbre FROM timbres WHERE digest = ? AND version = ?", [digest, TIMBRE_VERSION]
    ).fetchone()
    return row and row[0]


def prune(catalogue: Connection, network_id: str) -> None:
    """Drop what no file needs. Until a database has been written, all of it may yet be of use."""
    unused = "digest NOT IN (SELECT digest FROM parts)"
    # An id that came from another copy cannot be worked out again, should the file come back.
    catalogue.execute(
        f"REPLACE INTO former_identities SELECT * FROM identities"
        f" WHERE {unused} AND track_id != digest"
    )
    for table in ("identities", "recordings", "timbres"):
        catalogue.execute(f"DELETE FROM {table} WHERE {unused}")
    catalogue.execute(
        f"DELETE FROM fingerprints WHERE {unused} OR network_id != ?1"
        " AND digest IN (SELECT digest FROM fingerprints WHERE network_id = ?1)",
        [network_id],
    )
    catalogue.execute(
        "DELETE FROM covers WHERE id NOT IN (SELECT cover FROM files WHERE cover NOT NULL)"
    )


def _checksum(rows: bytes) -> str:
    return hashlib.sha256(rows).hexdigest()
