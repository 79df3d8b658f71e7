# ruff: noqa: RUF001 (other scripts are the subject here)
import json
import struct
from pathlib import PurePath

import pytest

from earmark.database.reader import Database
from earmark_export.collection.names import path_to_tags
from earmark_export.collection.tags import fields_to_tags, read_embedded
from tests.support.encoding import save
from tests.support.exporting import listed, song, write_mp3, write_song, write_with_ffmpeg

MBID = "0b7e5d1c-3f42-4a68-9c15-2d8e6f4a7b90"


def test_the_sample_collection_gives_exactly_its_tracks(export, shared):
    folder = shared / "files/collection"
    export(folder)
    tracks = {(track.source, track.title): track for track in listed(export.db)}
    for wanted in json.loads((folder / "expected.json").read_text("utf-8"))["tracks"]:
        track = tracks.pop((wanted["source"], wanted.get("title", "raw")))
        assert all(name in track.artist for name in wanted.pop("artist_holds", ()))
        assert bool(track.cover) == wanted.pop("has_cover", False)
        assert wanted.items() <= track.to_json().items()
    assert not tracks and "unsure" not in export.out


@pytest.mark.parametrize(
    ("suffix", "codec"),
    [
        *[("wv", "wavpack"), ("mka", "flac"), ("webm", "libopus"), ("tta", "tta"), ("m4a", "aac")],
        *[("caf", "pcm_s16be"), ("wma", "wmav2"), ("opus", "libopus"), ("mp3", "libmp3lame")],
    ],
)
def test_every_format_has_its_tags_read(tmp_path, suffix, codec):
    tags = {
        "title": "Écume",
        "artist": "起",
        "album": "Dusk",
        "album_artist": "Us",
        "composer": "R",
    }
    numbers = {"track": "3/12", "disc": "2", "date": "1999-04-01"}
    path = write_with_ffmpeg(tmp_path / f"a.{suffix}", song(1, 1), codec, tags=tags | numbers)
    assert read_embedded(path).tags == tags | {"track_number": 3, "disc_number": 2, "year": 1999}


def test_an_ape_tag_keeps_every_artist_and_its_cover(tmp_path):
    """As Monkey's Audio has it, and here and there an MP3."""
    items = [(b"Artist", 0, b"Alder\0Birch"), (b"Cover Art (Front)", 2, b"a.jpg\0picture")]
    tag = b"".join(struct.pack("<II", len(v), flags) + name + b"\0" + v for name, flags, v in items)
    footer = struct.pack("<8s4I8x", b"APETAGEX", 2000, len(tag) + 32, len(items), 0)
    (tmp_path / "a.ape").write_bytes(b"MAC " + bytes(300) + tag + footer + b"TAG".ljust(128, b"\0"))
    embedded = read_embedded(tmp_path / "a.ape")
    assert (embedded.tags["artist"], embedded.front_cover) == ("Alder; Birch", b"picture")


def test_an_mp3_has_its_identifiers_and_each_artist_once(tmp_path):
    frames = {"TPE1": b"Alder feat. Birch\0Birch\0Al", "TPUB": b"Heath", "TSRC": b"zz-a01-99-00003"}
    frames["UFID"] = b"http://musicbrainz.org\0" + MBID.encode()
    frames["TXXX"] = b"MusicBrainz Album Id\0" + MBID.upper().encode()
    assert read_embedded(write_mp3(tmp_path / "a.mp3", 1, **frames)).tags == {
        "artist": "Alder feat. Birch; Al",
        "label": "Heath",
        "isrc": "ZZA019900003",
        "recording_mbid": MBID,
        "release_mbid": MBID,
    }


@pytest.mark.parametrize("names", [b"Alder\0Birch", b"Alder/Birch"])
def test_picards_list_of_artists_adds_nothing_to_their_credit(tmp_path, names):
    path = write_mp3(tmp_path / "a.mp3", 1, TPE1=b"Alder & Birch", TXXX=b"ARTISTS\0" + names)
    assert read_embedded(path).tags == {"artist": "Alder & Birch"}


