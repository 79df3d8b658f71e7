"""Starts the outputs that are on. One that is off is not even imported."""

import contextlib
import importlib
from datetime import datetime
from pathlib import Path

from earmark import paths
from earmark.config.settings import HISTORY_FILE, Settings
from earmark.disk import locked
from earmark.outputs.history.recorder import Recorder
from earmark.outputs.journal import Journal, Scrobbling
from earmark.outputs.output import Daemon, Output

# Each section of the settings that turns an output on, and its module in earmark.outputs.
OUTPUTS = {
    "listenbrainz": "scrobbling.listenbrainz",
    "lastfm": "scrobbling.lastfm",
    "mqtt": "mqtt.publisher",
}


def start_outputs(daemon: Daemon, stack: contextlib.ExitStack) -> dict[str, Output]:
    """`stack` closes them."""
    settings = daemon.settings
    sections = {name: section for name in OUTPUTS if (section := getattr(settings, name))}
    if settings.state_folder and any(hasattr(each, "backlog") for each in sections.values()):
        _claim_backlogs(settings.state_folder, stack)
    outputs = {}
    for name in sections:
        module = importlib.import_module(f"earmark.outputs.{OUTPUTS[name]}")
        outputs[name] = stack.enter_context(contextlib.closing(module.start(daemon)))
    return outputs


def start_journal(
    settings: Settings,
    outputs: dict[str, Output],
    stack: contextlib.ExitStack,
    *,
    start: datetime | None,
    live: bool,
) -> Journal | None:
    """None if nothing counts plays. Started last, it closes before any wait for a network."""
    folder, history = settings.state_folder, None
    scrobblers = [output for output in outputs.values() if isinstance(output, Scrobbling)]
    if settings.history:
        folder = folder or paths.default_state_folder()
        history = Recorder(settings.history, folder / HISTORY_FILE)
    if not (history or scrobblers):
        return None
    journal = Journal(history, scrobblers, state_folder=folder, start=start, live=live)
    return stack.enter_context(contextlib.closing(journal))


def _claim_backlogs(folder: Path, stack: contextlib.ExitStack) -> None:
    advice = f"another daemon keeps its state in {folder}. Give this one its own --state-folder."
    with contextlib.suppress(OSError):  # each output reports a full or read-only disk, and goes on
        stack.enter_context(locked(folder / "daemon.lock", if_taken=advice))
