"""Reduces a stream of audio to what the descriptions need, five seconds at a time."""

from dataclasses import dataclass

import numpy as np

from earmark.describe import spectrogram
from earmark.describe.chroma import fold
from earmark.describe.cues import music_cues
from earmark.describe.onsets import MARGIN, onset_features
from earmark.describe.spectrogram import BANDS, LONG_HOP, LONG_LENGTH, PITCHES, SHORTS_PER_LONG
from earmark.fingerprint.framer import Framer
from earmark.units import Floats, Samples

PASSAGE_FRAMES = 27
PASSAGE_S = PASSAGE_FRAMES * spectrogram.LONG_S

_ROW = SHORTS_PER_LONG * BANDS + PITCHES  # all that is kept of a long frame
_BATCH = 32  # long frames, which then stay in the processor's cache
_FEWEST_JUDGED = 10


@dataclass(frozen=True)
class Passage:
    """Short and long frames are numbered from the stream's start, and centred on their times."""

    onsets: Floats  # (short frames, ONSET_FEATURES)
    chroma: Floats  # (long frames, 2, 36)
    power: Floats  # (short frames,)
    cues: Floats | None  # None if it is too short to judge


class Passages:
    """Gives the same passages whatever the size of its chunks. It keeps one long frame of audio."""

    def __init__(self) -> None:
        self._framer = Framer(length=LONG_LENGTH, hop=LONG_HOP)
        self._framer.push(np.zeros(LONG_HOP, np.float32))
        self._rows = np.zeros((MARGIN, _ROW), np.float32)

    def push(self, samples: Samples) -> list[Passage]:
        """Return the passages that are now complete."""
        frames = self._framer.push(samples)
        batches = [frames[start : start + _BATCH] for start in range(0, len(frames), _BATCH)]
        rows = np.concatenate([self._rows, *map(_rows, batches)])
        starts = range(0, len(rows) - PASSAGE_FRAMES - 2 * MARGIN + 1, PASSAGE_FRAMES)
        self._rows = rows[len(starts) * PASSAGE_FRAMES :].copy()
        if not starts:
            return []
        return _analyse(np.stack([rows[at : at + PASSAGE_FRAMES + 2 * MARGIN] for at in starts]))

    def finish(self, *last: Samples) -> list[Passage]:
        """Take any last chunks, and return the rest. The final passage has its own length."""
        passages = self.push(np.concatenate([*last, np.zeros(LONG_LENGTH - 1, np.float32)]))
        rows = np.pad(self._rows, ((0, MARGIN), (0, 0)))
        return passages + (_analyse(rows[None]) if len(rows) > 2 * MARGIN else [])


def _rows(frames: Floats) -> Floats:
    bands = spectrogram.band_powers(frames).reshape(len(frames), -1)
    # The square root lets a chord's quiet notes count beside a loud melody.
    return np.hstack([bands, np.sqrt(np.maximum(spectrogram.pitch_peaks(frames), 0))])


def _analyse(rows: Floats) -> list[Passage]:
    """`rows` is shaped (passages, long frames with their margins, _ROW)."""
    bands = rows[..., :-PITCHES].reshape(len(rows), -1, BANDS)
    pitches = rows[..., -PITCHES:]
    chroma = fold(pitches)
    onsets = onset_features(bands, pitches, chroma)
    bands = bands[:, MARGIN * SHORTS_PER_LONG : -MARGIN * SHORTS_PER_LONG]
    pitches, chroma = pitches[:, MARGIN:-MARGIN], chroma[:, MARGIN:-MARGIN]
    power = bands @ np.full(BANDS, 1 / BANDS, np.float32)
    cues = music_cues(bands, pitches, onsets) if pitches.shape[1] >= _FEWEST_JUDGED else None
    return [
        Passage(onsets[at], chroma[at], power[at], None if cues is None else cues[at])
        for at in range(len(rows))
    ]
