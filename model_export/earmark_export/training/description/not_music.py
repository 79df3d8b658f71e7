"""Sounds that are easily taken for music: hums, tones, alarms, sirens, motors and robot voices."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from earmark.audio.files import read_file
from earmark.errors import EarmarkError
from earmark.units import RATE_HZ, Samples
from earmark_export.distortions.shaping import random_equaliser, unit

_WORDS = (  # noqa: SIM905
    "the a morning weather report station will be cloudy with seven showers later and nobody "
    "knows why our train arrives on platform nine, please remember your luggage. how are you? "
    "coffee is ready, tomorrow we should all go home early. news follows at noon"
).split()


def machine(length: int, rng: np.random.Generator) -> Samples:
    """One pitch and its partials, which may wander, sweep or beep, over some hiss."""
    time_s = np.arange(length) / RATE_HZ
    kind = rng.choice(["hum", "tone", "motor", "siren", "sweep", "beeps"])
    hertz = np.full(
        length, rng.choice([50, 60, 100, 120]) if kind == "hum" else 80 * 25 ** rng.random(), float
    )
    if kind == "motor":
        knots = np.arange(0, time_s[-1] + 3, rng.uniform(0.3, 3))
        hertz *= np.exp(np.interp(time_s, knots, rng.normal(0, 0.1 * rng.random(), len(knots)))) / 3
    elif kind == "siren":
        hertz *= np.exp(
            rng.uniform(0.1, 0.4) * np.sin(2 * np.pi * 0.1 * 30 ** rng.random() * time_s)
        )
    elif kind == "sweep":
        first_hz, last_hz = rng.permutation([rng.uniform(20, 200), 5000])
        hertz = np.geomspace(first_hz, last_hz, length)
    phase = (2 * np.pi * (np.cumsum(hertz) / RATE_HZ % 1)).astype(np.float32)
    partials = range(
        1, 1 + (rng.integers(3, 16) if kind in ("hum", "motor") else rng.choice([1, 3]))
    )
    sound = np.zeros(length, np.float32)
    for n in partials:
        sound += np.sin(n * phase) * (n * hertz < 5400) * (rng.uniform(0.2, 1) / n)
    if kind == "beeps":
        sound *= time_s * rng.uniform(0.3, 3) % 1 < rng.uniform(0.1, 0.6)
    hiss = random_equaliser(rng.standard_normal(length, np.float32), rng, depth_db=8)
    return unit(unit(sound) + 10 ** rng.uniform(-4, 0.7) * unit(hiss))


def robot_voice(length: int, rng: np.random.Generator) -> Samples:
    """eSpeak, whose pitch is far steadier than a person's."""
    if not shutil.which("espeak-ng"):
        raise EarmarkError(
            "making robot voices needs eSpeak. Install the Debian package espeak-ng."
        )
    voice = f"{rng.choice(['en', 'en-us', 'de', 'es'])}+{rng.choice(['m1', 'm3', 'f2', 'f4', ''])}"
    options = ["-v", voice.rstrip("+"), f"-s{rng.integers(120, 200)}", f"-p{rng.integers(25, 75)}"]
    text = " ".join(rng.choice(_WORDS, 4 * length // RATE_HZ))
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "voice.wav")
        subprocess.run(["espeak-ng", *options, "-w", path, text], check=True)
        return unit(np.resize(read_file(path), length))
