"""Sides of a record, from generated tunes that are in no test's library."""

import numpy as np
from PIL import ExifTags, Image

from earmark.units import RATE_HZ
from earmark_tools.tunes import tune

TRACK_S, GAP_S, LEAD_IN_S = 20, 2.5, 4


def song(seed):
    return tune(100 + seed, seconds=TRACK_S)


def groove(seconds, seed=0):
    """Hiss, hum and crackle."""
    rng, times_s = np.random.default_rng(seed), np.arange(round(seconds * RATE_HZ)) / RATE_HZ
    hiss = rng.standard_normal(len(times_s)) * (1 + 40 * (rng.random(len(times_s)) < 4 / RATE_HZ))
    return (0.001 * hiss + 0.005 * np.sin(2 * np.pi * 100 * times_s)).astype(np.float32)


def side(*seeds, run_out_s=5):
    gap = np.zeros(round(GAP_S * RATE_HZ), np.float32)
    music = np.concatenate([part for seed in seeds for part in (gap, song(seed))][1:])
    music = np.pad(music, (LEAD_IN_S * RATE_HZ, run_out_s * RATE_HZ))
    return 0.5 * music + groove(len(music) / RATE_HZ)


def sleeve_photograph(folder):
    """As a phone saves it: large, grainy and on its side. Upright: red above and blue below."""
    pixels = np.random.default_rng(0).integers(0, 60, (900, 1200, 3), np.uint8)
    pixels[:, :600, 0] += 180
    pixels[:, 600:, 2] += 180
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    Image.fromarray(pixels).save(path := folder / "sleeve.jpg", quality=95, exif=exif)
    return path
