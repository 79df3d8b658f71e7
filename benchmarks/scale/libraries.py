"""Makes the databases and the stream that are measured. Whatever exists already is kept."""

import time
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import soundfile
import soxr

from benchmarks.scale.distractors import Distractors, render_pool
from benchmarks.scale.measures import Figures
from earmark.audio.files import stream_file
from earmark.database.manifest import Precision, read_manifest
from earmark.events import Track
from earmark.fingerprint.model import Model
from earmark.fingerprint.pipeline import audio_to_rows
from earmark.units import RATE_HZ, ROW_S
from earmark_export.database.writer import Entry, write_database
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.distortions.scene import in_room
from earmark_export.training.corpus import Piece, gather

_EXCERPT_S = 20
_MICROPHONE_HZ = 48_000


class Libraries:
    def __init__(
        self,
        work: Path,
        model: bytes,
        *,
        yardstick: Path,
        music: Path,
        decoded: Path,
        pool: int,
        seed: int,
    ) -> None:
        self._model_bytes, self._model = model, Model(model)
        self._yardstick, self._music, self._decoded = yardstick, music, decoded
        self._pool, self._seed = pool, seed
        self._rows = work / f"{self._model.network_id[:12]}-seed-{seed}"
        self.folder = self._rows / f"pool-{pool}"
        self.folder.mkdir(parents=True, exist_ok=True)

    def path(self, tracks: int, precision: Precision) -> Path:
        return self.folder / f"{tracks}-{precision}"

    def write(self, tracks: int, precision: Precision, *, extra: int = 0) -> Figures:
        """Bring a database up to date, with some `extra` tracks for the time being."""
        entries, folder = self._entries(tracks + extra), self.path(tracks, precision)
        began = time.process_time()
        written = write_database(
            folder, model=self._model_bytes, tracks=entries, precision=precision
        )
        manifest = read_manifest(folder)
        return {
            "cpu_s": time.process_time() - began,
            "written_mb": written.bytes_written / 1e6,
            "shards_written": written.shards_written,
            "shards": written.shards,
            **{
                f"{role}_mb": sum(f.size for f in manifest.having(role)) / 1e6
                for role in ("shard", "index")
            },
        }

    def unknown_stream(self, seconds: int) -> Path:
        """Held-back music in rooms, as a microphone would deliver it."""
        path = self._rows / f"unknown-{seconds}s.wav"
        if not path.exists():
            rng, acoustics = np.random.default_rng(self._seed), Acoustics(seed=self._seed)
            pieces = [piece.samples for piece in self._pieces if piece.held_back]
            audio = np.zeros(seconds * RATE_HZ + 1000, np.float32)
            for number, part in enumerate(np.array_split(audio, seconds // _EXCERPT_S + 1)):
                music = pieces[number % len(pieces)][: len(part)].astype(np.float32)
                part[:] = in_room(music, acoustics, rng, snr_db=10) / 20
            unfinished = path.with_name("partial.wav")
            soundfile.write(
                unfinished, soxr.resample(audio, RATE_HZ, _MICROPHONE_HZ), _MICROPHONE_HZ
            )
            unfinished.replace(path)
        return path

    def _entries(self, tracks: int) -> list[Entry]:
        others = tracks - len(self._known)
        return self._known + (self._distractors.entries(others) if others > 0 else [])

    @cached_property
    def _known(self) -> list[Entry]:
        entries = []
        for path in sorted((self._yardstick / "library").iterdir()):
            cached = self._rows / f"{path.name}.npy"
            if not cached.exists():
                np.save(self._rows / "partial.npy", audio_to_rows(self._model, stream_file(path)))
                (self._rows / "partial.npy").replace(cached)
            rows = len(np.load(cached))
            track = Track(path.name, path.stem, None, None, rows * ROW_S, f"library/{path.name}")
            entries.append(Entry(track, rows, partial(np.load, cached)))
        return entries

    @cached_property
    def _distractors(self) -> Distractors:
        music = [piece.samples for piece in self._pieces if not piece.held_back]
        folder = self._rows / "distractors"
        pool = render_pool(folder, self._model, music, count=self._pool, seed=self._seed)
        return Distractors(pool, seed=self._seed)

    @cached_property
    def _pieces(self) -> list[Piece]:
        return gather([self._music], cache=self._decoded, soundfont=Path())
