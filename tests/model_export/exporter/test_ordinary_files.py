import json
import os

import numpy as np
import pytest
from tinytag import TinyTag

from earmark.cli.main import main as earmark
from earmark.units import RATE_HZ
from tests.support.encoding import encode, save
from tests.support.exporting import song, write_song

JPEG = b"\xff\xd8\xff\xe0\0\x10JFIF\0" + bytes(200)


def test_a_track_has_its_tags_or_else_its_file_name(export):
    write_song(export.music / "a/01.flac", 1, title="Étude", artist="Björk", album="起")
    write_song(export.music / "No Tags.wav", 2)
    tracks = export(export.music)
    tagged, bare = tracks["music/a/01.flac"], tracks["music/No Tags.wav"]
    assert (tagged.title, tagged.artist, tagged.album) == ("Étude", "Björk", "起")
    assert (bare.title, bare.artist, bare.album, bare.duration) == ("No Tags", None, None, 5)
    assert "2 added, 0 unchanged, 0 skipped" in export.out
    assert "2/2 files" in export.err


def test_any_name_and_extension_will_do(export):
    names = [
        "LOUD.FLAC",
        "flac.mp3",
        "no extension",
        "song.txt",
        "-n é\n%s'.flac",
        "...And/.a.flac",
    ]
    for seed, name in enumerate(names):
        write_song(export.music / name, seed, title=f"title {seed}")
    (export.music / "bare mp3.dat").write_bytes(encode(song(7), "mp3", id3v2_version="0"))
    tracks = export(export.music)
    assert [tracks.pop(f"music/{name}").title for name in names] == [f"title {n}" for n in range(6)]
    assert list(tracks) == ["music/bare mp3.dat"]


def test_names_that_are_not_utf_8_are_exported_and_known_again(export):
    folder = export.root / os.fsdecode(b"m\xfasica")
    write_song(folder / os.fsdecode(b"caf\xe9.flac"), 1)
    write_song(folder / os.fsdecode(b"caf\xe8.flac"), 2)
    (folder / os.fsdecode(b"vac\xedo.mp3")).touch()
    assert export(folder)["m\ufffdsica/caf\ufffd.flac"].title == "caf\ufffd"
    export()
    assert "0 added, 2 unchanged, 1 skipped" in export.out


def test_covers_and_junk_are_passed_over_quietly(export):
    export.add(1)
    export.add(2, below=".Trash-1000/files")
    write_song(export.music / "3.flac.part", 3)
    (export.music / "cover.jpg").write_bytes(JPEG)
    (export.music / "cover.avif").write_bytes(b"\0\0\0\x1cftypavif" + bytes(50))
    (export.music / "._1.flac").write_bytes(b"\0\x05\x16\x07" + bytes(50))
    (export.music / "rip.log").write_text("Exact Audio Copy", "utf-16")
    os.mkfifo(export.music / "pipe")
    assert list(export(export.music)) == ["music/1.flac"]
    assert "0 skipped" in export.out


def test_bins_and_snapshots_are_left_out_and_all_that_is_passed_over_is_counted(export):
    bins = ["@Recycle", ".recycle", "#recycle", "@Recently-Snapshot", "$RECYCLE.BIN", ".snapshot"]
    bins += ["Recycle Bin", "Network Recycle Bin", "Network Recycle Bin 1", ".Trash-1000"]
    for name in bins:
        export.add(1, below=f"{name}/album")
    export.add(2, below="ZZ/Recycler")
    export.add(3, below="Trash")
    for name in ("a.log", "b.LOG", "disc.sacd"):
        (export.music / name).write_text("text")
    assert set(export(export.music)) == {"music/ZZ/Recycler/2.flac", "music/Trash/3.flac"}
    assert "Passed over: 10 bins or snapshots, 2 .log, 1 .sacd" in export.out


@pytest.mark.parametrize(
    ("pattern", "left"),
    [
        ("podcasts", "34"),
        ("Podcasts/", "34"),
        ("music/Podcasts/*", "34"),
        ("*/Old/2.*", "134"),
        ("[13].FLAC", "24"),
        ("Live [FLAC]", "124"),
        ("*music*", "1234"),
        ("{music}/4.flac", "123"),
    ],
)
def test_a_pattern_excludes_files_and_folders(export, pattern, left):
    for seed, below in enumerate(["Podcasts", "Podcasts/Old", "Live [FLAC]", "."], 1):
        write_song(export.music / below / f"{seed}.flac", song(seed, 2))
    tracks = export(export.music, "--exclude", pattern.format(music=export.music))
    assert "".join(sorted(track.title for track in tracks.values())) == left


