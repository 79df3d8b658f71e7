"""Where a client finds the daemon. This needs no secret, and loads nothing heavy."""

import os
from pathlib import Path
from typing import NamedTuple

from earmark import paths
from earmark.daemon.config.document import read_document, text_to_path
from earmark.errors import EarmarkError


class Locations(NamedTuple):
    socket: Path
    state_folder: Path


def locate(config: Path | None) -> Locations:
    """As `config` has them, or else as the default configuration does if we may read it."""
    path = config or paths.default_config()
    services = path == paths.SERVICE_CONFIG
    found = {
        "socket": paths.default_socket(),
        "state_folder": paths.SERVICE_STATE_FOLDER if services else paths.default_state_folder(),
    }
    try:
        document = read_document(path) if config or os.access(path, os.R_OK) else {}
    except EarmarkError as error:
        raise EarmarkError(f"{path}: {error}") from None
    for key in found.keys() & document.keys():
        text = document[key] if isinstance(document[key], str) else ""
        try:
            found[key] = text_to_path(text, folder=path.parent)
        except EarmarkError as error:
            raise EarmarkError(f"{path}: {key} {error}.") from None
    return Locations(**found)
