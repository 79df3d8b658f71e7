"""Albums that are kept as one file."""

import json
import struct

import av
import numpy as np
import pytest

from earmark.cli.main import main as earmark
from earmark.units import RATE_HZ
from earmark_export.catalogue import scan
from earmark_export.workers import extractor
from tests.support.exporting import listed, song, write_song, write_with_ffmpeg

TITLES = ["Écume", "Le Phare", "Jusant"]
SONGS = [song(seed, 3) for seed in (1, 2, 3)]
ALBUM = np.concatenate(SONGS)


def sheet(name="album.wav", titles=TITLES):
    tracks = (
        f'  TRACK {n + 1:02} AUDIO\n    TITLE "{title}"\n    INDEX 01 00:{3 * n:02}:00\n'
        for n, title in enumerate(titles)
    )
    return f'PERFORMER "Les Hérons"\nTITLE "Marée"\nFILE "{name}" WAVE\n' + "".join(tracks)


def titles(export, *words):
    export(export.music, *words)
    return [track.title for track in listed(export.db)]


@pytest.fixture
def image(export):
    (export.music / "rip.cue").write_text(sheet(), "utf-8")
    return write_song(export.music / "album.flac", ALBUM)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_an_image_becomes_its_tracks(export, image, encoding):
    (export.music / "rip.cue").write_text(sheet(), encoding, newline="\r\n")
    export(export.music)
    assert [
        (t.track_number, t.title, t.artist, t.album, t.duration) for t in listed(export.db)
    ] == [(number, title, "Les Hérons", "Marée", 3) for number, title in enumerate(TITLES, 1)]


def test_a_clip_is_placed_from_its_tracks_own_start_and_gaps_match_nothing(export, library, capsys):
    pieces = [song(seed, 8) for seed in range(20, 25)]  # lead-in, track, gap, track, run-out
    write_song(export.music / "side.flac", np.concatenate(pieces))
    (export.music / "side.cue").write_text(
        "FILE side.flac WAVE\nTRACK 5 AUDIO\nINDEX 00 00:00:00\nINDEX 01 00:08:00\n"
        "TRACK 6 AUDIO\nINDEX 00 00:16:00\nINDEX 01 00:24:00\nREM END 00:32:00"
    )
    export(export.music, "--model", next(library.db.glob("*.tflite")))
    clips = [
        write_song(export.root / f"{n}.wav", one[3 * RATE_HZ :]) for n, one in enumerate(pieces)
    ]
    earmark(["identify", "--db", str(export.db), "--json", *map(str, clips)])
    matches = [json.loads(line)["match"] for line in capsys.readouterr().out.splitlines()]
    assert matches[::2] == [None] * 3
    found = [(match["track"]["title"], round(match["offset"], 1)) for match in matches[1::2]]
    assert found == [("Track 5", 3), ("Track 6", 3)]


@pytest.mark.parametrize(
    ("named", "cue", "audio"),
    [
        ("ALBUM.WAV", "a.CUE", ["Album.flac", "other.flac"]),
        ("C:\\Rips\\album.wav", "a.cue", ["album.flac", "other.flac"]),
        ("/home/ada/album.wav", "a.cue", ["album.flac"]),
        ("/home/ada/rips/cdda.wav", "a.cue", ["renamed.flac"]),
        ("\\\\nas\\rips\\cdda.wav", "a.cue", ["renamed.flac"]),
        ("Mar\xe9e.wav", "a.cue", ["Mare\u0301e.flac", "other.flac"]),
        ("CDImage.wav", "b.flac.cue", ["b.flac", "CDImage.flac"]),
        ("CDImage.wav", "a.cue", ["renamed.flac"]),
        ("CDImage.wav", "a.cue", ["renamed.flac", "bonus.flac"]),
        ("..\\CD\\album.wav", "sheets/a.cue", ["CD/album.flac"]),
    ],
)
def test_audio_that_was_converted_or_renamed_is_found(export, named, cue, audio):
    (export.music / cue).parent.mkdir(exist_ok=True)
    (export.music / cue).write_text(sheet(named), "utf-8")
    for name, samples in zip(audio, [ALBUM, song(9, 2)], strict=False):
        write_song(export.music / name, samples)
    export(export.music)
    assert [t.title for t in listed(export.db) if t.source == f"music/{audio[0]}"] == TITLES
    assert len(listed(export.db)) == 2 + len(audio) and "ignored" not in export.out


def test_the_renamed_files_of_one_sheet_keep_their_order(export):
    second = "FILE b.wav WAVE\nTRACK 4 AUDIO\nINDEX 1 0:0:0\nTRACK 5 AUDIO\nINDEX 1 0:2:0"
    (export.music / "a.cue").write_text(sheet("a.wav") + second, "utf-8")
    write_song(export.music / "side 9.flac", ALBUM)
    write_song(export.music / "side 10.flac", 4)
    assert titles(export) == ["Track 4", "Track 5", *TITLES]


