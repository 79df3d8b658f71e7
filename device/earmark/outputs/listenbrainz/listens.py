"""Plays, as ListenBrainz wants them."""

from typing import Any

from earmark import __version__
from earmark.events import Ended, Track
from earmark.outputs.times import beginning
from earmark.text import printable

_ALWAYS_ENOUGH_S = 240
_LONGEST_TAG = 250  # three of these fit a listen's 10,240 bytes, however JSON escapes them


def playing_now(track: Track) -> dict[str, Any] | None:
    """None for a track with no artist, which ListenBrainz would refuse."""
    artist, title, album = (
        printable(tag or "").strip()[:_LONGEST_TAG]
        for tag in (track.artist, track.title, track.album)
    )
    if not (artist and title):
        return None
    metadata: dict[str, Any] = {"artist_name": artist, "track_name": title}
    if album:
        metadata["release_name"] = album
    metadata["additional_info"] = {
        "duration_ms": max(1, round(1000 * track.duration)),
        "submission_client": "Earmark",
        "submission_client_version": __version__,
    }
    return {"track_metadata": metadata}


def listen(play: Ended) -> dict[str, Any] | None:
    """None unless half the track, or four minutes of it, was heard."""
    described = playing_now(play.track)
    if not described or play.played < min(play.track.duration / 2, _ALWAYS_ENOUGH_S):
        return None
    return {"listened_at": int(beginning(play).timestamp()), **described}
