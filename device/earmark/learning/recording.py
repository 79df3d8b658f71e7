"""The one recording that is under way, kept so that a power cut loses seconds of it at most."""

import json
import os
import shutil
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from earmark.disk import replace_file
from earmark.errors import EarmarkError
from earmark.inputs.level_meter import power_to_dbfs
from earmark.learning.records import Records
from earmark.units import RATE_HZ, Samples

FORMAT = 1
LONGEST_WAIT_S = 600  # for the needle

Report = Callable[[dict[str, Any]], None]

_LEAD_IN_S = 45  # a soft opening takes a while to be recognised as music
_SAMPLE_BYTES, _FLAC_BYTES = 4, 2
_SPARE_BYTES = 30_000_000  # for the database, and for the history that goes on being written
_ASSURED_S = 45 * 60  # room for a longer side is looked for as it goes
_REPORT_S, _SYNC_S = 0.25, 10
_CLIPPED_SHARE, _FAINT_DBFS = 0.001, -55
_CLIPPING = "The sound is clipping. Turn it down, or move the microphone away, and begin again."
_NEARLY_FULL = "The recording was stopped, because the disk is nearly full."
_FAINT = "The sound is faint. Turn it up, or move the microphone closer, and begin again."


class Recording:
    """Raw samples, which are whole wherever they stop, and a note of what they are."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / ".unfinished"
        self._audio = self._folder / "samples.f32"
        self._notes = self._folder / "notes.json"
        self.draft = self._folder / "side.flac"

    @property
    def seconds(self) -> float:
        try:
            return self._notes.exists() * self._audio.stat().st_size / _SAMPLE_BYTES / RATE_HZ
        except FileNotFoundError:  # another process may remove it at any moment
            return 0.0

    def notes(self) -> dict[str, Any]:
        if not self.seconds:
            raise EarmarkError("there is no unfinished recording.")
        notes = json.loads(self._notes.read_bytes())
        if notes["format"] > FORMAT:
            raise EarmarkError("a later Earmark made the unfinished recording. Update Earmark.")
        return notes

    def keep_notes(self, notes: dict[str, Any]) -> None:
        replace_file(self._notes, json.dumps(notes | {"format": FORMAT}).encode())

    def samples(self, start_s: float = 0, seconds: float = np.inf) -> Iterator[Samples]:
        with self._audio.open("rb") as file:
            file.seek(round(start_s * RATE_HZ) * _SAMPLE_BYTES)
            while seconds > 0 and len(samples := np.fromfile(file, "<f4", 2 * RATE_HZ)):
                seconds -= len(samples) / RATE_HZ
                yield np.nan_to_num(samples)

    def discard(self) -> None:
        self._audio.unlink(missing_ok=True)
        if self._folder.exists():
            shutil.rmtree(self._folder)

    def record(
        self, chunks: Iterable[Samples], notes: dict[str, Any], report: Report, *, longest_s: float
    ) -> list[str]:
        """Write from the needle to the run-out, and return any warnings.

        Until there is music, the room's sound is only held in memory, and is soon forgotten.
        """
        from earmark.learning.cutting import SideMeter  # which a daemon that lists need not load

        self.discard()
        self._check_space(min(longest_s, _ASSURED_S))
        self._folder.mkdir()
        self.keep_notes(notes)
        meter, gauge = SideMeter(), _Gauge()
        waiting: deque[Samples] = deque()
        written_s = synced_s = reported_s = 0.0
        with self._audio.open("wb") as file:
            for chunk in chunks:
                meter.push(chunk)
                waiting.append(chunk)
                if is_waiting := meter.music_from_s is None:
                    while sum(map(len, waiting)) - len(waiting[0]) > _LEAD_IN_S * RATE_HZ:
                        waiting.popleft()
                while waiting and not is_waiting:
                    written_s += len(waiting[0]) / RATE_HZ
                    file.write(waiting.popleft().astype("<f4").tobytes())
                if written_s >= synced_s + _SYNC_S:
                    synced_s = written_s
                    file.flush()
                    os.fsync(file.fileno())
                    if self._free_bytes() < written_s * RATE_HZ * _FLAC_BYTES + _SPARE_BYTES:
                        return [*gauge.warnings(), _NEARLY_FULL]
                gauge.push(chunk, is_music=not is_waiting)
                if meter.seconds >= reported_s + _REPORT_S:
                    reported_s = meter.seconds
                    state = "waiting" if is_waiting else "recording"
                    seconds = 0 if is_waiting else round(meter.seconds - (meter.music_from_s or 0))
                    report({"state": state, "seconds": seconds, **gauge.read()})
                if meter.has_ended or (is_waiting and meter.seconds > LONGEST_WAIT_S):
                    break
                if written_s >= longest_s:
                    limit = f"The recording was stopped at the limit of {longest_s / 60:g} minutes."
                    return [*gauge.warnings(), limit]
        return gauge.warnings()

    def _free_bytes(self) -> int:
        return shutil.disk_usage(self._folder.parent).free

    def _check_space(self, seconds: float) -> None:
        needed = seconds * RATE_HZ * (_SAMPLE_BYTES + _FLAC_BYTES) + _SPARE_BYTES
        if (free := self._free_bytes()) < needed:
            raise EarmarkError(
                f"a side needs up to {needed / 1e6:.0f} MB while it is learned, and "
                f"{self._folder.parent} has {free / 1e6:.0f} MB free."
            )


def listing(records: Records) -> dict[str, Any]:
    """Each side that was learned, and the recording that was cut off, if there is one."""
    recording, unfinished = Recording(records.folder), None
    if seconds := recording.seconds:
        notes = recording.notes()
        unfinished = {"artist": notes["artist"], "album": notes["album"], "seconds": seconds}
    return {"sides": [side.to_json() for side in records.sides()], "unfinished": unfinished}


class _Gauge:
    """The level now, and whether the music so far has been too loud or too faint."""

    def __init__(self) -> None:
        self._level_dbfs = self._loudest_dbfs = power_to_dbfs(0)
        self._samples = self._clipped = 0
        self._peak = 0.0  # since the last reading

    def push(self, samples: Samples, *, is_music: bool) -> None:
        if len(samples):
            self._level_dbfs = power_to_dbfs(float(samples @ samples) / len(samples))
            self._peak = max(self._peak, float(np.abs(samples).max()))
        if is_music:
            self._loudest_dbfs = max(self._loudest_dbfs, self._level_dbfs)
            self._samples += len(samples)
            self._clipped += int(np.count_nonzero(np.abs(samples) > 0.98))

    def warnings(self) -> list[str]:
        if self._clipped > _CLIPPED_SHARE * max(self._samples, RATE_HZ):
            return [_CLIPPING]
        return [_FAINT] if self._samples > RATE_HZ and self._loudest_dbfs < _FAINT_DBFS else []

    def read(self) -> dict[str, Any]:
        peak_dbfs, self._peak = power_to_dbfs(self._peak**2), 0.0
        return {"level_db": self._level_dbfs, "peak_db": peak_dbfs, "warnings": self.warnings()}
