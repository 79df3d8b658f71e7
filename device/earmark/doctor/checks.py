"""The checks of `earmark doctor`: microphone, runtime, database, broker, clock and headroom."""

import contextlib
import ctypes
import sys
import time
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from earmark.config.settings import MicrophoneSettings, MqttSettings
from earmark.control import client
from earmark.control.protocol import Message
from earmark.database.verify import verify_database
from earmark.errors import EarmarkError
from earmark.fingerprint.model import Model
from earmark.fingerprint.pipeline import audio_to_rows
from earmark.inputs.input import CLIPPING, SILENT
from earmark.inputs.level_meter import SILENT_DBFS, LevelMeter
from earmark.inputs.microphone import Recording
from earmark.plays.listener import Listener
from earmark.search.databases import open_databases
from earmark.units import RATE_HZ, Samples

_QUIET_DBFS = -70.0
_METER_DB = 80
_METER_WIDTH = 40
_POLL_S = 0.2

_TRIAL_S = 15
_NOTES_PER_S = 5
_TIGHT_LOAD = 0.5
_HOPELESS_LOAD = 0.9

_BEFORE_EARMARK = datetime(2025, 1, 1, tzinfo=UTC)
_TIME_ERROR = 5  # what adjtimex returns for a clock that nothing keeps
_SET_THE_CLOCK = "Connect to a network, and run `sudo timedatectl set-ntp true`."


class Finding(NamedTuple):
    result: Literal["ok", "warning", "failed", "skipped"]
    detail: str  # anything but "ok" says how to mend it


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


def poll_daemon(socket: Path, seconds: float) -> Iterator[Reading]:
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


def check_runtime() -> Finding:
    rows = audio_to_rows(Model.load(), [_unknown_music(3)])
    if not np.allclose(np.linalg.norm(rows, axis=1), 1, atol=0.01):
        return Finding("failed", "TensorFlow Lite gives nonsense. Install Earmark again.")
    return Finding("ok", "TensorFlow Lite runs the model.")


def check_databases(folders: list[Path]) -> Finding:
    for folder in folders:
        if damage := list(verify_database(folder).values()):
            others = f" `earmark db verify` lists {len(damage) - 1} more." if damage[1:] else ""
            return Finding("failed", f"In {folder}, {damage[0]}{others}")
    with open_databases(folders) as databases:
        if databases.mismatches:
            return Finding("failed", databases.mismatches[0])
        places = " and ".join(map(str, folders))
        return Finding("ok", f"{len(databases):,} tracks in {places}, and every checksum agrees.")


def check_headroom(folders: list[Path]) -> Finding:
    """Times the dearest case, music that is searched for and never found."""
    with contextlib.ExitStack() as stack:
        try:
            databases = stack.enter_context(open_databases(folders))
        except EarmarkError:
            return Finding("skipped", "This needs the database, and a runtime for its model.")
        listener, music = Listener(databases.library), _unknown_music(_TRIAL_S)
        began, began_cpu = time.perf_counter(), time.thread_time()
        listener.push(music)
        elapsed_s, cpu_s = time.perf_counter() - began, time.thread_time() - began_cpu
    return judge_headroom(load=elapsed_s / _TRIAL_S, own_load=cpu_s / _TRIAL_S)


def judge_headroom(*, load: float, own_load: float) -> Finding:
    """`load` is by the clock, and `own_load` leaves out the waits for a core or the disk."""
    detail = f"Searching takes {load:.1%} of real time."
    if load < _TIGHT_LOAD:
        return Finding("ok", detail)
    if own_load < load / 2:
        advice = "Most of that is waiting: stop other busy programs, or use a faster card."
    else:
        advice = "Export fewer tracks, and check the cooling and the power supply."
    return Finding("warning" if load < _HOPELESS_LOAD else "failed", f"{detail} {advice}")


def _unknown_music(seconds: int) -> Samples:
    """Random plucked chords."""
    semitones = np.random.default_rng(0).integers(-12, 30, (seconds * _NOTES_PER_S, 4, 1))
    times_s = np.arange(RATE_HZ // _NOTES_PER_S) / RATE_HZ
    chords = np.sin(2 * np.pi * 440 * 2 ** (semitones / 12) * times_s).sum(axis=1)
    return (0.1 * chords * np.exp(-10 * times_s)).ravel().astype(np.float32)


def check_broker(settings: MqttSettings | None) -> Finding:
    if not settings:
        return Finding("skipped", "None is set. Home Assistant needs `url` under [mqtt].")
    from earmark.outputs.mqtt.connection import Broker, Connection

    broker = Broker(settings)
    Connection(broker).close()
    return Finding("ok", f"{broker} accepts this device.")


def judge_broker(health: Message) -> Finding:
    """From a running daemon's status, since only it may be able to read the password."""
    if health["problem"]:
        return Finding("failed", health["problem"])
    if not health["connected"]:
        return Finding("warning", f"The daemon is still connecting to {health['broker']}.")
    return Finding("ok", f"The daemon is connected to {health['broker']}.")


def check_clock() -> Finding:
    return judge_clock(datetime.now(UTC), synchronised=_is_synchronised())


def judge_clock(now: datetime, *, synchronised: bool | None) -> Finding:
    reading = f"It says {now.astimezone():%Y-%m-%d %H:%M %Z}"
    if now < _BEFORE_EARMARK:
        return Finding("failed", f"{reading}, which is in the past. {_SET_THE_CLOCK}")
    if synchronised is False:
        risk = "so plays may be dated wrongly"
        return Finding("warning", f"{reading}, but is not synchronised, {risk}. {_SET_THE_CLOCK}")
    return Finding("ok", f"{reading}, and is synchronised." if synchronised else f"{reading}.")


def _is_synchronised() -> bool | None:
    """None where the system does not say."""
    if sys.platform != "linux":
        return None
    state = ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512))  # all zero: only read
    return None if state < 0 else state != _TIME_ERROR