@pytest.mark.parametrize("pattern", ["Beyonc\xe9", "music/BEYONCE\u0301", "Beyonc?"])
def test_a_pattern_matches_an_accent_however_it_is_spelt(export, pattern):
    for seed, below in enumerate(["Beyonce\u0301", "a/music/Beyonc\xe9", "."], 1):
        export.add(seed, below=below)
    assert list(export(export.music, "--exclude", pattern)) == ["music/3.flac"]


def test_exclusions_add_up_drop_known_tracks_and_are_remembered_until_cleared(export):
    export.add(1, 2)
    other = write_song(export.root / "other/3.flac", 3).parent
    export(export.music, other)
    assert len(export("--exclude", "3.*")) == 2  # though that leaves its folder with no music
    assert "1 removed" in export.out and "1 excluded by 3.*" in export.out
    assert len(export("--exclude", "2.*", "--exclude", "x")) == len(export()) == 1
    assert len(export("--clear-excludes")) == 3


def test_links_are_followed_once_and_loops_not_at_all(export):
    export.add(1, below="real")
    write_song(export.root / "elsewhere/2.flac", 2)
    write_song(export.root / "private/3.flac", 3)
    links = {"alias": "real", "real/up": "..", "above": "..", "out": "../elsewhere", "self": "self"}
    for name, target in links.items():
        (export.music / name).symlink_to(target)
    (export.root / "elsewhere/back").symlink_to(export.music)
    assert set(export(export.music)) == {"music/real/1.flac", "music/out/2.flac"}
    assert "2 added" in export.out


def test_each_bad_file_is_named_with_its_cause_and_not_read_twice(export):
    (good,) = export.add(1)
    (export.music / "empty.mp3").touch()
    (export.music / "notes.flac").write_text("not music " * 50)
    (export.music / "cut.flac").write_bytes(good.read_bytes()[:20_000])
    write_song(export.music / "hush.wav", np.zeros(3 * RATE_HZ))
    write_song(export.music / "blip.wav", song(2)[:3000])
    causes = {"empty.mp3": "empty", "notes.flac": "not an audio file", "cut.flac": "truncated"}
    causes |= {"hush.wav": "silent", "blip.wav": "too short"}
    for _ in range(2):
        assert list(export(export.music)) == ["music/1.flac"]
        for name, cause in causes.items():
            assert f"skipped {export.music / name}: {cause}" in export.out
    assert export.err == ""  # no progress bar, since there was nothing to read


def test_a_named_pipe_is_never_opened(export):
    export.add(1)
    os.mkfifo(export.music / "radio.mp3")
    export(export.music)
    assert "radio.mp3: not a regular file" in export.out


def test_tags_and_names_cannot_steer_the_terminal(export):
    write_song(export.music / "a.flac", 1, title="x\x1b[2Jy" + "z" * 9000)
    (export.music / "\x1b[2J.mp3").touch()
    title = export(export.music)["music/a.flac"].title
    assert title.startswith("x [2Jy") and len(title) == 500
    assert "\x1b" not in export.out


def test_the_database_and_catalogue_may_lie_among_the_music(export):
    export.add(1)
    export.db, export.catalogue = export.music / "db", export.music / "catalogue.mp3"
    export(export.music)
    export()
    assert "1 unchanged, 0 skipped" in export.out


def test_files_as_people_have_them_are_exported_with_their_tags_or_named(export, shared):
    folder = shared / "files/tagged"
    tracks = export(folder)
    assert len(tracks) >= 8
    for path in folder.iterdir():
        if track := tracks.get(f"tagged/{path.name}"):
            tag = TinyTag.get(path)
            assert track.title == (tag.title or path.stem)
            assert (track.artist or "").split("; ")[0] == (tag.artist or "")
        else:
            assert f"skipped {path}: " in export.out or f"duplicate {path}: " in export.out
    assert "the decoder" not in export.out


@pytest.mark.parametrize("others", [0, 1])
def test_a_jingle_and_a_recording_held_twice_are_recognised(export, capsys, library, others):
    jingle = write_song(export.music / "jingle.wav", song(11, 3))
    for _ in range(others):
        save(export.music / "copy.mp3", song(11, 3), "mp3")
    (track,) = export(export.music, "--model", next(library.db.glob("*.tflite"))).values()
    assert earmark(["identify", "--db", str(export.db), "--json", str(jingle)]) == 0
    assert json.loads(capsys.readouterr().out)["match"]["track"]["id"] == track.id
