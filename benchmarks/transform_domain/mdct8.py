"""The 8xMDCT codec, for mono at 44.1 kHz: matching pursuit over eight MDCTs, then bit planes.

Each frame's bits are in order of importance, so a lower rate is a higher one cut short.
"""

from functools import cache
from typing import NamedTuple

import numba
import numpy as np
import scipy.fft

CODEC_HZ = 44_100
SIZES = 64 << np.arange(8)  # lines in each MDCT; its window is twice as long
FRAME = int(SIZES[-1])

_WEAKNESS = 0.6  # of each sweep's threshold, beside the one before
_TARGET_DB = 60
_FEWEST_BITS = 8  # that an atom costs, which bounds how many are worth finding
_STEP = 2.0**-16  # the finest plane
_PLANE_BITS = 5
_PLACES = len(SIZES) * FRAME


class Atoms(NamedTuple):
    scales: np.ndarray  # places in SIZES
    windows: np.ndarray
    lines: np.ndarray
    values: np.ndarray
    length: int  # in samples

    def times_s(self) -> np.ndarray:
        return (self.windows + 0.5) * SIZES[self.scales] / CODEC_HZ

    def frequencies_hz(self) -> np.ndarray:
        return (self.lines + 0.5) / SIZES[self.scales] * CODEC_HZ / 2

    def where(self, chosen: np.ndarray) -> "Atoms":
        return Atoms(*(field[chosen] for field in self[:4]), self.length)


