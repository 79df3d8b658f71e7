"""The nine distortions of Burka's thesis, which gives most of them by name alone.

He made them with Adobe Audition (section 3.2.1), and these readings have not been compared with its
output. Only the notch's depth and span, and the boost's span, are his. `slow_drums` is the least
certain: it could mean a change of tempo, but the thesis compares all nine copies frame by frame, so
each must keep the original's timing. For the same reason the filters have no phase shift. "Average
level" is the RMS of the whole passage, so nothing depends on gain.
"""

from collections.abc import Callable

import numpy as np

from earmark.units import RATE_HZ, Samples
from earmark_export.distortions.shaping import equalise, ride_gain, rms


def compander(samples: Samples) -> Samples:
    """Compress 3:1 above the average level, and expand 1:2 from 20 dB below it."""
    return ride_gain(
        samples, lambda db: -2 / 3 * db.clip(min=0) + (db + 20).clip(max=0), window_s=0.03
    )


def de_esser(samples: Samples) -> Samples:
    """Compress only the sibilant band, above 3.5 kHz, by 4:1."""
    sibilants = equalise(samples, [3000, 3500], [-80, 0])
    squeezed = ride_gain(sibilants, lambda db: -0.75 * (db + 6).clip(min=0), window_s=0.01)
    return samples - sibilants + squeezed


def expander(samples: Samples) -> Samples:
    """Expand 1:2 below the average level, by 24 dB at most."""
    return ride_gain(samples, lambda db: db.clip(-24, 0), window_s=0.03)


def hiss_cut(samples: Samples) -> Samples:
    """Shelve the top off: flat to 3 kHz, and 24 dB down at 5 kHz."""
    return equalise(samples, [3000, 5000], [0, -24])


def notch(samples: Samples) -> Samples:
    """Take 6 dB from 430 to 3,400 Hz."""
    return equalise(samples, [380, 430, 3400, 3600], [0, -6, -6, 0])


def old_radio(samples: Samples) -> Samples:
    """A narrow, honking band through an overdriven valve."""
    band = equalise(samples, [150, 450, 1200, 2800, 4200], [-40, 0, 5, 0, -40])
    ceiling = 2 * rms(band)
    return ceiling * np.tanh(band / ceiling)


def slow_drums(samples: Samples) -> Samples:
    """A slow flanger: an echo at half strength, whose delay sweeps 0 to 4 ms every 5 s."""
    now = np.arange(len(samples))
    delay = 0.002 * RATE_HZ * (1 - np.cos(2 * np.pi * now / (5 * RATE_HZ)))
    return samples + 0.5 * np.interp(now - delay, now, samples).astype(np.float32)


def high_pass(samples: Samples) -> Samples:
    """Flat above 600 Hz, and falling 12 dB an octave below."""
    return equalise(samples, [37, 75, 150, 300, 600], [-48, -36, -24, -12, 0])


def boost(samples: Samples) -> Samples:
    """A hump of 10 dB between 1.2 and 5 kHz."""
    return equalise(samples, [1200, 1800, 2500, 3600, 5000], [0, 7, 10, 7, 0])


THESIS_DISTORTIONS: dict[str, Callable[[Samples], Samples]] = {
    distortion.__name__: distortion
    for distortion in (
        compander,
        de_esser,
        expander,
        hiss_cut,
        notch,
        old_radio,
        slow_drums,
        high_pass,
        boost,
    )
}