@pytest.mark.parametrize(
    ("values", "artist"),
    [
        (["Prince Buster", "Prince"], "Prince Buster; Prince"),
        (["Prince Buster & Birch", "Prince"], "Prince Buster & Birch; Prince"),
        (["Alder", "Alder\0\ufeffBirch"], "Alder; Birch"),
        (["Alder", "Alder/Birch"], "Alder; Birch"),
        (["Alder", "AC/DC"], "Alder; AC/DC"),
        (["AC/DC & Birch", "AC/DC/Birch"], "AC/DC & Birch"),
        (["Alder", "Birch", "Alder avec Birch"], "Alder avec Birch"),
    ],
)
def test_every_artist_is_kept_once(values, artist):
    assert fields_to_tags({"artist": values}) == {"artist": artist}


def test_a_folders_old_tags_are_judged_together(export):
    write_mp3(export.music / "a/1.mp3", 1, TIT2="Эх".encode("cp1251"))
    assert export(export.music)["music/a/1.mp3"].title != "Эх" or "unsure" in export.out
    version_1 = b"TAG" + "Песня о далёком море".encode("cp1251").ljust(125, b"\0")
    path = save(export.music / "a/2.mp3", song(2, 2), "mp3", id3v2_version="0")
    path.write_bytes(path.read_bytes() + version_1)
    assert [track.title for track in export().values()] == ["Эх", "Песня о далёком море"]
    assert "unsure" not in export.out


def test_a_wav_files_own_tags_may_be_in_a_code_page(export):
    path = write_song(export.music / "a.wav", 1, title="x" * 14)
    path.write_bytes(path.read_bytes().replace(b"x" * 14, "Северный ветер".encode("cp1251")))
    assert export(export.music)["music/a.wav"].title == "Северный ветер"


def test_a_doubt_is_named_and_the_flag_settles_that_folder_for_good(export):
    write_mp3(export.music / "a/1.mp3", 1, TIT2="Эх".encode("koi8-r"))
    write_mp3(export.music / "b/2.mp3", 2, TIT2="夜の海を歩いて".encode("cp932"))
    write_song(export.music / "a/3.flac", 3, title="üÈ")
    first = export(export.music)
    assert f"unsure of the encoding in {export.music / 'a'}" in export.out
    assert "--tag-encoding" in export.out
    for words in ([export.music / "a", "--tag-encoding", "KOI8-R"], []):
        assert [track.title for track in export(*words).values()] == ["Эх", "üÈ", "夜の海を歩いて"]
        assert "unsure" not in export.out and export.err == ""
    assert export("--tag-encoding", "auto") == first
    export("--tag-encoding", "klingon", status=2)
    assert "not a code page" in export.err


