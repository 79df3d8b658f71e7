"""Weighs whether an audio file is what a cue sheet describes, by names, tags and length."""

import re
from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path, PurePath, PureWindowsPath

from earmark.text import fold
from earmark_export.collection.cue import SheetFile
from earmark_export.collection.names import path_to_tags
from earmark_export.collection.tags import Glance, Tags

Words = frozenset[str]

# Unrelated albums share these, as do the placeholders that rippers write.
# fmt: off
_EMPTY_WORDS = frozenset({
    "album", "and", "artist", "artists", "cd", "cdimage", "disc", "disk", "of", "side", "the",
    "title", "track", "unknown", "untitled", "various",
})
# fmt: on
_DISC = re.compile(r"(?<![a-z])(?:cd|dis[ck])[ ._-]*([0-9]{1,2})(?![0-9])", re.IGNORECASE)
_LONGEST_LAST_TRACK = 4  # times the longest of the others
_SLACK_S, _SLACK_SHARE = 0.5, 0.03  # by which editions of a track differ in length


class Audio:
    """What a file says of itself."""

    def __init__(self, path: Path, glance: Glance) -> None:
        tags, self.length_s = glance
        self.title, self.album = _words(tags.get("title")), _words(tags.get("album"))
        self.artist = _artist(tags)
        self.disc = _disc(tags, path.stem)
        self.words = _words(path.stem, tags.get("track_number")) | self.title | self.album
        by_name = path_to_tags(PurePath(path.name)).get("artist")
        self.named_artist = Words() if self.artist else _words(by_name)


class Description:
    """What a sheet says of one of its files."""

    def __init__(self, sheet: Path, file: SheetFile) -> None:
        self._parts, tags = file.parts, file.parts[0].tags
        stem = PureWindowsPath(file.name).stem
        self._album = _words(tags.get("album"))
        self._artist = Words().union(*(_artist(part.tags) for part in file.parts))
        self._disc = _disc(tags, sheet.stem, stem)
        if len(file.parts) == 1:
            names = _words(stem, tags.get("title"), tags.get("track_number")) - self._album
            self._names = names | _words(tags.get("title"))
        else:
            self._names = (_words(stem, sheet.stem) | self._album) - self._artist

    def agreement(self, audio: Audio, *, is_in_order: bool) -> int | None:
        """The higher, the likelier that the file is this one. None if it cannot be."""
        if self._is_contradicted(audio):
            return None
        # An artist has many albums, so that name only breaks a tie.
        shared = len(self._names & audio.words) + is_in_order
        if not shared and not self._has_likely_length(audio):
            return None
        return 2 * shared + bool(self._artist & (audio.artist | audio.words))

    def tracks_among(self, beside: Mapping[Path, Audio]) -> set[Path]:
        """The files that its tracks may have become."""
        found: set[Path] = set()
        for part, (least_s, most_s) in zip(self._parts, self._lengths(), strict=True):
            names = _words(part.tags.get("title")), _words(part.tags.get("track_number"))
            fitting = (
                path
                for name in filter(None, names)
                for path, audio in beside.items()
                if name <= audio.words
                and least_s <= (audio.length_s or least_s) <= most_s
                and path not in found
                and not self._is_of_another_album(audio)
            )
            # An image may be named as its title track is.
            if path := min(fitting, key=lambda one: beside[one].length_s or 0, default=None):
                found.add(path)
        return found

    def _lengths(self) -> Iterator[tuple[float, float]]:
        """The least and most of each track, which may have been given the gap on either side."""
        befores = [0.0, *(part.stop_s or 0.0 for part in self._parts)]
        afters = [*(part.start_s for part in self._parts[1:]), float("inf")]
        for part, before_s, after_s in zip(self._parts, befores, afters, strict=False):
            least_s = (part.stop_s or part.start_s) - part.start_s
            slack_s = _SLACK_S + _SLACK_SHARE * least_s
            yield least_s - slack_s, after_s - before_s + slack_s

    def _is_contradicted(self, audio: Audio) -> bool:
        is_too_short = audio.length_s is not None and audio.length_s <= self._parts[-1].start_s
        is_another_song = audio.title and not audio.title & (self._names | self._album)
        # An image's title is not always its album's, but then its album tag is.
        is_vouched_for = len(self._parts) > 1 and self._album & audio.album
        # What stands before a name's dash may be the album, or the title, as well as the artist.
        is_named_for_another = audio.named_artist and audio.named_artist.isdisjoint(
            self._artist | self._album | self._names
        )
        return bool(
            is_too_short
            or (self._artist and is_named_for_another)
            or (is_another_song and not is_vouched_for)
            or self._is_of_another_album(audio)
        )

    def _is_of_another_album(self, audio: Audio) -> bool:
        return bool(
            not (self._album <= audio.album or audio.album <= self._album)
            or (self._artist and audio.artist and not self._artist & audio.artist)
            or (self._disc and audio.disc and self._disc != audio.disc)
        )

    def _has_likely_length(self, audio: Audio) -> bool:
        """A length that is unknown is checked when the file is decoded."""
        starts = [part.start_s for part in self._parts]
        if len(starts) == 1:
            return False
        longest_s = max(after - before for before, after in pairwise(starts))
        return (audio.length_s or 0) <= starts[-1] + _LONGEST_LAST_TRACK * longest_s


def _words(*names: str | int | None) -> Words:
    text = fold(" ".join(str(name) for name in names if name))
    words = re.findall(r"[0-9]+|[^\W\d_]+", text)
    return frozenset(word.lstrip("0") or word for word in words) - _EMPTY_WORDS


def _artist(tags: Tags) -> Words:
    return _words(tags.get("artist"), tags.get("album_artist"))


def _disc(tags: Tags, *names: str) -> int | None:
    """Names come first, since a ripper calls every disc the first of one."""
    found = _DISC.search(" ".join([*names, tags.get("album", "")]))
    return int(found[1]) if found else tags.get("disc_number")
