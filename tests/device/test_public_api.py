import json
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

import earmark

PAGE = (Path(__file__).parents[2] / "docs" / "reference.md").read_text(encoding="utf-8")


def test_every_public_name_exists_and_is_documented():
    for name in earmark.__all__:
        assert getattr(earmark, name)
        assert f"`{name}" in PAGE


def test_the_documented_example_runs(library, tmp_path, monkeypatch, capsys):
    first, second = library.tunes[:2]
    monkeypatch.chdir(tmp_path)
    Path("db").symlink_to(library.db)
    soundfile.write("clip.wav", first.clip(4, 3), earmark.RATE_HZ)
    soundfile.write("mix.wav", second.clip(0, 6), earmark.RATE_HZ)
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], {})
    assert capsys.readouterr().out.splitlines() == [
        f"{first.title} 4",
        f"started {second.title}",
        f"ended {second.title}",
    ]


def test_paths_may_be_text_and_a_database_lists_its_tracks(library):
    with earmark.Database(str(library.db)) as database:
        assert sorted(track.title for track in database) == [each.title for each in library.tunes]
        match = earmark.Recogniser(database).identify(
            earmark.stream_file(str(library.tunes[1].path))
        )
    stored = json.loads(json.dumps(match.to_json()))
    assert stored["track"] == match.track.to_json()
    assert (stored["track"]["title"], stored["offset"]) == ("Birch", match.offset)


@pytest.mark.parametrize(("kind", "scale"), [("float64", 1), ("int16", 2**14), ("int32", 2**30)])
def test_a_bare_array_may_be_stereo_and_at_any_rate(library, kind, scale):
    mono = soxr.resample(library.tunes[0].clip(4, 6), earmark.RATE_HZ, 48_000)
    audio = (scale * np.stack([mono, mono / 2], axis=1)).astype(kind)
    with earmark.Database(library.db) as database:
        match = earmark.Recogniser(database).identify(audio, rate_hz=48_000)
        (started,) = earmark.Listener(database).push(audio, rate_hz=48_000)
    assert (match.track.title, round(match.offset)) == ("Amber", 4)
    assert started.track == match.track
