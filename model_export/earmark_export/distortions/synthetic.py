"""Rooms, loudspeakers, microphones, voices and noises, made from random numbers."""

import numpy as np
from scipy import ndimage, signal

from earmark.units import RATE_HZ, Samples
from earmark_export.distortions.shaping import analyse, equalise, random_equaliser, synthesise, unit

MICROPHONE_LENGTH = 512
_SCALE = np.array([0, 2, 3, 5, 7, 8, 10, 12, 14])  # semitones


def room(rng: np.random.Generator) -> Samples:
    """An impulse response: the direct sound, early reflections, and a tail that dulls."""
    reverb_s = rng.uniform(0.2, 1.3)
    time_s = np.arange(int(reverb_s * RATE_HZ)) / RATE_HZ
    noise = rng.standard_normal(len(time_s), np.float32)
    lows = equalise(noise, [500, 2500], [0, -30])
    decay = np.exp(-6.9 * time_s / reverb_s)
    response = lows * decay + (noise - lows) * decay ** rng.uniform(1, 2.5)
    response[rng.integers(20, 500, 8)] += rng.normal(0, 4, 8)
    response /= np.linalg.norm(response)
    response[0] += 10 ** (rng.uniform(-12, 6) / 20)
    return response.astype(np.float32)


def loudspeaker(rng: np.random.Generator) -> Samples:
    """An impulse response with a few resonances, from a phone's to a hi-fi's."""
    band_hz = (30 * 20 ** rng.random(), rng.uniform(3000, 5400))
    filters = signal.butter(2, band_hz, "bandpass", fs=RATE_HZ, output="sos")
    response = signal.sosfilt(filters, signal.unit_impulse(1024))
    for _ in range(4):
        peak = signal.iirpeak(rng.uniform(300, 4500), rng.uniform(2, 10), fs=RATE_HZ)
        response += rng.uniform(-0.8, 2) * signal.lfilter(*peak, response)
    return response.astype(np.float32)


def microphone(rng: np.random.Generator) -> Samples:
    """An impulse response: a phone's cut in the bass, its case's resonance, and a table's echo."""
    corner_hz = 60 * 7 ** rng.random()
    filters = signal.butter(rng.integers(1, 5), corner_hz, "highpass", fs=RATE_HZ, output="sos")
    response = signal.sosfilt(filters, signal.unit_impulse(MICROPHONE_LENGTH))
    peak = signal.iirpeak(rng.uniform(1500, 5000), rng.uniform(1, 5), fs=RATE_HZ)
    response += rng.uniform(0, 2) * signal.lfilter(*peak, response)
    delay = rng.integers(2, 40)
    response[delay:] += rng.uniform(0, 0.7) * response[:-delay]
    return response.astype(np.float32)


