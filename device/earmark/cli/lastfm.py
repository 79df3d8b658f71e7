"""`earmark lastfm`: lets Earmark scrobble to a Last.fm account, and keeps the key."""

import argparse
import getpass
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from earmark import paths
from earmark.config import schema
from earmark.config.document import Table, read_document
from earmark.config.settings import LastFmSettings
from earmark.errors import EarmarkError
from earmark.outputs.output import field
from earmark.outputs.scrobbling.lastfm import TRY_LATER, ApiError, call
from earmark.outputs.scrobbling.scrobbler import UnreachableError
from earmark.text import printable

_KEY_FILE = "lastfm-key"
_ACCOUNT_PAGE = "https://www.last.fm/api/account/create"
_CONSENT_PAGE = "https://www.last.fm/api/auth/"
_NOT_YET = 14
_POLL_S = 3.0
_TOKEN_LIFE_S = 3600


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument("--config", type=Path, metavar="FILE", help="the daemon's configuration")


def run(arguments: argparse.Namespace) -> int:
    config = (arguments.config or paths.default_config()).absolute()
    section = _section(config) if arguments.config or config.exists() else {}
    path: Path = section.get("key_file") or config.with_name(_KEY_FILE)
    url = section.get("url", LastFmSettings.url)
    LastFmSettings(key="not:yet:known", url=url)  # which checks the URL
    try:  # before the user has gone to any trouble
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}-")
    except OSError as error:
        advice = " Run this with sudo." if isinstance(error, PermissionError) else ""
        raise EarmarkError(f"cannot write {path} ({error.strerror}).{advice}") from None
    try:
        with os.fdopen(descriptor, "w") as file:  # which only its owner can read
            user, key = _authorise(url)
            file.write(f"{key}\n")
            file.flush()
            os.fsync(file.fileno())
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)
    print(printable(f"Earmark may now scrobble as {user}. The key is in {path}."))
    if "key" in section:
        print(printable(f"Under [lastfm] in {config}, change key to key_file = '{path}'."))
    elif config != paths.SERVICE_CONFIG and "key_file" not in section:
        print(
            printable(f"Add this to {config}:"), f'\n[lastfm]\nkey_file = "{_KEY_FILE}"\n', sep="\n"
        )
    is_service = config == paths.SERVICE_CONFIG
    print("Now run `sudo systemctl restart earmark`." if is_service else "Then restart the daemon.")
    return 0


def _section(config: Path) -> Table:
    try:
        return schema.check(read_document(config), folder=config.parent).get("lastfm", {})
    except EarmarkError as error:
        raise EarmarkError(f"{config}: {error}") from None


def _authorise(url: str) -> tuple[str, str]:
    """The user's name and key, by Last.fm's steps for a desktop application."""
    print(f"Make an API account at {_ACCOUNT_PAGE}. Any name will do, and no callback URL.")
    api_key, secret = _ask("API key", hidden=False), _ask("Shared secret", hidden=True)

    def ask(method: str, **parameters: str) -> dict[str, Any]:
        return call(url, secret, {"method": method, "api_key": api_key, **parameters})

    try:
        token = str(ask("auth.getToken").get("token"))
        page = f"{_CONSENT_PAGE}?{urlencode({'api_key': api_key, 'token': token})}"
        print(f"Open this page on any device, and allow access:\n\n  {page}\n", flush=True)
        deadline = time.monotonic() + _TOKEN_LIFE_S
        while True:
            try:
                session = field(ask("auth.getSession", token=token), "session", dict) or {}
                break
            except ApiError as error:
                if error.code not in (_NOT_YET, *TRY_LATER) or time.monotonic() > deadline:
                    raise
            time.sleep(_POLL_S)
    except UnreachableError as error:
        raise EarmarkError(f"cannot reach Last.fm at {error}.") from None
    except ApiError as error:
        raise EarmarkError(f"Last.fm refused: {error}.") from None
    key = f"{api_key}:{secret}:{field(session, 'key', str) or ''}"
    return str(session.get("name")), LastFmSettings(key=key).key


def _ask(what: str, *, hidden: bool) -> str:
    read = getpass.getpass if hidden and sys.stdin.isatty() else input
    try:
        word = read(f"{what}: ").strip()
    except EOFError:
        word = ""
    if not (word.isascii() and word.isalnum()):
        raise EarmarkError(f"{what}: that is not one word of letters and digits. Copy it again.")
    return word
