"""Tells music from the covers, logs and junk that lie among it."""

import re
from pathlib import Path

from earmark.audio.signatures import HEAD_BYTES, is_container

# fmt: off
_AUDIO_SUFFIXES = frozenset({
    ".aac", ".ac3", ".afc", ".aif", ".aifc", ".aiff", ".alac", ".ape", ".au", ".caf", ".dff",
    ".dsf", ".flac", ".m4a", ".m4b", ".mka", ".mp2", ".mp3", ".mpc", ".oga", ".ogg", ".opus",
    ".rf64", ".spx", ".tta", ".w64", ".wav", ".wave", ".wma", ".wv",
})
_JUNK_FOLDERS = frozenset({
    "#recycle", "#snapshot", "$recycle.bin", ".appledouble", ".git", ".snapshots",
    ".spotlight-v100", ".stversions", ".trash", ".trashes", ".zfs", "@eadir", "__macosx",
    "lost+found", "system volume information",
})
# fmt: on
_UNFINISHED_SUFFIXES = frozenset({".crdownload", ".part", ".partial"})
# MPEG and AAC frames have no container. UTF-16's byte-order mark looks much like one of them.
_BARE_FRAME = re.compile(rb"\xff[\xe2\xe3\xf0-\xf5\xf8-\xfd]")


def is_junk_folder(name: str) -> bool:
    """A leading dot proves nothing: "...And Justice for All" is an album."""
    name = name.lower()
    return name in _JUNK_FOLDERS or name.startswith(".trash-")


def may_be_music(path: Path) -> bool:
    """Whether the name or the first bytes say so. Only such files are reported when they fail."""
    suffix = path.suffix.lower()
    if path.name.startswith("._") or suffix in _UNFINISHED_SUFFIXES:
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
