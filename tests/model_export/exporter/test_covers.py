import io
import struct
import zlib
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

from earmark.database.reader import Database
from earmark.database.verify import verify_database
from earmark.units import RATE_HZ
from earmark_export.collection.covers import front_pictures, picture_to_cover
from tests.support.databases import paths, snapshot
from tests.support.exporting import song, write_mp3, write_song

COLOURS = {"red": (255, 0, 0), "blue": (0, 0, 255)}


def encoded(image, kind="PNG", **options):
    image.save(buffer := io.BytesIO(), kind, **options)
    return buffer.getvalue()


def picture(colour):
    return encoded(Image.new("RGB", (40, 40), colour))


def claiming(width, height):
    data, head = picture("red"), b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0)
    return data[:12] + head + zlib.crc32(head).to_bytes(4) + data[33:]


def colours(export, *words):
    """Of each track's cover."""
    tracks = export(export.music, *words).values()
    assert verify_database(export.db) == {}
    with Database(export.db) as database:
        images = [t.cover and Image.open(io.BytesIO(database.cover(t.cover))) for t in tracks]
    return [
        image and next(name for name, rgb in COLOURS.items() if is_filled_with(image, rgb))
        for image in images
    ]


def is_filled_with(image, rgb):
    return np.abs(np.asarray(image, int) - rgb).max() < 5


def test_the_embedded_front_cover_comes_before_the_folders_picture(export):
    for seed, role in enumerate([b"\3", b"\4"]):  # the front, and the back
        write_mp3(
            export.music / f"{seed}.mp3", seed, APIC=b"image/png\0%b\0%b" % (role, picture("red"))
        )
    (export.music / "FOLDER.JPG").write_bytes(picture("blue"))
    assert colours(export) == ["red", "blue"]


@pytest.mark.parametrize(
    ("audio", "names", "colour"),
    [
        ("Dusk/a.flac", ["Dusk/Cover.png", "Dusk/back cover.png", "Dusk/folder.png"], "red"),
        ("Dusk/a.flac", ["Dusk/A.png", "Dusk/cover.png"], "red"),
        ("Dusk/a.flac", ["Dusk/scan.png", "Dusk/back.png", "Dusk/._cover.png"], "red"),
        ("Dusk/a.flac", ["Dusk/Scans/dusk_front.png", "Dusk/Scans/page.png"], "red"),
        ("Dusk/CD 2/a.flac", ["Dusk/cover.png"], "red"),
        ("Dusk/FLAC/Disc One/a.flac", ["Dusk/cover.png"], "red"),
        ("Ana/Dusk/a.flac", ["Ana/folder.png"], None),
        ("Downloads/a.flac", ["Downloads/passport.png"], None),
    ],
)
def test_the_likeliest_picture_is_the_cover(export, audio, names, colour):
    write_song(export.music / audio, 1)
    for name in names:
        (export.music / name).parent.mkdir(exist_ok=True)
        (export.music / name).write_bytes(picture("red" if name == names[0] else "blue"))
    assert colours(export) == [colour]


@pytest.mark.parametrize(
    ("name", "is_front"),
    [
        ("Back in Black/Back in Black - Cover.jpg", True),
        ("1980/back_in_black.jpg", True),
        ("Dusk/Inside Out - Cover.jpg", True),
        ("Dusk/Come Back - Cover.jpg", True),
        ("Ana - Come Back (1999)/Come Back.jpg", True),
        ("Dusk/CD Cover.jpg", True),
        ("Back in Black/back.jpg", False),
        ("Back in Black/Back in Black - Back Cover.jpg", False),
        ("Dusk/Back - Dusk.jpg", False),
        ("Dusk/cover_inside_2.jpg", False),
        ("Dusk/CD back cover.jpg", False),
        ("CD1/cd.jpg", False),
    ],
)
def test_a_word_of_a_title_is_not_taken_for_a_side_of_the_sleeve(name, is_front):
    assert bool(front_pictures([Path(name)], or_only=True)) == is_front


