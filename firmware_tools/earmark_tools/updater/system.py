"""Everything outside /opt/earmark: the user, the units, the commands, and systemd itself."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from earmark.errors import EarmarkError
from earmark_tools.updater.files import put_file, put_link, remove
from earmark_tools.updater.layout import Layout, Pair
from earmark_tools.updater.programs import run, say

DAEMON = "earmark.service"
GUARD = "earmark-recover.service"
_COMMANDS = ("earmark", "earmark-update")


class System:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._units = layout.root / "usr/local/lib/systemd/system"
        self._wanted = layout.root / "etc/systemd/system/multi-user.target.wants"
        self._users = layout.root / "usr/lib/sysusers.d/earmark.conf"
        self._commands = layout.root / "usr/local/bin"
        self._database = layout.state / "db"
        self.is_booted = (layout.root / "run/systemd/system").is_dir()

    def check_way_is_clear(self) -> None:
        for path in (self._database, *(self._commands / name for name in _COMMANDS)):
            if os.path.lexists(path) and not self._is_our_link(path):
                raise EarmarkError(f"{path} is in the way, and is not the installer's. Move it.")

    def adopt(self, pair: Pair) -> None:
        """Make the system's files those of `pair`."""
        self._copy(pair, DAEMON, self._units / DAEMON)
        self._copy(pair, "earmark.sysusers", self._users)
        self._run_if_present("systemd-sysusers", self._users)
        for name in _COMMANDS:
            put_link(self._commands / name, self._layout.current / "bin" / name)
        self._layout.state.mkdir(mode=0o750, parents=True, exist_ok=True)
        put_link(self._database, self._layout.current / "db")

    def offer_config(self, text: bytes) -> None:
        path = self._layout.config
        if not os.path.lexists(path):
            put_file(path, text, mode=0o640, flush=True)
        elif path.is_file() and path.read_bytes() != text:
            say(f"Keeping {path} as it is")
        if self._layout.is_live and path.exists() and path.stat().st_gid == 0:
            with suppress(LookupError):  # without systemd, no user was made
                shutil.chown(path, group="earmark")

    def enable(self, unit: str) -> None:
        put_link(self._wanted / unit, self._units / unit)

    def prepare_guard(self, trusted: Pair) -> None:
        """The guard comes from the release that it falls back to, never from the one on trial."""
        self._copy(trusted, GUARD, self._units / GUARD)
        self.enable(GUARD)

    def restart(self, unit: str) -> None:
        """Return once the unit says that it is ready, or raise."""
        if self.is_booted:
            self._run_if_present("systemctl", "daemon-reload")
            self._run_if_present("systemctl", "restart", unit)

    def last_log_lines(self) -> str:
        with suppress(EarmarkError):
            return self._run_if_present("journalctl", "-q", "-t", "earmark", "-n3", "-ocat")
        return ""

    def withdraw(self) -> None:
        for unit in (GUARD, DAEMON):
            if self.is_booted and (self._units / unit).exists():
                self._run_if_present("systemctl", "stop", unit)
            remove(self._wanted / unit)
            remove(self._units / unit)
        remove(self._users)
        for path in (self._database, *(self._commands / name for name in _COMMANDS)):
            if self._is_our_link(path):
                remove(path)
        if self.is_booted:
            self._run_if_present("systemctl", "daemon-reload")

    def _copy(self, pair: Pair, name: str, path: Path) -> None:
        put_file(path, (self._layout.release(pair) / "systemd" / name).read_bytes(), flush=True)

    def _is_our_link(self, path: Path) -> bool:
        return path.is_symlink() and path.readlink().is_relative_to(self._layout.current)

    def _run_if_present(self, name: str, *arguments: Path | str) -> str:
        """Only programs below the root count, so that a prefix never touches the real system."""
        places = (self._layout.root / folder / name for folder in ("usr/bin", "bin"))
        program = next(filter(Path.exists, places), None)
        return run(program, *arguments) if program else ""
