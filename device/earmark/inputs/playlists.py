"""Reads a station's playlists: .m3u, .pls, and those of HTTP Live Streaming (RFC 8216)."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from earmark.errors import EarmarkError
from earmark.inputs.download import resolve

LARGEST_BYTES = 2 << 20
_SUFFIXES = (".m3u", ".m3u8", ".pls")
_MEDIA_TYPES = ("mpegurl", "scpls", "pls+xml")
_OPENING = re.compile(r"\s*(#EXT|\[playlist\]|[a-z]+://)", re.IGNORECASE)
_PLS_ENTRY = re.compile(r"file\s*(\d{1,9})\s*=\s*(.+)", re.IGNORECASE)
_ATTRIBUTE = re.compile(r'([A-Z0-9-]{1,40})=("[^"]*"|[^,]*)')
_VIDEO_CODEC = re.compile(r"avc|hev|hvc|av01|vp0")


class Part(NamedTuple):
    """A whole file, or a range of its bytes."""

    url: str
    start: int = 0
    length: int | None = None


class Segment(NamedTuple):
    number: int
    part: Part
    header: Part | None  # what a decoder must be given first
    period: int  # it changes where the format or the timing may


@dataclass
class MediaPlaylist:
    """The part of an HLS stream that a server has now."""

    segments: list[Segment] = field(default_factory=list)
    target_s: float = 10.0  # no segment is longer
    has_ended: bool = False


def is_playlist(head: bytes, *, url: str, media_type: str) -> bool:
    """Servers label them in every way, so any one sign will do."""
    opening = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff").decode("latin-1")
    is_named = url.partition("?")[0].lower().endswith(_SUFFIXES) or media_type.endswith(
        _MEDIA_TYPES
    )
    return is_named or bool(_OPENING.match(opening))


def parse(text: str, *, url: str) -> list[str] | MediaPlaylist:
    """The addresses to try in turn, or else the segments. `url` is the playlist's own."""
    lines = [line for each in text.split("\n") if (line := each.strip())]
    try:
        if any(line.startswith("#EXT-X-STREAM-INF") for line in lines):
            entries = _renditions(lines)
        elif any(line.startswith(("#EXT-X-TARGETDURATION", "#EXT-X-ENDLIST")) for line in lines):
            return _media_playlist(lines, url)
        else:
            entries = _entries(lines)
    except (ValueError, KeyError):
        raise EarmarkError("its HLS playlist is malformed.") from None
    if not entries:
        raise EarmarkError("the playlist names no stream.")
    return [resolve(url, entry) for entry in entries]


def _entries(lines: list[str]) -> list[str]:
    numbered = [(int(found[1]), found[2]) for line in lines if (found := _PLS_ENTRY.match(line))]
    if numbered or any(line.lower() == "[playlist]" for line in lines):
        lines = [entry for _, entry in sorted(numbered, key=lambda each: each[0])]
    return [line.strip('"') for line in lines if not line.startswith(("#", "<"))]


def _renditions(lines: list[str]) -> list[str]:
    """All have the same sound, so choose one: without video if we may, and else the smallest."""
    ranked: list[tuple[tuple[int, int], str]] = []
    variant = None
    for line in lines:
        tag, _, value = line.partition(":")
        attributes = _attributes(value)
        if tag == "#EXT-X-MEDIA" and attributes.get("TYPE") == "AUDIO" and "URI" in attributes:
            ranked.append(((0, attributes.get("DEFAULT") != "YES"), attributes["URI"]))
        elif tag == "#EXT-X-STREAM-INF":
            variant = attributes
        elif variant is not None and not line.startswith("#"):
            bandwidth = int(variant.get("BANDWIDTH", 0))
            has_video = "RESOLUTION" in variant or _VIDEO_CODEC.search(variant.get("CODECS", ""))
            ranked.append(((2, bandwidth) if has_video else (1, -bandwidth), line))
            variant = None
    return [min(ranked, key=lambda each: each[0])[1]] if ranked else []


def _media_playlist(lines: list[str], url: str) -> MediaPlaylist:
    playlist, number, period = MediaPlaylist(), 0, 0
    header, byte_range, end = None, "", 0
    for line in lines:
        tag, _, value = line.partition(":")
        match tag:
            case "#EXT-X-TARGETDURATION":
                playlist.target_s = min(60.0, max(1.0, float(value)))
            case "#EXT-X-MEDIA-SEQUENCE":
                number = int(value)
            case "#EXT-X-DISCONTINUITY-SEQUENCE":
                period = int(value)
            case "#EXT-X-DISCONTINUITY":
                period += 1
            case "#EXT-X-ENDLIST":
                playlist.has_ended = True
            case "#EXT-X-BYTERANGE":
                byte_range = value
            case "#EXT-X-MAP":
                found = _attributes(value)
                header = _part(resolve(url, found["URI"]), found.get("BYTERANGE", ""), 0)
            case "#EXT-X-KEY" if _attributes(value).get("METHOD") != "NONE":
                raise EarmarkError("it is encrypted HLS, which Earmark cannot read.")
            case _ if not line.startswith("#"):
                part = _part(resolve(url, line), byte_range, end)
                playlist.segments.append(Segment(number, part, header, period))
                number, byte_range, end = number + 1, "", part.start + (part.length or 0)
    return playlist


def _part(url: str, byte_range: str, default_start: int) -> Part:
    length, _, start = byte_range.partition("@")
    part = Part(url, int(start or default_start), int(length)) if length else Part(url)
    if min(part.start, part.length or 0) < 0:
        raise ValueError(byte_range)
    return part


def _attributes(text: str) -> dict[str, str]:
    return {name: value.strip('"') for name, value in _ATTRIBUTE.findall(text)}
