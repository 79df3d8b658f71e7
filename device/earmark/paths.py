"""Where things live by default: XDG for a person, and /etc, /var/lib and /run for the service.

A person who has no database, configuration or daemon of their own gets the service's, so that
`earmark now` and `earmark doctor` need no flags on a device.
"""

import getpass
import hashlib
import os
from pathlib import Path

SERVICE_USER = "earmark"
SERVICE_CONFIG = Path("/etc/earmark/earmark.toml")
SERVICE_STATE_FOLDER = Path("/var/lib/earmark")
SERVICE_DATABASE = SERVICE_STATE_FOLDER / "db"
SERVICE_SOCKET = Path("/run/earmark/earmark.sock")


def is_service() -> bool:
    """Whether this process runs as the service's user."""
    try:
        return getpass.getuser() == SERVICE_USER
    except (KeyError, OSError):  # a container's user may have no name
        return False


def default_database() -> Path:
    return _to_read(_data_folder() / "db", SERVICE_DATABASE)


def pause_marker(state_folder: Path) -> Path:
    return state_folder / "paused"


def learned_database(state_folder: Path) -> Path:
    return state_folder / "learned" / "db"


def has_database(folder: Path) -> bool:
    """False only if there is surely none: one that cannot be read is there, and says why."""
    try:
        (folder / "manifest.json").lstat()
    except OSError as error:
        return not isinstance(error, FileNotFoundError | NotADirectoryError)
    return True


def default_config() -> Path:
    return _to_read(_xdg("XDG_CONFIG_HOME", ".config") / "earmark.toml", SERVICE_CONFIG)


def default_state_folder() -> Path:
    """Where this process may keep history and backlogs."""
    return SERVICE_STATE_FOLDER if is_service() else _xdg("XDG_STATE_HOME", ".local/state")


def default_socket() -> Path:
    """Where a client finds the daemon."""
    own = own_socket()
    # Someone outside the service's group sees only its folder, and should be told why.
    return SERVICE_SOCKET if not _exists(own) and _exists(SERVICE_SOCKET.parent) else own


def own_socket() -> Path:
    """Where a daemon that this user starts puts its socket."""
    if is_service():
        return SERVICE_SOCKET
    return _xdg("XDG_RUNTIME_DIR", ".local/state") / "earmark.sock"


def default_catalogue(database: Path) -> Path:
    """One catalogue for each database folder, and outside it: a device has no use for it."""
    folder = database.resolve()
    digest = hashlib.sha256(os.fsencode(folder)).hexdigest()[:12]
    return _data_folder() / "catalogues" / f"{folder.name[:40]}-{digest}.sqlite"


def _data_folder() -> Path:
    return _xdg("XDG_DATA_HOME", ".local/share")


def _xdg(variable: str, below_home: str) -> Path:
    folder = Path(os.environ.get(variable, ""))
    # The specification has an empty or relative value ignored.
    return (folder if folder.is_absolute() else Path.home() / below_home) / "earmark"


def _to_read(own: Path, services: Path) -> Path:
    return services if is_service() or (not _exists(own) and _exists(services)) else own


def _exists(path: Path) -> bool:
    return os.access(path, os.F_OK)  # Path.exists raises below a folder that we may not enter
