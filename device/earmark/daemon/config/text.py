"""Reads a small text file, however an editor saved it."""

import codecs
from pathlib import Path

from earmark.errors import EarmarkError

LARGEST_FILE_BYTES = 256 << 10
_MARKS = {  # UTF-32 comes first, because its mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path) -> str:
    """The file with plain newlines. Errors name the cause, and neither the file nor its contents.

    Bytes that are not UTF-8 come back as lone surrogates, since in a comment they do no harm.
    """
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE_BYTES + 1)
    except OSError as error:
        raise EarmarkError(f"cannot be read ({error.strerror}).") from None
    if len(data) > LARGEST_FILE_BYTES:
        raise EarmarkError(f"over the limit of {LARGEST_FILE_BYTES >> 10} kB.")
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
