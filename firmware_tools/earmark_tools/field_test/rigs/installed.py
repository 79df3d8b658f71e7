"""A real loudspeaker, and an installed device that listens with its own microphone."""

import time
from typing import Any

from earmark.errors import EarmarkError
from earmark.events import TRACK_FIELDS, Track
from earmark.outputs.output import field
from earmark.units import Samples
from earmark_tools.field_test.rigs.links import Link
from earmark_tools.field_test.rigs.loudspeaker import Loudspeaker
from earmark_tools.field_test.rigs.rig import Reading, Rig, Take

_POLL_S = 0.5
_LEVEL_SPANS_S = 1.0
_LONGEST_ENDING_S = 90


class InstalledRig(Rig):
    """Times are those at which the news arrived, so they include the network's delay."""

    def __init__(self, loudspeaker: Loudspeaker, link: Link) -> None:
        if link.paused:
            raise EarmarkError("the device is paused. Run `earmark resume` on it.")
        self._loudspeaker = loudspeaker
        self._link = link
        self._playing = link.playing

    @property
    def description(self) -> str:
        return self._link.description

    @property
    def rate_hz(self) -> int:
        return self._loudspeaker.rate_hz

    @property
    def device_database(self) -> str | None:
        return self._link.database

    def measure_room(self, volume_db: float) -> None:
        return None

    def play(self, sound: Samples, track: Track | None) -> Take:
        self._listen(_POLL_S, Take([], []))  # what was said before now belongs to no trial
        # A device does not announce the track that it believes is still playing.
        deadline = time.monotonic() + _LONGEST_ENDING_S
        while track and track.id == self._playing:
            if time.monotonic() > deadline:
                raise EarmarkError(f'the device still hears "{track.title}". Is it playing?')
            self._listen(_POLL_S, Take([], []))
        take, start = Take([], []), time.monotonic() + self._loudspeaker.start(sound)
        while time.monotonic() < start + len(sound) / self.rate_hz:
            self._loudspeaker.check()
            self._listen(_POLL_S, take, start)
        return take

    def _listen(self, seconds: float, take: Take, start: float = 0) -> None:
        for at, message in self._link.listen(seconds):
            at_s, track = at - start, _track(message)
            if track and message.get("type") == "started":
                self._playing = track.id
                take.announced.append((at_s, track))
            elif track and message.get("type") == "ended" and track.id == self._playing:
                self._playing = None
            elif isinstance(level_db := message.get("level_db"), int | float) and level_db < 20:
                power, clipping = 10 ** (level_db / 10), message.get("clipping") is True
                take.readings.append(Reading(at_s - _LEVEL_SPANS_S, at_s, power, clipping))


def _track(event: dict[str, Any]) -> Track | None:
    track = field(event, "track", dict) or {}
    if not (field(track, "id", str) and isinstance(track.get("title"), str)):
        return None
    return Track.from_json(dict.fromkeys(TRACK_FIELDS) | track)