def test_renamed_images_go_to_the_sheets_that_they_agree_with(export):
    other = sheet("Range.wav", "ABC").replace("Les Hérons", "Wrens").replace("Marée", "Low Tide")
    (export.music / "1.cue").write_text(other, "utf-8")
    (export.music / "2.cue").write_text(sheet("x.wav"), "utf-8")
    write_song(export.music / "a.flac", ALBUM, album="MAREE")
    write_song(export.music / "Wrens - Low Tide.flac", song(7, 9))
    export(export.music)
    assert {t.title: t.source for t in listed(export.db)} == dict.fromkeys(
        TITLES, "music/a.flac"
    ) | dict.fromkeys("ABC", "music/Wrens - Low Tide.flac")


@pytest.mark.parametrize(
    "files",
    [
        {"x": (9, {"title": "Salt"})},
        {"x": (9, {"album": "Low Tide"})},
        {"x": (9, {"artist": "Wrens"})},
        {"Wrens - Marée": (9, {})},
        {"Marée CD2": (9, {})},
        {"Les Hérons - Live": (20, {})},
        {"front": (9, {}), "back": (8, {})},
        {"x": (2, {}), "y": (2, {}), "z": (2, {})},
    ],
    ids=["song", "album", "artist", "name", "disc", "too long", "tie", "too short"],
)
def test_a_sheet_with_no_clear_audio_cuts_nothing_and_is_named(export, monkeypatch, files):
    (export.music / "CD1.cue").write_text(sheet(), "utf-8")
    for seed, (name, (seconds, tags)) in enumerate(files.items()):
        write_song(export.music / f"{name}.flac", song(seed, seconds), **tags)
    for _ in range(2):
        assert len(titles(export)) == len(files)
        assert f"ignored {export.music / 'CD1.cue'}: line 3: no audio file" in export.out
        monkeypatch.setattr(scan, "read_glance", None)  # an unchanged file is not opened again


def test_an_image_is_told_from_extras_that_outweigh_it(export):
    (export.music / "rip.cue").write_text(sheet(), "utf-8")
    write_song(export.music / "Live.flac", ALBUM)
    export.add(11, 12, 13)
    assert titles(export) == ["11", "12", "13", *TITLES]


def test_a_sheet_that_overruns_its_converted_audio_is_named_among_other_files(export, image):
    (export.music / "rip.cue").write_text(sheet().replace("00:06:00", "00:50:00"), "utf-8")
    export.add(11, 12)
    assert titles(export) == ["11", "12", "album"]
    assert "rip.cue: line 12: a track begins after the end of album.flac" in export.out


def test_an_absolute_path_reaches_no_file_outside(export):
    secret = write_song(export.root / "secret.flac", ALBUM)
    (export.music / "rip.cue").write_text(sheet(secret), "utf-8")
    export.add(11)
    assert titles(export) == ["11"] and "is outside the folders" in export.out


def test_a_sheet_fills_the_tags_of_tracks_that_were_renamed(export):
    each = (
        f'FILE "x{n}.wav" WAVE\nTRACK {n} AUDIO\nTITLE "{title}"\nINDEX 1 0:0:0\n'
        for n, title in enumerate(TITLES, 1)
    )
    (export.music / "rip.cue").write_text("".join(each), "utf-8")
    for title, samples in zip(TITLES, SONGS, strict=True):
        write_song(export.music / f"{title}.flac", samples)
    tracks = export(export.music)
    assert [tracks[f"music/{title}.flac"].track_number for title in TITLES] == [1, 2, 3]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_a_matroska_file_may_have_its_sheet_attached(export, encoding):
    with av.open(export.music / "a.mka", "w") as output:
        stream = output.add_stream("flac", rate=RATE_HZ, layout="mono")
        output.add_attachment("rip.CUE", "text/plain", sheet().encode(encoding))
        frame = av.AudioFrame.from_ndarray(ALBUM[None], format="flt", layout="mono")
        frame.rate, frame.pts = RATE_HZ, 0
        output.mux([*stream.encode(frame), *stream.encode(None)])
    assert titles(export) == TITLES


@pytest.mark.parametrize("kind", ["a file each", "image gone", "named as a song", "image too"])
def test_a_sheet_beside_separate_tracks_doubles_nothing(export, kind):
    for title, samples in zip(TITLES, SONGS, strict=True):
        write_song(export.music / f"{title}.flac", samples, title=title)
    before = {track.id for track in export(export.music).values()}
    each = (
        f'FILE "{t}.wav" WAVE\nTRACK {n} AUDIO\nINDEX 1 0:0:0\n' for n, t in enumerate(TITLES, 1)
    )
    texts = {"a file each": "".join(each), "named as a song": sheet("Jusant.wav")}
    (export.music / "rip.cue").write_text(texts.get(kind, sheet()), "utf-8")
    if kind == "image too":
        write_song(export.music / "album.flac", ALBUM)
    assert sorted(titles(export)) == sorted(TITLES) and "ignored" not in export.out
    assert {track.id for track in listed(export.db)} == before


