"""Music as real encoders save it, with the options that change what a reader meets."""

import tempfile
from functools import cache
from pathlib import Path

import av
import numpy as np
import soxr

from earmark.units import RATE_HZ
from earmark_tools.tunes import tune

_CODECS = {"mp3": "libmp3lame", "ipod": "aac", "mp4": "aac", "adts": "aac"}


@cache
def music(seconds=6):
    """Stereo, with clicks in one channel and in both, so that encoders switch windows."""
    middle, aside = (tune(seed, seconds=seconds) for seed in (0, 1))
    frames = np.stack([middle + aside / 3, middle - aside / 4], axis=1) / 2
    frames[5_000::7_001, 0] += 0.5
    frames[3_000::9_001] -= 0.4
    return frames


def encoded(container, frames=None, *, rate_hz=44_100, bit_rate=128_000, codec=None, **options):
    """`codec` holds the encoder's options, and `options` the container's."""
    frames = soxr.resample(music() if frames is None else frames, RATE_HZ, rate_hz)
    frames = frames.reshape(len(frames), -1).astype(np.float32)
    layout = {1: "mono", 2: "stereo", 6: "5.1"}[frames.shape[1]]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "encoded")
        with av.open(path, "w", format=container, container_options=options) as output:
            stream = output.add_stream(_CODECS[container], rate_hz, codec, layout=layout)
            stream.bit_rate = bit_rate
            frame = av.AudioFrame.from_ndarray(frames.reshape(1, -1), format="flt", layout=layout)
            frame.sample_rate, frame.pts = rate_hz, 0
            output.mux([*stream.encode(frame), *stream.encode(None)])
        return path.read_bytes()
