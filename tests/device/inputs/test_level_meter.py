import numpy as np
import pytest

from earmark.inputs.input import judge
from earmark.inputs.level_meter import FLOOR_DBFS, LevelMeter
from earmark.units import RATE_HZ


def hear(meter, amplitude, seconds):
    times_s = np.arange(seconds * RATE_HZ) / RATE_HZ
    tone = np.clip(amplitude * np.sin(2 * np.pi * 440 * times_s), -1, 1).astype(np.float32)
    for block in np.array_split(tone, seconds * 10):
        meter.push(block, block)
    return meter.level


def test_the_level_is_that_of_the_last_second():
    meter = LevelMeter()
    hear(meter, 0.9, 2)
    level = hear(meter, 0.1, 2)
    assert (level.rms_dbfs, level.peak_dbfs) == pytest.approx((-23, -20), abs=0.1)


def test_a_gap_between_tracks_is_not_digital_silence_but_a_long_one_is():
    meter = LevelMeter()
    hear(meter, 0.1, 1)
    assert judge(hear(meter, 0, 3))[0] == "ok"
    assert judge(hear(meter, 0, 3))[0] == "silent"
    assert meter.level.rms_dbfs == FLOOR_DBFS
    assert judge(hear(meter, 1e-4, 1))[0] == "ok"


def test_clipping_shows_and_clears():
    meter = LevelMeter()
    assert judge(hear(meter, 0.98, 2))[0] == "ok"
    assert judge(hear(meter, 1.5, 1))[0] == "clipping"
    assert judge(hear(meter, 0.5, 6))[0] == "ok"


def test_clipping_shows_beside_a_dead_channel():
    meter, square = LevelMeter(), np.resize(np.float32([1, -1]), RATE_HZ)
    meter.push(square / 2, np.stack([square, 0 * square], axis=1))
    assert meter.level.clipping