def test_a_matroska_file_has_its_cover_attached(export):
    with av.open(export.music / "a.mka", "w") as output:
        stream = output.add_stream("flac", rate=RATE_HZ, layout="mono")
        output.add_attachment("back.png", "image/png", picture("blue"))
        output.add_attachment("cover.png", "image/png", picture("red"))
        frame = av.AudioFrame.from_ndarray(song(1, 2)[None], format="flt", layout="mono")
        frame.rate, frame.pts = RATE_HZ, 0
        output.mux([*stream.encode(frame), *stream.encode(None)])
    assert colours(export) == ["red"]


def test_a_cover_is_stored_once_and_follows_its_picture(export):
    export.add(1, 2)
    (export.music / "cover.png").write_bytes(picture("red"))
    assert colours(export) == ["red", "red"]
    (pack,) = (path for path in paths(export.db, "attachment") if "covers" in path.name)
    assert pack.read_bytes().count(b"JFIF") == 1
    (export.music / "cover.png").write_bytes(picture("blue"))
    assert colours(export) == ["blue", "blue"] and export.decoded == [] and not pack.exists()
    before = snapshot(export.db)
    export.music.rename(export.root / "away")
    export()
    assert snapshot(export.db) == before


def test_no_covers_holds_until_covers_are_asked_for(export):
    export.add(1)
    (export.music / "cover.png").write_bytes(picture("red"))
    assert colours(export) == ["red"]
    assert colours(export, "--no-covers") == colours(export) == [None]
    assert not list(export.db.glob("*/covers*"))
    assert colours(export, "--covers") == ["red"] and export.decoded == []


@pytest.mark.parametrize(
    ("data", "size", "cause"),
    [
        (b"text", 4, "it is not a JPEG"),
        (picture("red"), 60, "it is damaged"),
        (claiming(9_000, 9_000), 200, "it has more pixels than the limit"),
        (claiming(10**6, 10**6), 200, "it has more pixels than the limit"),
        (picture("red"), 64_000_001, "it is larger than the limit of 64 MB"),
    ],
    ids=["text", "cut short", "large", "vast", "heavy"],
)
def test_a_bad_picture_is_named_once_and_the_next_is_tried(export, data, size, cause):
    export.add(1, 2)
    with (export.music / "cover.png").open("wb") as file:
        file.write(data)
        file.truncate(size)
    assert colours(export) == [None, None]
    assert export.out.count(f"skipped the picture {export.music / 'cover.png'}: {cause}") == 1
    (export.music / "folder.png").write_bytes(picture("blue"))
    assert colours(export) == ["blue", "blue"]


def test_even_noise_is_made_small_enough():
    noise = np.random.default_rng(0).integers(256, size=(600, 600, 3), dtype=np.uint8)
    assert len(picture_to_cover(encoded(Image.fromarray(noise)))) <= 60_000


def test_a_photograph_is_turned_upright_and_loses_its_metadata():
    exif = Image.Exif()
    exif[0x0112], exif[0x010F] = 6, "Camera"  # the orientation and the make
    cover = picture_to_cover(encoded(Image.new("RGB", (2400, 1200)), "JPEG", exif=exif))
    assert Image.open(io.BytesIO(cover)).size == (300, 600) and b"Camera" not in cover


@pytest.mark.parametrize(
    ("mode", "fill", "kind", "rgb"),
    [
        ("RGBA", (0, 0, 0, 0), "WEBP", (255, 255, 255)),
        ("CMYK", (0, 255, 255, 0), "JPEG", (255, 0, 0)),
        ("P", (0, 0, 255), "GIF", (0, 0, 255)),
        ("I;16", 0x8000, "PNG", (128, 128, 128)),
    ],
)
def test_any_kind_of_picture_keeps_its_colour(mode, fill, kind, rgb):
    cover = picture_to_cover(encoded(Image.new(mode, (700, 700), fill), kind))
    assert is_filled_with(Image.open(io.BytesIO(cover)), rgb)