@pytest.mark.parametrize(("name", "codec"), [("album.flac", "flac"), ("album.wv", "wavpack")])
def test_a_sheet_inside_the_audio_counts_once_and_gives_way_to_one_beside_it(export, name, codec):
    write_with_ffmpeg(export.music / name, ALBUM, codec, tags={"CUESHEET": sheet("x.wav")})
    assert titles(export) == TITLES
    (export.music / "album.cue").write_text(sheet(titles="ABC"), "utf-8")
    (export.music / "album (copy).cue").write_text(sheet(titles="ABC"), "utf-8")
    assert titles(export) == ["A", "B", "C"] and export.decoded == []


def test_flacs_own_cuesheet_block_divides_it(export):
    def track(number, start_s, *indexes):
        head = struct.pack(
            ">QB12sB13xB", start_s * RATE_HZ, number, b"ZZA017700001", 0, len(indexes)
        )
        return head + b"".join(struct.pack(">QB3x", s * RATE_HZ, index) for index, s in indexes)

    block = bytes(395) + b"\3" + track(1, 0, (1, 0)) + track(2, 3, (0, 0), (1, 1)) + track(170, 9)
    path = write_song(export.music / "Dusk.flac", ALBUM, artist="Ana")
    data = path.read_bytes()
    path.write_bytes(data[:42] + b"\5" + len(block).to_bytes(3) + block + data[42:])
    export(export.music)
    assert [(t.title, t.artist, t.album, t.isrc, t.duration) for t in listed(export.db)] == [
        (f"Track {number}", "Ana", "Dusk", "ZZA017700001", seconds)
        for number, seconds in [(1, 3), (2, 5)]
    ]


@pytest.mark.parametrize(
    ("suffix", "codec"),
    [("m4a", "aac"), ("mka", "flac"), ("opus", "libopus"), ("mp3", "libmp3lame")],
)
def test_chapters_are_tracks(export, suffix, codec):
    chapters, tags = list(zip((0, 3, 6), TITLES, strict=True)), {"title": "Live", "artist": "Ana"}
    write_with_ffmpeg(export.music / f"a.{suffix}", ALBUM, codec, tags=tags, chapters=chapters)
    export(export.music)
    assert [(t.track_number, t.title, t.artist, t.album) for t in listed(export.db)] == [
        (number, title, "Ana", "Live") for number, title in enumerate(TITLES, 1)
    ]
    assert [track.duration for track in listed(export.db)] == pytest.approx([3] * 3, abs=0.1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (sheet().replace("00:03:00", "3 s"), "line 9: '3 s' is not"),
        (sheet().replace("00:06:00", "60:00:00"), "line 12: a track begins after the end of album"),
        (sheet() + "REM\n" * 250_000, "it is larger than the limit"),
        (sheet("../secret.flac"), "line 3: '../secret.flac' is outside the folders"),
    ],
    ids=["bad time", "too long", "too large", "above"],
)
def test_a_broken_sheet_is_named_each_time_and_its_audio_exported_whole(
    export, image, text, message
):
    write_song(export.root / "secret.flac", song(9, 9))
    (export.music / "rip.cue").write_text(text, "utf-8")
    for _ in range(2):
        assert titles(export) == ["album"]
        assert f"ignored {export.music / 'rip.cue'}: {message}" in export.out


def test_correcting_a_title_keeps_the_ids_and_reads_no_audio(export, monkeypatch):
    write_song(export.music / "album.flac", np.concatenate([ALBUM, np.zeros(3 * RATE_HZ)]))
    (export.music / "album.cue").write_text(sheet(titles=[*TITLES, "Hush"]), "utf-8")
    assert titles(export) == TITLES and "album.flac, track 4: silent" in export.out
    ids = [track.id for track in listed(export.db)]
    monkeypatch.setattr(extractor, "stream_file", None)
    monkeypatch.setattr(extractor, "audio_digest", None)
    (export.music / "album.cue").write_text(sheet(titles="ABCD"), "utf-8")
    assert titles(export) == ["A", "B", "C"] and [t.id for t in listed(export.db)] == ids
    assert "1 retagged" in export.out and "wrote 0 of" in export.out
    export()
    assert export.err == "" and "track 4: silent" in export.out


def test_moving_a_cut_decodes_two_tracks_and_removing_the_sheet_joins_them(export, image):
    export(export.music)
    (export.music / "rip.cue").write_text(sheet().replace("00:06:00", "00:07:00"), "utf-8")
    export()
    assert [t.duration for t in listed(export.db)] == [3, 4, 2] and len(export.decoded) == 2
    (export.music / "rip.cue").unlink()
    assert titles(export) == ["album"]


def test_an_image_on_a_drive_that_is_away_keeps_its_tracks(export, image):
    export(export.music)
    export.music.rename(export.root / "away")
    assert titles(export) == TITLES
