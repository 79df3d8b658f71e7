"""Reads what a file says of itself: its tags, its front cover, and any chapters or cue sheet.

tinytag reads the common formats, and FFmpeg the rest. Text of unknown encoding keeps its bytes, as
surrogate escapes, until the whole folder can be judged.
"""

import errno
import os
import re
import struct
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from tinytag import TinyTag, TinyTagException

from earmark.charsets import decode_text
from earmark_export.collection.credits import join_credits

Tags = dict[str, Any]  # by the names of `Track`'s fields, and "genre". None is left out.
Fields = dict[str, list[str]]  # by a format's own names, in lower-case letters and digits

LONGEST_TAG = 500
_LONGEST_UNDECODED = 4 * LONGEST_TAG

# What each format calls a tag. The first that a file has is used.
_NAMES = {
    "title": ("tracktitle", "title"),
    "artist": ("artist", "trackartist", "artists", "author"),
    "album": ("album", "albumtitle"),
    "album_artist": ("albumartist",),
    "composer": ("composer", "trackcomposer"),
    "label": ("label", "publisher", "organization", "recordlabel"),
    "isrc": ("isrc",),
    "recording_mbid": ("musicbrainztrackid", "musicbrainzrecordingid"),
    "release_mbid": ("musicbrainzalbumid",),
    "track_number": ("track", "tracknumber", "trackpartnumber", "partnumber"),
    "disc_number": ("disc", "discnumber"),
    "year": ("year", "date", "datereleased", "daterecorded", "recordeddate", "originaldate"),
    "genre": ("genre",),
}
_SEVERAL = ("artist", "album_artist", "composer")
_UUID = "[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"
_READ_BY_TINYTAG_ALONE = (b"fLaC", b"OggS", b"RIFF", b"FORM")
_APE_FOOTER = struct.Struct("<8sIII12x")
_LARGEST_APE_BYTES = 128 << 20


@dataclass
class Embedded:
    fields: Fields = field(default_factory=dict)
    front_cover: bytes | None = None
    chapters: list[tuple[float, Tags]] = field(default_factory=list)  # each one's start, in seconds

    @property
    def tags(self) -> Tags:
        return fields_to_tags(self.fields)

    def add(self, fields: Iterable[tuple[str, Sequence[str]]]) -> None:
        """What was added earlier stands."""
        self.fields = _by_plain_name(fields) | self.fields


class Glance(NamedTuple):
    tags: Tags
    length_s: float | None


def read_glance(path: Path, encoding: str | None) -> Glance:
    """What can be had without FFmpeg, which may crash or hang, and so runs only in workers."""
    embedded = Embedded()
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        _read_tinytag(file, path, embedded)
        _read_ape(file, embedded)
        stream = _open_tinytag(file, path, tags=False)
    tags = embedded.tags
    for name, value in tags.items():
        if isinstance(value, str):
            tags[name] = decode_text(value.encode("utf-8", "surrogateescape"), encoding).text
    return Glance(tags, (stream and stream.duration) or None)


def read_embedded(path: Path) -> Embedded:
    """What cannot be read counts as absent: the audio may still be good."""
    embedded = Embedded()
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        head = file.read(4)
        _read_tinytag(file, path, embedded)
        _read_ape(file, embedded)
        # tinytag takes WAV's own tags for UTF-8, and loses the bytes of a code page.
        spoiled = {
            name: embedded.fields.pop(name)
            for name in ("title", "artist", "album", "genre")
            if "\ufffd" in "".join(embedded.fields.get(name, ()))
        }
        if spoiled or not head.startswith(_READ_BY_TINYTAG_ALONE):
            try:
                _read_ffmpeg(file, embedded)
            except OSError as error:
                if error.errno != errno.EINVAL:  # a broken file has it seek before the start
                    raise
    embedded.add(spoiled.items())
    embedded.chapters = embedded.chapters or list(_vorbis_chapters(embedded.fields))
    return embedded


def fields_to_tags(fields: Mapping[str, Sequence[str]]) -> Tags:
    tags = {}
    for name, spellings in _NAMES.items():
        for spelling in filter(fields.__contains__, spellings):
            if value := _value(name, _values(fields[spelling])):
                tags[name] = value
                break
    return tags


def _values(texts: Sequence[str]) -> list[str]:
    """tinytag leaves the values of a TXXX frame joined, each with its byte-order mark."""
    values = (
        value.strip("\ufeff").strip()
        for text in texts[:LONGEST_TAG]
        for value in text[:_LONGEST_UNDECODED].split("\0")
    )
    return list(filter(None, values))[:LONGEST_TAG]


def _value(name: str, texts: Sequence[str]) -> str | int | None:
    first = texts[0] if texts else ""
    match name:
        case "track_number" | "disc_number":
            return int(found[0]) if (found := re.match(r"[0-9]{1,4}\b", first)) else None
        case "year":
            return int(found[0]) if (found := re.search("[12][0-9]{3}", first)) else None
        case "recording_mbid" | "release_mbid":
            return found[0] if (found := re.search(_UUID, " ".join(texts).lower())) else None
        case "isrc":
            code = re.sub("[- ]", "", first.upper())
            return code if re.fullmatch("[A-Z]{2}[A-Z0-9]{10}", code) else None
    return join_credits(texts)[:_LONGEST_UNDECODED] if texts and name in _SEVERAL else first


def _by_plain_name(fields: Iterable[tuple[str, Sequence[str]]]) -> Fields:
    plain: Fields = {}
    for name, texts in fields:
        plain.setdefault(re.sub("[^a-z0-9]", "", name.lower()), []).extend(texts)
    return plain


