"""Turns clean music into what a microphone might hear."""

import numpy as np
from scipy import signal

from earmark.units import Samples
from earmark_export.distortions import capture
from earmark_export.distortions.acoustics import RESPONSE_LENGTH, Acoustics, Background
from earmark_export.distortions.shaping import db_to_gain, unit
from earmark_export.distortions.studio import THESIS_DISTORTIONS

LEAD_IN = RESPONSE_LENGTH  # a room is already ringing with what came before

# Each background's share of the scenes, and the span of its signal-to-noise ratios in dB.
_BACKGROUNDS: dict[Background, tuple[float, float, float]] = {
    "crowd": (0.33, -14, 10),
    "babble": (0.27, -11, 8),
    "noise": (0.28, -9, 14),
    "talker": (0.12, -16, 6),
}
_MICROPHONE_SHARE = 0.4
_BEFORE_THE_ROOM = ((capture.wow, 0.06), (capture.crackle, 0.05), (capture.clipping, 0.1))
_AFTER_THE_ROOM = (
    (capture.hum, 0.05),
    (capture.rumble, 0.12),
    (capture.low_cut, 0.15),
    (capture.clipping, 0.1),
    (capture.noise_suppression, 0.06),
    (capture.speech_enhancer, 0.1),
    (capture.automatic_gain, 0.1),
    (capture.limiter, 0.15),
    (capture.lossy_codec, 0.08),
    (capture.real_codec, 0.04),
)


def in_room(
    music: Samples,
    acoustics: Acoustics,
    rng: np.random.Generator,
    *,
    snr_db: float,
    background: Background = "crowd",
) -> Samples:
    """Music from a loudspeaker in a room, over a background. Same length, with an RMS of one."""
    heard = signal.oaconvolve(music, acoustics.response(rng))[: len(music)]
    return _mix(heard, acoustics.background(background, len(heard), rng), snr_db)


def anywhere(
    music: Samples, acoustics: Acoustics, rng: np.random.Generator, *, easier_db: float = 0
) -> Samples:
    """Music through a random chain of everything that can befall it, less its first LEAD_IN."""
    if rng.random() < 0.1:
        music = list(THESIS_DISTORTIONS.values())[rng.integers(len(THESIS_DISTORTIONS))](music)
    for distort, chance in _BEFORE_THE_ROOM:
        if rng.random() < chance:
            music = distort(music, rng)
    length = len(music) - LEAD_IN
    if rng.random() < 0.92:
        music = signal.fftconvolve(music, acoustics.response(rng))
    shares = [share for share, _, _ in _BACKGROUNDS.values()]
    kind = list(_BACKGROUNDS)[rng.choice(len(shares), p=shares)]
    snr_db = rng.uniform(*_BACKGROUNDS[kind][1:]) if rng.random() < 0.93 else rng.uniform(12, 50)
    background = acoustics.background(kind, length, rng)
    heard = _mix(music[LEAD_IN:][:length], background, snr_db + easier_db)
    if rng.random() < _MICROPHONE_SHARE:
        heard = unit(signal.fftconvolve(heard, acoustics.microphone(rng))[:length])
        heard += db_to_gain(rng.uniform(-55, -25)) * rng.standard_normal(length, np.float32)
    for distort, chance in _AFTER_THE_ROOM:
        if rng.random() < chance:
            heard = distort(heard, rng)
    return heard


def _mix(music: Samples, background: Samples, snr_db: float) -> Samples:
    return unit(unit(music) + db_to_gain(-snr_db) * background)
