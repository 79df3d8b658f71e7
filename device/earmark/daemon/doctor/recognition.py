"""Checks the model runtime and the database, and whether this processor keeps up with them."""

import time
from pathlib import Path

import numpy as np

from earmark.daemon.doctor.finding import Finding
from earmark.database.reader import Database
from earmark.database.verify import verify_database
from earmark.errors import EarmarkError
from earmark.fingerprint.model import Model
from earmark.fingerprint.pipeline import audio_to_rows
from earmark.plays.listener import Listener
from earmark.units import RATE_HZ, Samples

_TRIAL_S = 15
_NOTES_PER_S = 5
_TIGHT_LOAD = 0.5
_HOPELESS_LOAD = 0.9


def check_runtime() -> Finding:
    rows = audio_to_rows(Model.load(), [_unknown_music(3)])
    if not np.allclose(np.linalg.norm(rows, axis=1), 1, atol=0.01):
        return Finding("failed", "TensorFlow Lite gives nonsense. Install Earmark again.")
    return Finding("ok", "TensorFlow Lite runs the model.")


def check_database(folder: Path) -> Finding:
    if damage := list(verify_database(folder).values()):
        others = f" `earmark db verify` lists {len(damage) - 1} more." if damage[1:] else ""
        return Finding("failed", damage[0] + others)
    with Database(folder) as database:
        return Finding("ok", f"{len(database):,} tracks in {folder}, and every checksum agrees.")


def check_headroom(folder: Path) -> Finding:
    """Times the dearest case, music that is searched for and never found."""
    try:
        database = Database(folder)
    except EarmarkError:
        return Finding("skipped", "This needs the database, and a runtime for its model.")
    with database:
        listener, music = Listener(database), _unknown_music(_TRIAL_S)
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
