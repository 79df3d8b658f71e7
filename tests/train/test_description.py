import numpy as np
import pytest
import soundfile

from earmark.describe.networks import BEAT_WEIGHTS, MUSIC_WEIGHTS
from earmark.units import RATE_HZ
from earmark_export.distortions import synthetic
from earmark_export.training.cli import main
from earmark_export.training.midi.compose import compose
from tests.support.recognition import music

SOUNDFONT = "/usr/share/sounds/sf2/TimGM6mb.sf2"


@pytest.fixture
def arguments(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("music", "acoustics/speech"):
        (tmp_path / folder).mkdir(parents=True)
    for seed, name in enumerate("ab"):
        soundfile.write(f"music/{name}.wav", music(seed, 0, 26), RATE_HZ)
    talk = synthetic.voice(20 * RATE_HZ, np.random.default_rng(0))
    soundfile.write("acoustics/speech/talk.wav", talk / 20, RATE_HZ)
    compose(tmp_path / "midi", count=1, seed=1, length_s=20)
    return ["music", "--acoustics", "acoustics", "--composed", "2", "-o", "out.npz"]


@pytest.mark.parametrize(
    ("command", "shipped"),
    [("beats --midi midi --steps 20", BEAT_WEIGHTS), ("music", MUSIC_WEIGHTS)],
)
def test_the_weights_can_take_the_place_of_the_shipped_ones(arguments, command, shipped):
    assert main([*command.split(), *arguments, "--soundfonts", SOUNDFONT]) == 0
    made, expected = (
        {name: (array.shape, array.dtype, np.isfinite(array).all()) for name, array in file.items()}
        for file in (np.load("out.npz"), np.load(shipped))
    )
    assert made == expected


def test_a_missing_sound_font_is_named(arguments, capsys):
    assert main(["music", *arguments, "--soundfonts", "absent.sf2"]) != 0
    assert "absent.sf2" in capsys.readouterr().err
