import json
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from earmark.cli.main import main as earmark
from earmark.units import RATE_HZ
from earmark_export.cli import main as export_db
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.distortions.scene import in_room
from earmark_export.training.cli import main as earmark_train
from earmark_tools.tunes import tune

WITHOUT_EXTRAS = """
import sys
from earmark_export.training.cli import main
sys.exit(main() or " ".join({"torch", "mido"} & sys.modules.keys()) or 0)
"""


def jingles(folder, count):
    folder.mkdir()
    for seed in range(count):
        soundfile.write(folder / f"{seed}.wav", tune(seed, seconds=6), RATE_HZ)
    return folder


def test_a_model_trained_on_a_few_jingles_names_them_and_no_others(tmp_path, capsys):
    music, model, db = jingles(tmp_path / "music", 5), tmp_path / "model.tflite", tmp_path / "db"
    (music / "broken.mp3").write_text("no audio here")
    command = [sys.executable, "-c", WITHOUT_EXTRAS, "pca", music, "-o", model, "--clips", "200"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert "from 5 recordings" in done.stdout
    assert "broken.mp3" in done.stderr
    assert export_db([str(music), "-o", str(db), "--model", str(model), "-j", "1"]) == 0

    rng, acoustics = np.random.default_rng(0), Acoustics(seed=99, variety=2)
    clips = [str(tmp_path / f"clip{seed}.wav") for seed in range(10)]
    for seed, clip in enumerate(clips):
        heard = in_room(tune(seed, seconds=6), acoustics, rng, snr_db=20, background="noise")
        soundfile.write(clip, 0.05 * heard[RATE_HZ // 2 :], RATE_HZ)
    capsys.readouterr()
    earmark(["identify", "--db", str(db), "--json", *clips])
    matches = [json.loads(line)["match"] for line in capsys.readouterr().out.splitlines()]
    assert [match and match["track"]["title"] for match in matches] == [*"01234", *[None] * 5]
    assert [match["offset"] for match in matches[:5]] == pytest.approx([0.5] * 5, abs=0.1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("music -o model", "needs 4 different recordings"),
        ("absent -o model", "absent is not a folder"),
        ("music -o absent/model", "absent is not a folder"),
        ("music -o music/0.wav", "choose another name"),
        ("music -o music", "choose another name"),
        ("music -o model --acoustics music", "has none of the folders"),
        ("music -o model --clips 3", "--clips must be"),
        ("music -o model --seed -1", "--seed must be"),
    ],
)
def test_what_cannot_work_is_refused_and_nothing_changes(
    tmp_path, monkeypatch, capsys, words, message
):
    def files():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    jingles(tmp_path / "music", 1)
    monkeypatch.chdir(tmp_path)
    before = files()
    assert earmark_train(["pca", *words.split()]) == 2
    assert message in capsys.readouterr().err
    assert files() == before
