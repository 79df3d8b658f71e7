"""Reads the configuration file, however an editor saved it.

No message quotes a line, which may hold a password. Nothing heavy is loaded, since every client
comes here to find the daemon.
"""

import codecs
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from earmark import paths
from earmark.errors import EarmarkError

FORMAT_VERSION = 1
LARGEST_FILE_BYTES = 256 << 10
_MARKS = {  # UTF-32 comes first, because its mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ADVICE = {  # by what is found on the offending line
    "[\u2018\u2019\u201c\u201d\u201e]": 'Use straight quotes, as in name = "kitchen".',
    "[\u00a0\u200b\u202f\u3000]": "The line has an unusual space: type it again.",
    r'".*\\': "Put text that has a backslash in 'single quotes'.",
    r"(?i)=\s*(true|false|yes|no|on|off)\s*(#|$)": "A switch is true or false, in lower case.",
    r"=\s*[^\s\"'\d]": 'Text needs quotes, as in name = "kitchen".',
    r"^\s*(;|//)": "A comment begins with #.",
    r"^[^=\[]*$": 'Write each setting as key = value, as in name = "kitchen".',
}

Table = dict[str, Any]


class Locations(NamedTuple):
    """Where a command finds the daemon and its files."""

    database: Path
    other_databases: tuple[Path, ...]
    socket: Path
    state_folder: Path

    def databases(self) -> list[Path]:
        """Those that the daemon searches. If there is none, the place where one should be."""
        folders = [self.database, *self.other_databases]
        if os.access(learned := paths.learned_database(self.state_folder), os.R_OK):
            folders.append(learned)  # the service's are closed to those outside its group
        return list(filter(paths.has_database, folders)) or [self.database]


def locate(config: Path | None) -> Locations:
    """As `config` has them, or else as the default configuration does if we may read it."""
    path = config or paths.default_config()
    services = path == paths.SERVICE_CONFIG
    found = {
        "database": paths.default_database(),
        "socket": paths.default_socket(),
        "state_folder": paths.SERVICE_STATE_FOLDER if services else paths.default_state_folder(),
    }

    def to_path(key: str, value: object) -> Path:
        try:
            return text_to_path(value if isinstance(value, str) else "", folder=path.parent)
        except EarmarkError as error:
            raise EarmarkError(f"{path}: {key} {error}.") from None

    try:
        document = read_document(path) if config or os.access(path, os.R_OK) else {}
    except EarmarkError as error:
        raise EarmarkError(f"{path}: {error}") from None
    found |= {key: to_path(key, document[key]) for key in found.keys() & document.keys()}
    if not isinstance(others := document.get("other_databases", []), list):
        raise EarmarkError(f'{path}: other_databases must be a list, as in ["one", "two"].')
    return Locations(
        other_databases=tuple(to_path("other_databases", each) for each in others), **found
    )


def read_document(path: Path) -> Table:
    """The file's tables, less its version. Errors name the cause, and not the file."""
    import tomllib

    text = read_text(path)
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise EarmarkError("not valid TOML: it is nested too deeply.") from None
    except ValueError as error:
        raise EarmarkError(
            f"not valid TOML: {error}. {_advice(text, str(error))}".strip()
        ) from None
    version = document.pop("version", FORMAT_VERSION)
    if type(version) is not int or version < 1:
        raise EarmarkError(f"version must be {FORMAT_VERSION}, without quotes.")
    if version > FORMAT_VERSION:
        raise EarmarkError(
            f"this is version {version} of the format, and this Earmark reads up to "
            f"version {FORMAT_VERSION}. Update Earmark."
        )
    return document


def text_to_path(text: str, *, folder: Path) -> Path:
    """A path as the file spells it: with ~ for home, or relative to the file's `folder`."""
    if not text.strip() or "\0" in text:
        raise EarmarkError("must be a path")
    try:
        return folder / Path(text).expanduser()
    except RuntimeError:
        raise EarmarkError("begins with a home folder that does not exist") from None


def read_text(path: Path) -> str:
    """Errors name the cause, and neither the file nor its contents."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE_BYTES + 1)
    except OSError as error:
        raise EarmarkError(f"cannot be read ({error.strerror}).") from None
    if len(data) > LARGEST_FILE_BYTES:
        raise EarmarkError(f"over the limit of {LARGEST_FILE_BYTES >> 10} kB.")
    return bytes_to_text(data)


def bytes_to_text(data: bytes) -> str:
    """With plain newlines. Bytes that are not UTF-8, harmless in a comment, become surrogates."""
    try:
        text = data.decode(_encoding(data), "surrogateescape")
    except UnicodeDecodeError:
        raise EarmarkError("not a text file. Save it as UTF-8.") from None
    # Joining files leaves marks in the middle, and DOS's `copy` ends a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def is_unicode(text: str) -> bool:
    """Whether this part of a file was free of bytes from some unknown code page."""
    return not any("\udc80" <= character <= "\udcff" for character in text)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8"


def _advice(text: str, complaint: str) -> str:
    if "overwrite" in complaint or "twice" in complaint:
        return "Give each key and each [section] once."
    place = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    return next((advice for sign, advice in _ADVICE.items() if re.search(sign, line)), "")
