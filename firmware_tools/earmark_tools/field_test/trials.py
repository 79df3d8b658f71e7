"""Plays each excerpt between two silences, and judges what was announced."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from earmark.events import Track
from earmark.units import Samples
from earmark_tools.field_test import measure
from earmark_tools.field_test.excerpts import Excerpt
from earmark_tools.field_test.results import Outcome, Room, Trial

BEFORE_S, AFTER_S = 2.5, 3.5  # the noise is measured in these


@dataclass(frozen=True)
class Take:
    """Times count from the start of the sound."""

    announced: list[tuple[float, Track]]
    readings: list[measure.Reading]


class Rig(Protocol):
    """A loudspeaker, a room and a recogniser together."""

    @property
    def description(self) -> str:
        """Who listens, such as "the device kitchen, over MQTT"."""

    @property
    def rate_hz(self) -> int:
        """The rate of the sounds that it plays."""

    @property
    def device_database(self) -> str | None:
        """The id of an installed device's database."""

    def measure_room(self, volume_db: float) -> Room | None:
        """None unless the microphone is local."""

    def play(self, sound: Samples, track: Track | None) -> Take:
        """Play a sound, which holds `track`, to its end."""


def perform(rig: Rig, excerpts: Iterator[tuple[Excerpt, float]]) -> Iterator[Trial]:
    previous = None
    for excerpt, volume_db in excerpts:
        silences = (round(BEFORE_S * rig.rate_hz), round(AFTER_S * rig.rate_hz))
        sound = np.pad(excerpt.samples * np.float32(10 ** (volume_db / 20)), silences)
        take = rig.play(sound, excerpt.track)
        yield judge(excerpt, volume_db, take, len(excerpt.samples) / rig.rate_hz, previous)
        previous = excerpt.track


def judge(
    excerpt: Excerpt, volume_db: float, take: Take, seconds: float, previous: Track | None
) -> Trial:
    """One wrong announcement spoils a trial, even beside the right one."""
    right, wrong = [], []
    for at_s, track in take.announced:
        if at_s < BEFORE_S and previous and track.id == previous.id:
            continue  # a late answer to the last trial, and not a wrong one to this
        if excerpt.track and track.id == excerpt.track.id:
            right.append(round(max(0, at_s - BEFORE_S), 1))
        else:
            wrong.append(track)
    unanswered: Outcome = "missed" if excerpt.track else "ignored"
    return Trial(
        label=excerpt.label,
        track=excerpt.track,
        offset=excerpt.offset,
        volume_db=volume_db,
        outcome="wrong" if wrong else "recognised" if right else unanswered,
        seconds=right[0] if right and not wrong else None,
        mistaken_for=wrong,
        levels=measure.levels(take.readings, start_s=BEFORE_S, end_s=BEFORE_S + seconds),
    )
