import re
import subprocess
from urllib.request import urlopen

import numpy as np

from earmark.units import RATE_HZ
from earmark_tools.cli import main
from earmark_tools.demo_music import borrow_music
from earmark_tools.tunes import tune
from tests.support import wait_until
from tests.support.encoding import save
from tests.support.page import messages


def test_the_demo_recognises_its_clips_and_leaves_nothing_at_home(home, capfd):
    assert main(["demo"]) == 0
    shown = capfd.readouterr().out
    cut = dict(re.findall(r"(clip\d.wav): (.+) from ", shown))
    found = dict(re.findall(r"(clip\d.wav): Earmark - (.+), at ", shown))
    assert len(cut) == 4
    assert found == cut
    assert "stranger.wav: no match" in shown
    assert "$ export-db music -o db" in shown
    listened = shown.partition("$ earmark listen")[2]
    assert [listened.count(cut[clip]) for clip in ("clip1.wav", "clip2.wav")] == [2, 2]
    assert re.search(r"(make page|earmark-tools demo --page)$", shown.splitlines()[-1])
    assert not list(home.iterdir())


def test_the_demos_tunes_appear_on_the_page_with_their_covers(home):
    command = ["earmark-tools", "demo", "--page", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            url = next(line for line in demo.stdout if line.startswith("The page is")).split()[-1]
            with urlopen(f"{url}api/live", timeout=60) as stream:
                presents = (present.get("now", {}) for present in messages(stream))
                track = wait_until(lambda: next(presents).get("playing"))["track"]
            assert (track["title"], track["album"]) == ("Morning Tram", "First Light")
            with urlopen(f"{url}cover/{track['cover']}") as cover:
                assert cover.headers["Content-Type"] == "image/jpeg"
        finally:
            demo.terminate()
            demo.communicate(timeout=60)  # ends only once its children have closed the pipe too
    assert demo.returncode == 0
    assert not list(home.iterdir())


def test_a_few_usable_files_are_borrowed_from_a_collection(tmp_path):
    (into := tmp_path / "borrowed").mkdir()
    for number in range(8):
        (album := tmp_path / "music" / f"album {number}").mkdir(parents=True)
        save(album / f"song {number}.wav", tune(number, seconds=6))
        save(album / "silence.wav", np.zeros(6 * RATE_HZ))
        (album / "broken.mp3").write_bytes(b"ID3")
    names = sorted(piece.name for piece in borrow_music(tmp_path / "music", into=into))
    assert names == sorted(path.name for path in into.iterdir() if path.is_file())
    assert [name[:4] for name in names] == ["song"] * 4


def test_a_folder_without_music_is_named(tmp_path, capsys):
    assert main(["demo", "--music", str(tmp_path)]) == 2
    assert f"no readable music of 5 s or more in {tmp_path}" in capsys.readouterr().err
