"""Finds a password or token: in the configuration, in a file, or in a systemd credential."""

import os
from pathlib import Path

from earmark.daemon.config.document import Table
from earmark.daemon.config.text import is_unicode, read_text
from earmark.errors import EarmarkError


def with_secret(table: Table, section: str, key: str, *, credentials: Path | None) -> Table:
    """The table with `key` filled in if it can be, and without `key`_file.

    The credential is named SECTION-KEY. It may be absent or empty, which means "not set".
    """
    table = dict(table)
    if path := table.pop(f"{key}_file", None):
        if key in table:
            raise EarmarkError(f"[{section}] has both {key} and {key}_file. Keep one.")
        table[key] = read_secret(path)
        if not table[key]:
            raise EarmarkError(f"{path} is empty, but should hold the {section} {key}.")
    elif not table.get(key) and credentials:
        path = credentials / f"{section}-{key}"
        if os.access(path, os.R_OK) and (secret := read_secret(path)):
            table[key] = secret
    return table


def systemd_credentials() -> Path | None:
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    return Path(folder) if folder else None


def read_secret(path: Path) -> str:
    try:
        secret = read_text(path).strip()
        if "\n" in secret or not is_unicode(secret):
            raise EarmarkError("must hold one line of UTF-8, and nothing else.")
    except EarmarkError as error:
        raise EarmarkError(f"{path}: {error}") from None
    return secret
