"""Whatever its files hold, a database is refused in words, or read in little memory."""

import hashlib
import tempfile
import tracemalloc
import zlib
from contextlib import contextmanager, suppress
from pathlib import Path

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from earmark.database.manifest import MANIFEST
from earmark.database.pack import TRAILER
from earmark.database.reader import Database
from earmark.database.shards import PieceCodec
from earmark.database.verify import verify_database
from earmark.errors import EarmarkError
from tests.support.databases import DIMENSIONS, edit_manifest, entries, paths, snapshot, write

pytestmark = pytest.mark.filterwarnings("error")

TRACKS = entries(range(12), 20)
FUZZ = settings(max_examples=max(80, settings().max_examples))

extremes = st.sampled_from([0, 1, -1, 255, 2**16, 2**31 - 1, 2**32 - 1, 2**47, 2**63, 2**64 - 1])
values = st.recursive(
    st.none() | st.booleans() | st.floats() | extremes | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=3,
)
scribbles = st.binary(min_size=1, max_size=8) | st.sampled_from([b"\xff" * 4, b"\x7f" * 4, b"\0"])


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Every kind of file, and both kinds of segment."""
    folder = tmp_path_factory.mktemp("original")
    write(folder, TRACKS[:-1], cells=True)
    write(folder, TRACKS, cells=True, attachments={"notes": [b"some notes"]})
    assert len(paths(folder, "index")) == 2
    return folder


@contextmanager
def copy_of(original):
    with tempfile.TemporaryDirectory() as scratch:
        for name, data in snapshot(original).items():
            Path(scratch, name).parent.mkdir(exist_ok=True)
            Path(scratch, name).write_bytes(data)
        yield Path(scratch)


def scribble_on(content, data):
    content = bytearray(content)
    place = data.draw(st.integers(0, max(len(content) - 1, 0)))
    scribble = data.draw(scribbles)[: len(content) - place]
    content[place : place + len(scribble)] = scribble
    return bytes(content[:place] if data.draw(st.integers(0, 5)) == 5 else content)


def read_everything(folder):
    """Each track that can be read, with its rows."""
    read = []
    tracemalloc.start()
    try:
        with suppress(EarmarkError), Database(folder) as database:
            rows, cosines = database.neighbours(TRACKS[3].load_rows()[:5], 16)
            assert ((rows >= -1) & (rows < database.starts[-1])).all()
            assert np.isfinite(cosines).all()
            database.attachment("notes")
            for number, count in enumerate(np.diff(database.starts)):
                read.append((database.track(number), database.rows(number, 0, count)))
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
    return read


def is_sound(folder):
    with suppress(EarmarkError):
        return not verify_database(folder)
    return False


@FUZZ
@given(data=st.data())
def test_accidents_are_always_noticed_and_never_believed(original, data):
    with copy_of(original) as folder:
        name, before = data.draw(st.sampled_from(sorted(snapshot(folder).items())))
        after = scribble_on(before, data)
        (folder / name).write_bytes(after)
        for (track, rows), expected in zip(read_everything(folder), TRACKS, strict=False):
            is_read = rows.any(axis=1)
            assert track == expected.track
            assert np.array_equal(rows[is_read], expected.load_rows()[is_read])
        if name != MANIFEST:  # where white space is free
            assert is_sound(folder) == (after == before)


@FUZZ
@given(data=st.data(), value=extremes | values)
def test_a_forged_manifest_does_no_harm(original, data, value):
    def forge(fields):
        holder = data.draw(st.sampled_from([fields, *fields["files"]]))
        holder[data.draw(st.sampled_from(sorted(holder)))] = value

    with copy_of(original) as folder:
        edit_manifest(folder, forge)
        assert len(read_everything(folder)) == len(TRACKS) or not is_sound(folder)


@FUZZ
@given(data=st.data())
def test_a_forged_table_or_index_with_true_checksums_does_no_harm(original, data):
    with copy_of(original) as folder:
        path = data.draw(st.sampled_from(paths(folder, "tracks") + paths(folder, "index")))
        content = path.read_bytes()
        end = len(content) - TRAILER.size
        start = end - TRAILER.unpack(content[end:])[0]
        directory, array = msgpack.unpackb(content[start:end]), b""
        name = data.draw(st.sampled_from(sorted(directory)))
        offset, size, _ = directory[name]
        if data.draw(st.integers(0, 3)) < 3:
            array = scribble_on(content[offset : offset + size], data)
            directory[name] = [start, len(array), zlib.crc32(array)]
        else:
            directory[name] = data.draw(values | st.lists(extremes, min_size=3, max_size=3))
        packed = msgpack.packb(directory)
        forged = content[:start] + array + packed + TRAILER.pack(len(packed), zlib.crc32(packed))
        path.write_bytes(forged)

        def vouch(fields):
            (file,) = (file for file in fields["files"] if folder / file["path"] == path)
            file.update(size=len(forged), sha256=hashlib.sha256(forged).hexdigest())

        edit_manifest(folder, vouch)
        assert all(np.isfinite(rows).all() for _, rows in read_everything(folder))
        is_sound(folder)


@pytest.mark.parametrize("value", [np.nan, np.inf, 3e38, 2])
def test_rows_that_no_model_gives_are_not_believed(value):
    codec = PieceCodec(DIMENSIONS, "float32")
    forged = codec.encode(np.full((3, DIMENSIONS), value, np.float32), key=7)
    rows, is_sound = codec.decode(forged, key=7, first=0, count=3)
    assert not is_sound
    assert not rows.any()


@pytest.mark.parametrize(
    "text", [b"", b"[]", b"[" * 10**6, b"9" * 10**5, b"\xff", b" " * 2**25], ids=len
)
def test_a_manifest_that_is_no_manifest_is_refused(tmp_path, text):
    (tmp_path / MANIFEST).write_bytes(text)
    with pytest.raises(EarmarkError, match="is damaged"):
        Database(tmp_path)