def encode(samples: np.ndarray, *, kbps: float) -> np.ndarray:
    """Return bytes shaped (frames, bytes in a frame). The last frame is filled with silence."""
    samples = np.pad(samples, (0, -len(samples) % FRAME)).astype(np.float32)
    frames, size = len(samples) // FRAME, _frame_bytes(kbps)
    bases = _pursue(samples, most_atoms=frames * size * 8 // _FEWEST_BITS)
    # Within a frame, places run by frequency, then by time, and then by scale.
    by_frequency = [basis.reshape(frames, -1, basis.shape[1]).swapaxes(1, 2) for basis in bases]
    places = np.stack([basis.reshape(frames, FRAME) for basis in by_frequency], axis=2)
    bits = np.zeros((frames, 8 * size), np.uint8)
    for levels, row in zip((places / _STEP).astype(np.int64), bits, strict=True):
        found = np.flatnonzero(levels)
        _write_planes(found, levels.ravel()[found], row)
    return np.packbits(bits, axis=1)


def truncate(stream: np.ndarray, *, kbps: float) -> np.ndarray:
    return stream[:, : _frame_bytes(kbps)]


def read_atoms(stream: np.ndarray) -> Atoms:
    frames = [_read_planes(bits) for bits in np.unpackbits(stream, axis=1)]
    places, levels = map(np.concatenate, zip(*frames, strict=True))
    numbers = np.repeat(np.arange(len(frames)), [len(found) for found, _ in frames])
    scales, within = places & 7, places >> 3
    shifts = 7 - scales  # a frame has 2 ** shift windows of a scale
    windows = (numbers << shifts) + (within & (1 << shifts) - 1)
    return Atoms(scales, windows, within >> shifts, levels * _STEP, len(stream) * FRAME)


def decode(stream: np.ndarray) -> np.ndarray:
    atoms = read_atoms(stream)
    samples = np.zeros(atoms.length, np.float32)
    for scale, size in enumerate(SIZES):
        own, basis = atoms.where(atoms.scales == scale), np.zeros_like(samples).reshape(-1, size)
        basis[own.windows, own.lines] = own.values
        samples += imdct(basis)
    return samples


def _frame_bytes(kbps: float) -> int:
    return int(kbps * 125 * FRAME / CODEC_HZ)


def _pursue(samples: np.ndarray, *, most_atoms: int) -> list[np.ndarray]:
    """Weak matching pursuit: take any atom that is nearly the best, rather than the very best.

    The atoms of one basis are orthogonal, so all that pass a threshold can be taken at once.
    """
    residual = samples.copy()
    bases = [np.zeros_like(samples).reshape(-1, size) for size in SIZES]
    threshold = max(np.abs(mdct(samples, size)).max() for size in SIZES)
    enough, atoms = samples @ samples * 10 ** (-_TARGET_DB / 10), 0
    while residual @ residual > enough and atoms < most_atoms and threshold > _STEP:
        threshold *= _WEAKNESS
        for basis in reversed(bases):
            found = mdct(residual, basis.shape[1])
            is_taken = np.abs(found) > threshold
            if count := np.count_nonzero(is_taken):
                found *= is_taken
                basis += found
                residual -= imdct(found)
                atoms += count
    return bases


def mdct(samples: np.ndarray, size: int) -> np.ndarray:
    """Orthonormal, with a sine window, and shaped (windows, size). The ends wrap around."""
    return scipy.fft.dct(_rotate(samples, _slope(size), 1), 4, norm="ortho", overwrite_x=True)


def imdct(lines: np.ndarray) -> np.ndarray:
    folded = scipy.fft.dct(lines, 4, norm="ortho").ravel()
    return _rotate(folded, _slope(lines.shape[1]), -1).ravel()


@cache
def _slope(size: int) -> np.ndarray:
    angles = np.pi / 4 + np.pi * (np.arange(size // 2) + 0.5) / (2 * size)
    return np.array([np.sin(angles), np.cos(angles)], np.float32)


@numba.njit(cache=True)
def _rotate(samples, slope, way):
    """Fold each window's tails over its edges, or unfold them: one rotation for each pair."""
    size = 2 * slope.shape[1]
    turned = np.empty_like(samples)
    for edge in range(0, len(samples), size):
        start, stop = np.uint64(edge), np.uint64(edge if edge else len(samples))
        for step in range(np.uint64(size // 2)):
            after, before = start + step, stop - np.uint64(1) - step
            high, low = slope[0, step], np.float32(way) * slope[1, step]
            turned[after] = high * samples[after] + low * samples[before]
            turned[before] = high * samples[before] - low * samples[after]
    return turned.reshape(-1, size)


# A plane has the gaps between its new atoms as adaptive Rice codes, each with a sign, and then one
# more bit of every older atom. A gap of zero ends the new ones.


@numba.njit(cache=True)
def _put(bits, at, number, width):
    for place in range(min(width, len(bits) - at)):
        bits[at + place] = number >> (width - 1 - place) & 1
    return at + width


@numba.njit(cache=True)
def _get(bits, at, width):
    number = 0
    for place in range(at, min(at + width, len(bits))):
        number = 2 * number + np.int64(bits[place])
    return number, at + width


@numba.njit(cache=True)
def _rice_bits(usual):
    count = 0
    while 2 << count < usual:
        count += 1
    return count


@numba.njit(cache=True)
def _write_planes(places, levels, bits):
    sizes, planes = np.abs(levels), 0
    while len(sizes) and sizes.max() >> planes:
        planes += 1
    at, known, count = _put(bits, 0, planes, _PLANE_BITS), np.empty_like(sizes), 0
    for plane in range(planes - 1, -1, -1):
        older, last, usual = count, -1, 64
        for atom in range(len(places) + 1):
            is_end = atom == len(places)
            if not is_end and sizes[atom] >> plane != 1:
                continue
            gap, width = 0 if is_end else places[atom] - last, _rice_bits(usual)
            rest = gap
            while rest >> width:  # each 1 doubles the range, so that a long gap stays cheap
                at, rest, width = _put(bits, at, 1, 1), rest - (1 << width), width + 1
            at = _put(bits, at, rest, width + 1)
            if not is_end:
                at = _put(bits, at, np.int64(levels[atom] < 0), 1)
                known[count], count = sizes[atom], count + 1
                last, usual = places[atom], (3 * usual + gap + 2) // 4
        for atom in range(older):
            at = _put(bits, at, known[atom] >> plane & 1, 1)
        if at >= len(bits):
            break


@numba.njit(cache=True)
def _read_planes(bits):
    """Each level is put in the middle of the range that the bits so far leave open."""
    places, levels, count = np.empty(len(bits), np.int64), np.empty(len(bits)), 0
    planes, at = _get(bits, 0, _PLANE_BITS)
    for plane in range(planes - 1, -1, -1):
        older, last, usual, step = count, -1, 64, float(1 << plane)
        while True:
            gap, width = 0, _rice_bits(usual)
            while at < len(bits) and bits[at] and gap < _PLACES:
                at, gap, width = at + 1, gap + (1 << width), width + 1
            rest, at = _get(bits, at, width + 1)
            gap += rest
            if not gap:
                break
            if at >= len(bits) or last + gap >= _PLACES:
                return places[:count], levels[:count]
            last, usual = last + gap, (3 * usual + gap + 2) // 4
            places[count], levels[count] = last, (-1.5 if bits[at] else 1.5) * step
            count, at = count + 1, at + 1
        for atom in range(min(older, len(bits) - at)):
            levels[atom] += np.sign(levels[atom]) * step * (bits[at + atom] - 0.5)
        at += older
    return places[:count], levels[:count]
