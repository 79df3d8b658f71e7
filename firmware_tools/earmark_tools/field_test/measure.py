"""Levels, the signal-to-noise ratio, and the room's noise floor and frequency response."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from earmark.units import RATE_HZ, Samples
from earmark_tools.field_test.excerpts import LOUDNESS
from earmark_tools.field_test.results import Band, Levels, Room

SILENCE_DB = -120
SNR_RANGE_DB = (-10, 60)  # lower, and the music is lost in the noise's own ups and downs
_HEARD_HZ = (160, 4500)  # what the recogniser listens to
_DECADE_HZ = (100, 125, 160, 200, 250, 315, 400, 500, 630, 800)
_BANDS_HZ = (*_DECADE_HZ, *(10 * centre for centre in _DECADE_HZ if centre <= 400))
_BLOCK = RATE_HZ // 4
_ECHO_S = 1.0  # for the sound card's delay and the room's reverberation to pass
_PROBE_S = 5  # of quiet, and then as long again of noise


class Reading(NamedTuple):
    """The input's mean power between two times."""

    start_s: float
    end_s: float
    power: float
    clipping: bool


def readings(recording: Samples) -> list[Reading]:
    band = signal.butter(4, _HEARD_HZ, "bandpass", fs=RATE_HZ, output="sos")
    heard = signal.sosfilt(band, recording - recording.mean())
    return [
        Reading(
            start / RATE_HZ,
            (start + _BLOCK) / RATE_HZ,
            float(np.mean(np.square(heard[start : start + _BLOCK]))),
            bool(np.mean(np.abs(recording[start : start + _BLOCK]) > 0.98) > 0.001),
        )
        for start in range(0, len(recording) - _BLOCK + 1, _BLOCK)
    ]


def levels(readings: Sequence[Reading], *, start_s: float, end_s: float) -> Levels | None:
    """The music's power is what the input gained between `start_s` and `end_s`."""
    during = [r for r in readings if r.start_s >= start_s and r.end_s <= end_s]
    around = [r for r in readings if r.end_s <= start_s or r.start_s >= end_s + _ECHO_S]
    if not (during and around):
        return None
    total, noise = (float(np.mean([r.power for r in part])) for part in (during, around))
    snr_db = _db(total - noise) - _db(noise) if total > noise else -np.inf
    return Levels(
        music_db=_db(total),
        noise_db=_db(noise),
        snr_db=round(float(np.clip(snr_db, *SNR_RANGE_DB)), 1),
        clipping=sum(r.clipping for r in during) > len(during) / 10,
    )


def probe(volume_db: float, rate_hz: int) -> Samples:
    """Quiet, and then pink noise, which has the same power in every band."""
    length = _PROBE_S * rate_hz
    frequencies = np.fft.rfftfreq(length, 1 / rate_hz)
    magnitudes = ((frequencies > 70) & (frequencies < 5000)) / np.sqrt(frequencies + 1e-9)
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, len(frequencies))
    noise = np.fft.irfft(magnitudes * np.exp(1j * phases), length)
    noise *= LOUDNESS * 10 ** (volume_db / 20) / noise.std()
    return np.pad(noise, (length, round(_ECHO_S * rate_hz))).astype(np.float32)


def room(recording: Samples) -> Room:
    """From a recording of `probe`."""
    quiet = recording[: (_PROBE_S - 1) * RATE_HZ]
    noise = _band_powers(quiet)
    total = _band_powers(recording[(_PROBE_S + 1) * RATE_HZ : 2 * _PROBE_S * RATE_HZ])
    heard = total > 2 * noise + 10 ** (SILENCE_DB / 10)
    gains_db = np.array([_db(power) for power in total - noise])
    gains_db -= np.median(gains_db[heard]) if heard.any() else 0
    bands = [
        Band(centre_hz, _db(noise[i]), round(float(gains_db[i]), 1) if heard[i] else None)
        for i, centre_hz in enumerate(_BANDS_HZ)
    ]
    return Room(_db(float(np.mean([reading.power for reading in readings(quiet)]))), bands)


def _band_powers(samples: Samples) -> NDArray[np.float64]:
    frequencies, density = signal.welch(samples, RATE_HZ, nperseg=4096)
    edges = np.outer(_BANDS_HZ, [2 ** (-1 / 6), 2 ** (1 / 6)])
    return np.array(
        [density[(frequencies >= a) & (frequencies < b)].mean() * (b - a) for a, b in edges]
    )


def _db(power: float) -> float:
    return round(10 * float(np.log10(max(power, 10 ** (SILENCE_DB / 10)))), 1)
