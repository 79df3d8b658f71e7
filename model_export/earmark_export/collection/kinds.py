"""Tells music from the covers, logs, bins and snapshots that lie among it."""

import fnmatch
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from earmark.audio.signatures import HEAD_BYTES, is_container

# fmt: off
_AUDIO_SUFFIXES = frozenset({
    ".aac", ".ac3", ".afc", ".aif", ".aifc", ".aiff", ".alac", ".amr", ".ape", ".au", ".caf",
    ".dff", ".dsf", ".dts", ".dtshd", ".eac3", ".ec3", ".flac", ".m4a", ".m4b", ".m4p", ".mka",
    ".mlp", ".mp1", ".mp2", ".mp3", ".mpc", ".ofr", ".oga", ".ogg", ".opus", ".ra", ".rf64", ".shn",
    ".spx", ".tak", ".thd", ".tta", ".w64", ".wav", ".wave", ".weba", ".webm", ".wma", ".wv",
})
# fmt: on
# WavPack's correction files begin as its audio does.
_NEVER_AUDIO_SUFFIXES = frozenset({".crdownload", ".part", ".partial", ".wvc"})
# MPEG and AAC frames have no container. UTF-16's byte-order mark looks much like one of them.
_BARE_FRAME = re.compile(rb"\xff[\xe2\xe3\xf0-\xf5\xf8-\xfd]")

# A leading dot proves nothing, nor does the word alone: "...And Justice for All", "Recycler" and
# "Trash" are albums.
_BIN_OR_SNAPSHOT = re.compile(
    r"(?i:([@#$.~_]{1,2}(recycled?|trash(es)?|(recently-|r)?snap(shots?)?|sharebin|gmt-[\d.-]+|zfs"
    r"|btrfs|timeshift|stversions|sync|dropbox\.cache|timemachine|documentrevisions-v100)"
    r"|[@#$.~_]{0,2}(network[._ -]?)?(recycl(e|ing)|trash)[._ -]?(bin|box|folder)"
    r"|backups\.backupdb|files_(trashbin|versions))([_ -]?\(?\d+\)?)?)|RECYCLE[DR]"
)
_SYSTEM_FOLDER = re.compile(
    r"(?i)\.(appledouble|appledb|git|spotlight-v100|fseventsd|temporaryitems|wdmc)|__macosx"
    r"|\.synologyworkingdirectory"
    r"|\.?@(eadir|__thumb|transcode|tmp)|lost\+found|system volume information"
)


def unwanted_folder_kind(path: Path) -> str | None:
    """What a summary calls it, if it is not to be entered."""
    if _BIN_OR_SNAPSHOT.fullmatch(path.name) or path.parts[-3:] == (".local", "share", "Trash"):
        return "bin or snapshot"
    return "system folder" if _SYSTEM_FOLDER.fullmatch(path.name) else None


def is_junk(name: str) -> bool:
    """A Mac's notes on another file, or a file that Android has put in its bin."""
    return name.startswith(("._", ".trashed-"))


def may_be_music(path: Path) -> bool:
    """Whether the name or the first bytes say so. Only such files are named when they fail."""
    suffix = path.suffix.lower()
    if is_junk(path.name) or suffix in _NEVER_AUDIO_SUFFIXES:
        return False
    if suffix in _AUDIO_SUFFIXES:
        return True
    try:
        if not path.is_file():  # opening a named pipe would block
            return False
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
    except OSError:
        return False
    return is_container(head) or _BARE_FRAME.match(head) is not None


def name_key(name: str) -> str:
    """File systems differ in letter case, and in how they spell an accent."""
    return unicodedata.normalize("NFC", name).casefold()


class Exclusions:
    """Shell patterns, in any letter case. One with a slash is for the end of a path."""

    def __init__(self, patterns: Iterable[str]) -> None:
        self._patterns = {
            pattern: name_key(pattern.replace("\\", "/").removeprefix("./").rstrip("/"))
            for pattern in patterns
        }

    def matching(self, folder: Path, path: Path) -> str | None:
        """The first pattern that excludes this file or folder, below that exported one."""
        for given, pattern in self._patterns.items():
            if "/" not in pattern:
                text, lead = path.name, ""
            elif Path(pattern).is_absolute():
                text, lead = path.as_posix(), ""
            else:
                text, lead = f"/{path.relative_to(folder.parent).as_posix()}", "*/"
            text = name_key(text)
            # Brackets are more often part of a name, as in "Album [FLAC]", than a set of letters.
            if any(
                fnmatch.fnmatchcase(text, lead + p) for p in (pattern, pattern.replace("[", "[[]"))
            ):
                return given
        return None