def test_the_flag_settles_a_sheet_too(export):
    write_song(export.music / "a.flac", 1)
    (export.music / "a.cue").write_text('TRACK 1 AUDIO\nTITLE "Эх"\nINDEX 1 0:1:0', "koi8-r")
    export(export.music)
    assert f"unsure of the encoding in {export.music / 'a.cue'}" in export.out
    assert export("--tag-encoding", "koi8-r")["music/a.flac"].title == "Эх"


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("Wrens/Low Tide/02 - Salt.flac", ("Wrens", "Low Tide", None, 2, "Salt")),
        ("Rock/Wrens/1999 - Low Tide/CD2/02. Salt.flac", ("Wrens", "Low Tide", 2, 2, "Salt")),
        ("Wrens/Low Tide (Disc 1)/02 Salt - Live.flac", ("Wrens", "Low Tide", 1, 2, "Salt - Live")),
        ("Wrens/Low Tide/2-11 Wrens - Salt.m4a", ("Wrens", "Low Tide", 2, 11, "Salt")),
        ("Wrens/21/01 Salt.mp3", ("Wrens", "21", None, 1, "Salt")),
        ("W/Wrens/Salt.mp3", (None, None, None, None, "Salt")),
        ("Wrens/1984/01 1999.mp3", ("Wrens", "1984", None, 1, "1999")),
        ("Wrens - Low Tide (1999)/Disc 2/7 - Salt.mp3", ("Wrens", "Low Tide", 2, 7, "Salt")),
        ("Various Artists/Hits/03 - Wrens - Salt.mp3", ("Wrens", "Hits", None, 3, "Salt")),
        ("Wrens - Low Tide - 02 - Salt.mp3", ("Wrens", "Low Tide", None, 2, "Salt")),
        ("Downloads/The_Wrens_-_Salt.mp3", ("The Wrens", None, None, None, "Salt")),
        ("Music/Low Tide/02 - Salt.mp3", (None, "Low Tide", None, 2, "Salt")),
        ("ada/My Music/02 - Salt.mp3", (None, None, None, 2, "Salt")),
        ("Downloads/New folder (2)/Salt.mp3", (None, None, None, None, "Salt")),
        ("Downloads/2019/Salt.mp3", (None, None, None, None, "Salt")),
        ("Wrens/Low Tide/102 - Salt.wav", ("Wrens", "Low Tide", 1, 2, "Salt")),
        ("Wrens/Low Tide/214. Salt.wav", ("Wrens", "Low Tide", 2, 14, "Salt")),
        ("Low Tide/102 - Salt.wav", (None, "Low Tide", 1, 2, "Salt")),
        ("Wrens/Low Tide/A1 - Salt.wav", ("Wrens", "Low Tide", None, 1, "Salt")),
        ("D12/Low Tide/D12 - Salt.wav", ("D12", "Low Tide", None, None, "Salt")),
        ("D12 - Salt.wav", ("D12", None, None, None, "Salt")),
        ("Wrens/Low Tide/100 Years.wav", ("Wrens", "Low Tide", None, None, "100 Years")),
        ("Wrens/Low Tide/Disc One/02 - Salt.wav", ("Wrens", "Low Tide", 1, 2, "Salt")),
        ("Wrens/Low Tide (Disc Two)/02 - Salt.wav", ("Wrens", "Low Tide", 2, 2, "Salt")),
        ("Wrens/Low Tide/Side A/02 - Salt.wav", ("Wrens", "Low Tide", None, 2, "Salt")),
        ("Wrens/Low Tide/Bonus CD/02 - Salt.wav", ("Wrens", "Low Tide", None, 2, "Salt")),
        ("Wrens/Low Tide/FLAC/02 - Salt.wav", ("Wrens", "Low Tide", None, 2, "Salt")),
        ("Wrens/Low Tide/CD2/MP3 320/02 - Salt.mp3", ("Wrens", "Low Tide", 2, 2, "Salt")),
        ("Roxy Music/Side Effects/02 - Salt.wav", ("Roxy Music", "Side Effects", None, 2, "Salt")),
        ("New Order/Drive/02 - Salt.wav", ("New Order", "Drive", None, 2, "Salt")),
        *[
            (f"{store}/Party/02 - Salt.wav", (None, "Party", None, 2, "Salt"))
            for store in ("Music Backup", "Downloaded Music", "Google Drive", "Telegram Desktop")
        ],
        ("Ada's old MP3s (2019)/Party/Salt.mp3", (None, None, None, None, "Salt")),
        ("Jazz/Salt.mp3", (None, None, None, None, "Salt")),
        ("50 Pence - 99 Balloons.mp3", ("50 Pence", None, None, None, "99 Balloons")),
        ("311 - 1999.mp3", ("311", None, None, None, "1999")),
        ("2019-01-31 - Show.mp3", (None, None, None, None, "2019-01-31 - Show")),
        ("2.5 Hours.mp3", (None, None, None, None, "2.5 Hours")),
    ],
)
def test_a_path_names_a_track_and_invents_nothing(path, expected):
    names = "artist", "album", "disc_number", "track_number", "title"
    assert tuple(map(path_to_tags(PurePath(path)).get, names)) == expected


def test_a_path_serves_only_a_file_that_lacks_tags(export):
    album = export.music / "Wrens/Low Tide"
    write_song(album / "09 Salt.flac", 1, title="Marsh", artist="Ana")
    write_song(album / "10 Reeds.flac", 2)
    assert [
        (t.artist, t.album, t.track_number, t.title) for t in export(export.music).values()
    ] == [
        ("Ana", None, None, "Marsh"),
        ("Wrens", "Low Tide", 10, "Reeds"),
    ]


def test_a_recording_keeps_the_tags_of_each_of_its_albums(export):
    tags = {"title": "Salt", "artist": "Wrens"}
    write_song(export.music / "a.flac", 1, album="Low Tide", tracknumber="2", **tags)
    write_song(export.music / "b.flac", 1, album="Hits", tracknumber="9", **tags)
    write_song(export.music / "c.flac", 1, album="LOW TIDE", date="1999", **tags)
    write_song(export.music / "d.flac", 1)
    (track,) = export(export.music).values()
    with Database(export.db) as database:
        assert [(t.id, t.album, t.track_number, t.year, t.source) for t in database.albums(0)] == [
            (track.id, "Low Tide", 2, 1999, "music/a.flac"),
            (track.id, "Hits", 9, None, "music/b.flac"),
        ]
