"""Parses the configuration file. No message quotes a line, which may hold a password."""

import re
from pathlib import Path
from typing import Any

from earmark.daemon.config.text import read_text
from earmark.errors import EarmarkError

FORMAT_VERSION = 1

Table = dict[str, Any]

_ADVICE = {  # by what is found on the offending line
    "[\u2018\u2019\u201c\u201d\u201e]": 'Use straight quotes, as in name = "kitchen".',
    "[\u00a0\u200b\u202f\u3000]": "The line has an unusual space: type it again.",
    r'".*\\': "Put text that has a backslash in 'single quotes'.",
    r"(?i)=\s*(true|false|yes|no|on|off)\s*(#|$)": "A switch is true or false, in lower case.",
    r"=\s*[^\s\"'\d]": 'Text needs quotes, as in name = "kitchen".',
    r"^\s*(;|//)": "A comment begins with #.",
    r"^[^=\[]*$": 'Write each setting as key = value, as in name = "kitchen".',
}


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


def _advice(text: str, complaint: str) -> str:
    if "overwrite" in complaint or "twice" in complaint:
        return "Give each key and each [section] once."
    place = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    return next((advice for sign, advice in _ADVICE.items() if re.search(sign, line)), "")