def _undecoded(text: str) -> str:
    """Gives text that was read as Latin-1 its bytes back."""
    try:
        return text.encode("latin-1").decode("ascii", "surrogateescape")
    except UnicodeEncodeError:
        return text


def _open_tinytag(file: BinaryIO, path: Path, **options: Any) -> TinyTag | None:
    for name in (None, path):  # the contents decide first, because the extension may be wrong
        with suppress(TinyTagException):
            file.seek(0)
            return TinyTag.get(name, file_obj=file, **options)
    return None


def _read_tinytag(file: BinaryIO, path: Path, embedded: Embedded) -> None:
    read = partial(_open_tinytag, file, path, duration=False)

    def texts(tag: TinyTag | None) -> Fields:
        items = tag.as_dict().items() if tag else ()
        return {name: values for name, values in items if isinstance(values, list)}

    if (tag := read(image=True) or read()) is None:
        return
    fields = texts(tag)
    if not all(text.isascii() for values in fields.values() for text in values):
        # Only the text that is labelled Latin-1 changes with the encoding.
        certain = texts(read(encoding="ascii"))
        fields = {
            name: [text if text in certain.get(name, ()) else _undecoded(text) for text in values]
            for name, values in fields.items()
        }
    embedded.add(fields.items())
    if identifiers := [text for text in fields.get("ufid", ()) if "musicbrainz.org" in text]:
        embedded.add([("musicbrainz_trackid", identifiers)])
    if image := tag.images.front_cover or next(iter(tag.images.other.get("generic", ())), None):
        embedded.front_cover = image.data


def _read_ape(file: BinaryIO, embedded: Embedded) -> None:
    """FFmpeg keeps only the first of a tag's values, and reads none in an MP3."""
    end = file.seek(0, os.SEEK_END)
    for stop in (end, end - 128):  # ID3v1 may follow
        file.seek(max(stop - _APE_FOOTER.size, 0))
        footer = file.read(_APE_FOOTER.size).ljust(_APE_FOOTER.size)
        magic, _, size, count = _APE_FOOTER.unpack(footer)
        if magic == b"APETAGEX" and size <= min(stop, _LARGEST_APE_BYTES):
            break
    else:
        return
    file.seek(stop - size)
    data, place, fields = file.read(size), 0, []
    for _ in range(min(count, 10_000)):
        name_end = data.find(b"\0", place + 8)
        if name_end < 0:
            break
        length, flags = struct.unpack_from("<II", data, place)
        name, place = data[place + 8 : name_end].decode("latin-1"), name_end + 1 + length
        value = data[name_end + 1 : place]
        if not flags & 0b110:
            fields.append((name, value.decode("utf-8", "surrogateescape").split("\0")))
        elif name.lower() == "cover art (front)":
            embedded.front_cover = embedded.front_cover or value.partition(b"\0")[2]
    embedded.add(fields)


def _read_ffmpeg(file: BinaryIO, embedded: Embedded) -> None:
    import av

    from earmark.audio.ffmpeg import open_container

    file.seek(0)
    with suppress(av.FFmpegError, StopIteration), open_container(file) as container:
        # It does not say which of an ID3 tag's texts were labelled Latin-1.
        as_read = _undecoded if container.format.name == "mp3" else str

        def listed(metadata: Mapping[str, str]) -> Iterator[tuple[str, list[str]]]:
            # Matroska's tags may end in a language, as in TITLE-eng.
            return ((re.sub("-[a-z]{3}$", "", k), [as_read(v)]) for k, v in metadata.items())

        for holder in (container, *container.streams.audio[:1]):
            embedded.add(listed(holder.metadata))
        for chapter in container.chapters():
            tags = fields_to_tags(_by_plain_name(listed(chapter["metadata"])))
            embedded.chapters.append((float(chapter["start"] * (chapter["time_base"] or 0)), tags))
        for stream in filter(_is_sheet, container.streams.attachments):
            text, encoding, _ = decode_text(stream.data, "latin-1")
            if not encoding.startswith("utf"):
                text = stream.data.decode("ascii", "surrogateescape")
            embedded.add([("cuesheet", [text])])
        for stream in filter(_is_front_cover, container.streams.video):
            if not embedded.front_cover:
                embedded.front_cover = bytes(next(container.demux(stream)))


def _is_sheet(stream: Any) -> bool:
    name, kind = (stream.metadata.get(key, "").lower() for key in ("filename", "mimetype"))
    return bool(name.endswith(".cue") or kind.endswith("cue"))


def _is_front_cover(stream: Any) -> bool:
    role = stream.metadata.get("comment") or stream.metadata.get("filename") or "other"
    is_picture = stream.disposition & stream.disposition.attached_pic
    return bool(is_picture and re.search(r"front|^cover\.|^folder\.|^other$", role.lower()))


def _vorbis_chapters(fields: Fields) -> Iterator[tuple[float, Tags]]:
    """Comments such as CHAPTER001=00:04:30.000 and CHAPTER001NAME=Title."""
    for name, texts in fields.items():
        if re.fullmatch("chapter[0-9]+", name) and (
            time := re.fullmatch(r"(\d{1,3}):(\d\d?):(\d\d?(?:\.\d+)?)", texts[0].strip())
        ):
            hours, minutes, seconds = map(float, time.groups())
            named = {"title": fields.get(f"{name}name", [])}
            yield 3600 * hours + 60 * minutes + seconds, fields_to_tags(named)
