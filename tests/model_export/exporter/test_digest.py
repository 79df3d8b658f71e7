import struct

import av
import pytest
from hypothesis import given
from hypothesis import strategies as st

from earmark_export.collection.digest import audio_digest
from earmark_export.collection.tags import read_embedded
from tests.support.encoding import SUFFIXES, save, wav_header
from tests.support.exporting import song

KINDS = ["wav-16", "flac-16", "aiff", "vorbis", "opus", "mp3", "aac", "alac", "wma"]


@pytest.fixture(scope="module")
def digest_of(tmp_path_factory):
    path = tmp_path_factory.mktemp("digest") / "file"

    def digest(data):
        path.write_bytes(data)
        return audio_digest(path)

    return digest


def with_title(source, title):
    """The same packets under another title."""
    target = source.with_stem(str(len(title)))
    with av.open(source) as old, av.open(target, "w") as new:
        stream = new.add_stream_from_template(old.streams.audio[0])
        new.metadata["title"] = title
        for packet in old.demux(audio=0):
            if packet.size:
                packet.stream = stream
                new.mux(packet)
    return target


@pytest.mark.parametrize("kind", KINDS)
def test_the_digest_follows_the_audio_and_not_the_tags(tmp_path, kind):
    samples = song(1, 2)
    altered = samples.copy()
    altered[-3000:] /= 2
    one, other = (
        save(tmp_path / f"{name}{SUFFIXES[kind]}", audio, kind, rate_hz=48_000)
        for name, audio in [("one", samples), ("other", altered)]
    )
    short, long = with_title(one, "Short"), with_title(one, "Long " * 80)
    assert read_embedded(short).tags["title"] == "Short"
    assert audio_digest(short) == audio_digest(long) != audio_digest(with_title(other, "Other!"))


def test_tags_after_the_audio_do_not_count(digest_of):
    audio = b"\xff\xfb" + bytes(range(256)) * 4
    ape = b"x" * 20 + struct.pack("<8s4I8x", b"APETAGEX", 2000, 52, 1, 0)
    id3v1 = b"TAG".ljust(128, b"t")
    assert digest_of(audio) == digest_of(audio + id3v1) == digest_of(audio + ape + id3v1)


@pytest.mark.parametrize("claimed", [0, 1000, 0xFFFF_FFFF])
def test_audio_beyond_a_wrong_length_still_counts(digest_of, claimed):
    start = wav_header(claimed) + bytes(20_000)
    assert digest_of(start + b"\1\0") != digest_of(start + b"\2\0")


def test_digests_never_change_since_they_are_the_ids(digest_of):
    assert digest_of(wav_header(256) + bytes(range(256))) == "3877a9371e172c58e299966c"


@given(
    st.sampled_from([b"fLaC", b"OggS", b"RIFF", b"FORM", b"\0\0\0\x08ftyp", b"ID3", b"0&\xb2u"]),
    st.binary(max_size=400),
    st.sampled_from([b"", b"APETAGEX" + b"\xff" * 24]),
)
def test_any_broken_layout_has_a_digest(digest_of, magic, rest, end):
    assert len(digest_of(magic + rest + end)) == 24
