import re
from pathlib import Path

import soundfile

import earmark

PAGE = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")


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
