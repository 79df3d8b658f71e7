"""Listens for a few seconds behind a level meter, and judges what it heard."""

import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from earmark.audio.microphone.recording import Recording
from earmark.audio.microphone.settings import MicrophoneSettings
from earmark.daemon import client
from earmark.daemon.doctor.finding import Finding
from earmark.daemon.feed import CLIPPING, SILENT
from earmark.daemon.level import SILENT_DBFS, LevelMeter
from earmark.errors import EarmarkError
from earmark.units import RATE_HZ

_QUIET_DBFS = -70.0
_METER_DB = 80
_METER_WIDTH = 40
_POLL_S = 0.2


class Reading(NamedTuple):
    name: str
    rms_dbfs: float
    peak_dbfs: float
    clipping: bool


def record(settings: MicrophoneSettings, seconds: float) -> Iterator[Reading]:
    meter, heard_s = LevelMeter(), 0.0
    with Recording(settings) as recording:
        for heard in recording:
            meter.push(heard.samples, heard.frames)
            heard_s += len(heard.samples) / RATE_HZ
            if level := meter.level:
                yield Reading(str(recording.name), level.rms_dbfs, level.peak_dbfs, level.clipping)
            if heard_s >= seconds:
                return


def overhear(socket: Path, seconds: float) -> Iterator[Reading]:
    """A running daemon holds the microphone, so ask what it hears."""
    deadline = time.monotonic() + seconds
    while True:
        source = client.request(socket, {"command": "status"})["input"]
        if source["state"] in ("absent", "stalled"):
            raise EarmarkError(source["problem"])
        if source["rms_dbfs"] is not None:
            clipping = source["state"] == "clipping"
            yield Reading(source["name"], source["rms_dbfs"], source["peak_dbfs"], clipping)
        if time.monotonic() >= deadline:
            return
        time.sleep(_POLL_S)


def check_microphone(readings: Iterable[Reading]) -> Finding:
    seen = list(_behind_meter(readings) if sys.stderr.isatty() else readings)
    if not seen:
        return Finding("warning", "It has yet to deliver any audio. Check again in a moment.")
    loudest = max(reading.rms_dbfs for reading in seen)
    peak = max(reading.peak_dbfs for reading in seen)
    heard = f'"{seen[-1].name}" reached {loudest:.0f} dBFS, with peaks at {peak:.0f}.'
    if loudest <= SILENT_DBFS:
        return Finding("failed", f'"{seen[-1].name}": {SILENT} Unmute it in alsamixer (F4).')
    if any(reading.clipping for reading in seen):
        return Finding("failed", f"{heard} {CLIPPING}")
    if loudest < _QUIET_DBFS:
        advice = "If music was playing, raise the gain in alsamixer (F4), or move closer."
        return Finding("warning", f"{heard} {advice}")
    return Finding("ok", heard)


def _behind_meter(readings: Iterable[Reading]) -> Iterator[Reading]:
    try:
        for reading in readings:
            rms, peak = (
                round(_METER_WIDTH * min(max(1 + dbfs / _METER_DB, 0), 1))
                for dbfs in (reading.rms_dbfs, reading.peak_dbfs)
            )
            bar = ("#" * rms).ljust(peak, "-").ljust(_METER_WIDTH)
            label = "CLIPPING" if reading.clipping else "Play some music"
            line = f"[{bar}] {reading.rms_dbfs:4.0f} dBFS  {label}"
            print(f"\r{line}\x1b[K", end="", file=sys.stderr, flush=True)
            yield reading
    finally:
        print("\r\x1b[K", end="", file=sys.stderr, flush=True)
