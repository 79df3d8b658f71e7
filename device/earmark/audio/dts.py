"""DTS that poses as the samples of a CD, in WAV, FLAC or any other lossless format.

Surround discs were made so. Taken for samples, they are loud noise.
"""

import itertools
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from earmark.audio.conditioner import Decoded
from earmark.audio.decoders import Runner
from earmark.audio.signatures import DTS_SYNC
from earmark.audio.source import ChunkReader
from earmark.units import Floats

_RATES_HZ = (44_100, 48_000)
_PROBE_FRAMES = 10_240  # five of the longest DTS frames
_FEWEST_FRAMES = 3
_LEAST_GAP_BYTES = 1024  # a DTS frame stands in for at least 256 stereo samples


def unpack(pieces: Iterator[Decoded], run: Runner, *, live: bool = False) -> Iterator[Decoded]:
    """The same pieces, or the audio in them if the first that are not silent are DTS."""
    held: list[Decoded] = []
    yield from _until_sound(pieces, held)
    pieces = itertools.chain(held, pieces)
    if _is_dts(held):
        frames, rate_hz = held[0]  # FFmpeg would skip the last of the silence
        yield Decoded(frames[: _silent_count(frames)], rate_hz)
        words = ChunkReader(_to_words(piece.frames) for piece in pieces)
        yield from run("ffmpeg", words, head=b"", name="dts", live=live)
    else:
        yield from pieces


def is_packed(pieces: Iterator[Decoded]) -> bool:
    held: list[Decoded] = []
    for _ in _until_sound(pieces, held):
        pass
    return _is_dts(held)


def _until_sound(pieces: Iterator[Decoded], held: list[Decoded]) -> Iterator[Decoded]:
    """Yield leading silence, and put enough of what follows into `held` to judge it."""
    try:
        for piece in pieces:
            if not (held or piece.frames.any()):
                yield piece
                continue
            held.append(piece)
            if not _could_be_dts(piece) or len(_sound_of(held)) >= _PROBE_FRAMES:
                return
    except Exception:
        yield from held  # what there is of a truncated file comes before its fault
        raise


def _could_be_dts(piece: Decoded) -> bool:
    return piece.rate_hz in _RATES_HZ and piece.frames.shape[1] == 2


def _sound_of(held: list[Decoded]) -> Floats:
    frames = np.concatenate([piece.frames for piece in held])
    return frames[_silent_count(frames) :][:_PROBE_FRAMES]


def _silent_count(frames: Floats) -> int:
    return int(frames.any(axis=1).argmax())


def _is_dts(held: list[Decoded]) -> bool:
    if not held or not all(map(_could_be_dts, held)):
        return False
    # Quiet music in opposite polarity holds the sync word too, but not at a frame's spacing.
    gaps = np.diff([sync.start() for sync in re.finditer(DTS_SYNC, _to_words(_sound_of(held)))])
    spacings = Counter(gaps[gaps >= _LEAST_GAP_BYTES].tolist())
    return max(spacings.values(), default=0) >= _FEWEST_FRAMES


def _to_words(frames: Floats) -> bytes:
    with np.errstate(all="ignore"):  # a float file may hold anything
        return (frames * 32768).astype("<i2").tobytes()
