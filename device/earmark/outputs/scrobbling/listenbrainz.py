"""ListenBrainz, and the servers that have its API: https://listenbrainz.readthedocs.io."""

import json
import math
from datetime import datetime
from typing import Any

from earmark import __version__
from earmark.config.settings import ListenBrainzSettings
from earmark.events import Track
from earmark.outputs.output import Daemon
from earmark.outputs.scrobbling.scrobbler import Reply, Response, Scrobbler, mbid, post, reason, tag

BACKLOG_FILE = "listenbrainz-backlog.sqlite"
_CLIENT = "Earmark"
_LONGEST_WAIT_S = 3600
_LONGEST_ISRC = 15  # with its hyphens
# Another player's track is showing, or the server is one that cannot clear it.
_NOTHING_TO_CLEAR = (400, 404, 405, 501)


class ListenBrainz:
    name = "ListenBrainz"

    def __init__(self, settings: ListenBrainzSettings) -> None:
        self._token = settings.token
        self._root = settings.url.rstrip("/").removesuffix("/1")

    def describe(self, track: Track, began: datetime) -> dict[str, Any]:
        return {"listened_at": int(began.timestamp()), **_metadata(track)}

    def submit(self, listens: list[dict[str, Any]]) -> Reply:
        return self._submit("single" if len(listens) == 1 else "import", listens)

    def announce(self, track: Track | None) -> Reply:
        if track:
            return self._submit("playing_now", [_metadata(track)])
        response = self._post("playing-now/delete", {"client": _CLIENT})
        if response.status in _NOTHING_TO_CLEAR:
            return Reply("accepted", wait_s=_wait_s(response))
        return self._understand(response)

    def _submit(self, kind: str, listens: list[dict[str, Any]]) -> Reply:
        return self._understand(
            self._post("submit-listens", {"listen_type": kind, "payload": listens})
        )

    def _post(self, path: str, body: dict[str, Any]) -> Response:
        headers = {"Authorization": f"Token {self._token}", "Content-Type": "application/json"}
        return post(f"{self._root}/1/{path}", json.dumps(body), headers)

    def _understand(self, response: Response) -> Reply:
        status, body, wait_s = response.status, response.body, _wait_s(response)
        cause = reason(body.get("error", ""), self._token)
        # A captive portal also says 200, and a proxy 400: only the API's own JSON settles a listen.
        if status == 200 and body.get("status") == "ok":
            return Reply("accepted", None, wait_s)
        if status == 400 and "error" in body:
            return Reply("invalid", f"ListenBrainz refused a listen: {cause}.", wait_s)
        if status == 401:  # also for an account that is paused, or has no e-mail address
            return Reply(
                "later", f"ListenBrainz refused the token: {cause or 'copy it again'}.", wait_s
            )
        if status == 429:
            return Reply("later", None, wait_s)
        return Reply("later", f"ListenBrainz took no listens (HTTP {status}).", wait_s)


def _metadata(track: Track) -> dict[str, Any]:
    details = {
        "duration_ms": max(1, round(1000 * track.duration)),
        "recording_mbid": mbid(track.recording_mbid),
        "release_mbid": mbid(track.release_mbid),
        "isrc": tag(track.isrc)[:_LONGEST_ISRC],
        "tracknumber": track.track_number and str(track.track_number),
        "submission_client": _CLIENT,
        "submission_client_version": __version__,
    }
    metadata = {
        "artist_name": tag(track.artist),
        "track_name": tag(track.title),
        "release_name": tag(track.album),
        "additional_info": {name: value for name, value in details.items() if value},
    }
    return {"track_metadata": {name: value for name, value in metadata.items() if value}}


def _wait_s(response: Response) -> float | None:
    if response.status != 429 and response.headers["X-RateLimit-Remaining"] != "0":
        return None
    try:
        seconds = float(response.headers["X-RateLimit-Reset-In"] or "")
    except ValueError:
        return None
    # The header is rounded to whole seconds, so 0 may still be too soon.
    return min(max(seconds, 1), _LONGEST_WAIT_S) if math.isfinite(seconds) else None


def start(daemon: Daemon) -> Scrobbler:
    settings, folder = daemon.settings.listenbrainz, daemon.settings.state_folder
    assert settings
    path = folder / BACKLOG_FILE if folder else None
    return Scrobbler(ListenBrainz(settings), path, limit=settings.backlog)
