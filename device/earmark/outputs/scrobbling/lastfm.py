"""Last.fm, and the servers that have its API: https://www.last.fm/api/scrobbling."""

import hashlib
from datetime import datetime
from typing import Any
from urllib.parse import urlencode

from earmark.config.settings import LastFmSettings
from earmark.events import Track
from earmark.outputs.output import Daemon, field
from earmark.outputs.scrobbling.scrobbler import Reply, Scrobbler, mbid, post, reason, tag

BACKLOG_FILE = "lastfm-backlog.sqlite"

TRY_LATER = (8, 11, 16)  # the operation failed, the service is offline, a temporary error
_BAD_REQUEST = (6, 7)  # an invalid parameter, an invalid resource
_BAD_KEY = (4, 9, 10, 13, 26)  # authentication, session, API key, signature, suspension
_RATE_LIMITED = 29
_RATE_LIMIT_S = 60.0  # it does not say for how long

_DAILY_LIMIT = "5"
_DAILY_LIMIT_S = 3600.0
_IGNORED = {
    "1": "its artist is filtered",
    "2": "its title is filtered",
    "3": "it is too old",
    "4": "it is dated in the future",
}


class ApiError(Exception):
    """`code` is None if the answer was not the API's own."""

    def __init__(self, code: int | None, cause: str) -> None:
        super().__init__(cause)
        self.code = code


def call(url: str, secret: str, parameters: dict[str, str]) -> dict[str, Any]:
    """Sign a request, send it, and return the answer."""
    signed = "".join(name + value for name, value in sorted(parameters.items())) + secret
    signature = hashlib.md5(signed.encode(), usedforsecurity=False).hexdigest()
    form = urlencode(parameters | {"api_sig": signature, "format": "json"})  # which is not signed
    status, _, body = post(url, form, {"Content-Type": "application/x-www-form-urlencoded"})
    if code := field(body, "error", int):  # whatever the status
        secrets = (secret, parameters["api_key"], parameters.get("sk", ""))
        raise ApiError(code, reason(body.get("message") or f"error {code}", *secrets))
    if status != 200 or not body:
        raise ApiError(None, f"HTTP {status}")
    return body


class LastFm:
    name = "Last.fm"

    def __init__(self, settings: LastFmSettings) -> None:
        self._url = settings.url
        self._api_key, self._secret, self._session = settings.key.split(":")
        self._is_trusted = True  # until a request goes wrong

    def describe(self, track: Track, began: datetime) -> dict[str, Any]:
        return _parameters(track) | {"timestamp": str(int(began.timestamp()))}

    def submit(self, listens: list[dict[str, Any]]) -> Reply:
        batch = {f"{k}[{at}]": v for at, listen in enumerate(listens) for k, v in listen.items()}
        try:
            answer = field(self._call("track.scrobble", batch), "scrobbles", dict)
        except ApiError as error:
            return _failure(error)
        if answer is None:
            return Reply("later", "Last.fm took no listens (its answer is not the API's).")
        ignored: list[str] = []
        for at, (listen, code) in enumerate(zip(listens, _ignored_codes(answer), strict=False)):
            if code == _DAILY_LIMIT:
                problem = "Last.fm takes no more listens today. The rest will wait."
                return Reply("later", problem, _DAILY_LIMIT_S, tuple(ignored), settled=at)
            if code != "0":
                cause = _IGNORED.get(code, f"code {reason(code)}")
                ignored.append(f"Last.fm ignored a listen to {listen.get('track')}: {cause}.")
        return Reply("accepted", ignored=tuple(ignored))

    def announce(self, track: Track | None) -> Reply:
        """What is playing cannot be cleared, and runs out by itself."""
        try:
            if track:
                self._call("track.updateNowPlaying", _parameters(track))
            elif not self._is_trusted:
                self._call("user.getInfo", {})  # only to learn whether all is well again
        except ApiError as error:
            return _failure(error)
        return Reply("accepted")

    def _call(self, method: str, parameters: dict[str, str]) -> dict[str, Any]:
        self._is_trusted = False
        login = {"method": method, "api_key": self._api_key, "sk": self._session}
        answer = call(self._url, self._secret, parameters | login)
        self._is_trusted = True
        return answer


def _parameters(track: Track) -> dict[str, str]:
    parameters = {
        "artist": tag(track.artist),
        "track": tag(track.title),
        "album": tag(track.album),
        "albumArtist": tag(track.album_artist) if track.album_artist != track.artist else "",
        "trackNumber": str(track.track_number or ""),
        "mbid": mbid(track.recording_mbid),
        "duration": str(max(1, round(track.duration))),
    }
    return {name: value for name, value in parameters.items() if value}


def _ignored_codes(answer: dict[str, Any]) -> list[str]:
    """In the batch's order. A batch of one comes without a list around it."""
    scrobbles = field(answer, "scrobble", list) or [answer.get("scrobble")]
    messages = [
        isinstance(each, dict) and field(each, "ignoredMessage", dict) for each in scrobbles
    ]
    return [str((message or {}).get("code", 0)) for message in messages]


def _failure(error: ApiError) -> Reply:
    """Only a fault in the listen itself costs it. A key can be mended, so listens wait for that."""
    if error.code in _BAD_KEY:
        return Reply("later", f"Last.fm refused the key: {error}. Run `earmark lastfm` again.")
    if error.code in _BAD_REQUEST:
        return Reply("invalid", f"Last.fm refused a listen: {error}.")
    if error.code == _RATE_LIMITED:
        return Reply("later", None, _RATE_LIMIT_S)
    return Reply("later", f"Last.fm took no listens ({error}).")


def start(daemon: Daemon) -> Scrobbler:
    settings, folder = daemon.settings.lastfm, daemon.settings.state_folder
    assert settings
    path = folder / BACKLOG_FILE if folder else None
    return Scrobbler(LastFm(settings), path, limit=settings.backlog)