def singing(speech: Samples, rng: np.random.Generator) -> Samples:
    """A vocoder: the speech's vowels, drawn out, on a random tune with glides and vibrato."""
    hop, length = 128, len(speech)
    time_s = np.arange(length) / RATE_HZ
    beat_s = rng.uniform(0.13, 0.3)
    note_ends_s = np.cumsum(beat_s * rng.choice([1, 1, 2, 2, 3, 4, 6], length // 1000 + 1))
    degrees = np.abs(np.cumsum(rng.integers(-2, 3, len(note_ends_s) + 1)) % 16 - 8)
    tune = (rng.integers(-22, -3) + _SCALE[degrees])[np.searchsorted(note_ends_s, time_s)]
    semitones = ndimage.uniform_filter1d(tune.astype(float), int(rng.uniform(0.03, 0.14) * RATE_HZ))
    knots_s = np.arange(0, time_s[-1] + 1, 0.15)
    semitones += np.interp(time_s, knots_s, rng.normal(0, rng.uniform(0.05, 0.4), len(knots_s)))
    depth = np.interp(time_s, knots_s[::3], rng.uniform(0, rng.uniform(0, 0.9), len(knots_s[::3])))
    semitones += depth * np.sin(2 * np.pi * rng.uniform(4.5, 6.5) * time_s)
    pitch_hz = 440 * 2 ** (semitones / 12)
    # Every harmonic below the Nyquist frequency, summed in closed form.
    half_phase = np.pi * (np.cumsum(pitch_hz) / RATE_HZ % 1) + 1e-9
    harmonics = RATE_HZ / 2 // pitch_hz
    buzz = np.sin((2 * harmonics + 1) * half_phase) / np.sin(half_phase) - 1
    source = unit(buzz) + rng.uniform(0.03, 0.25) * rng.standard_normal(length, np.float32)
    spectra = analyse(source, hop=hop)
    power = np.square(np.abs(analyse(speech, hop=hop)))
    vowels = np.sqrt(ndimage.gaussian_filter(power, (1, 3)))
    drawn_out = (np.arange(len(spectra)) / rng.uniform(1.3, 3.5)).astype(int)
    return unit(synthesise(spectra * vowels[drawn_out])[:length])


def applause(length: int, rng: np.random.Generator) -> Samples:
    """Many hands, each with a ring of its own."""
    time_s = np.arange(RATE_HZ // 30) / RATE_HZ
    sound = np.zeros(length)
    for _ in range(6):
        ring = signal.iirpeak(rng.uniform(700, 2800), 2, fs=RATE_HZ)
        clap = signal.lfilter(*ring, rng.normal(size=len(time_s)) * np.exp(-time_s / 0.005))
        starts = rng.integers(length - len(clap), size=int(rng.uniform(2, 30) * length / RATE_HZ))
        np.add.at(
            sound,
            starts[:, None] + np.arange(len(clap)),
            rng.lognormal(0, 0.6, (len(starts), 1)) * clap,
        )
    return unit(sound.astype(np.float32))


def voice(length: int, rng: np.random.Generator) -> Samples:
    """Something like talk: syllables of gliding pitch through formants, with hisses and pauses."""
    pitch_hz = rng.uniform(85, 260)
    speech = np.zeros(length + RATE_HZ)
    start = 0
    while start < length:
        count = int(rng.uniform(0.08, 0.35) * RATE_HZ)
        glide = np.interp(np.linspace(0, 2, count), [0, 1, 2], rng.normal(0, 0.1, 3))
        cycles = np.cumsum(pitch_hz * np.exp(rng.normal(0, 0.1) + glide)) / RATE_HZ
        sound = cycles % 1 - 0.5 + rng.normal(0, 0.03, count)
        if rng.random() < 0.2:
            sound = rng.normal(0, 0.2, count)
        for formant_hz in rng.uniform([300, 900, 2300], [850, 2300, 3600]):
            sound += 6 * signal.lfilter(*signal.iirpeak(formant_hz, 7, fs=RATE_HZ), sound)
        sound *= signal.windows.tukey(count, 0.6) * rng.lognormal(0, 0.5) / sound.std()
        speech[start : start + count] += sound
        start += int(0.85 * count + (rng.uniform(0.1, 0.7) * RATE_HZ if rng.random() < 0.15 else 0))
    return unit(speech[:length].astype(np.float32))


def noise(length: int, rng: np.random.Generator) -> Samples:
    """Coloured noise that swells and fades, and often the clatter of cups."""
    hiss = rng.standard_normal(length, np.float32)
    hiss = equalise(hiss, [100, 400, 1600, 5500], (rng.uniform(-11, 0) * np.arange(4)).tolist())
    swell = rng.lognormal(0, rng.uniform(0, 0.7), length // RATE_HZ * 2 + 2)
    sound = unit(hiss) * np.interp(np.linspace(0, len(swell) - 1, length), range(len(swell)), swell)
    time_s = np.arange(RATE_HZ // 3) / RATE_HZ
    for start in rng.integers(length, size=rng.choice([0, 1, 4]) * length // RATE_HZ):
        ring = np.sin(2 * np.pi * rng.uniform(600, 5000, (4, 1)) * time_s).sum(axis=0)
        knock = (ring + rng.normal(size=len(time_s))) * np.exp(-time_s / rng.uniform(0.005, 0.08))
        sound[start : start + len(knock)] += rng.lognormal(0.5, 0.7) * knock[: length - start]
    return unit(random_equaliser(sound.astype(np.float32), rng, depth_db=4))
