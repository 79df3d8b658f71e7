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
PAGE = "earmark-web.service"
RECOVERY = "earmark-recover.service"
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

    def install_files(self, pair: Pair) -> None:
        """Make the system's files those of `pair`."""
        self._copy(pair, DAEMON, self._units / DAEMON)
        if self.has_page(pair) and (self._units / PAGE).exists():
            self._copy(pair, PAGE, self._units / PAGE)
        self._copy(pair, "earmark.sysusers", self._users)
        self._run_if_present("systemd-sysusers", self._users)
        for name in _COMMANDS:
            put_link(self._commands / name, self._layout.current / "bin" / name)
        self._layout.state.mkdir(mode=0o750, parents=True, exist_ok=True)
        put_link(self._database, self._layout.current / "db")

    def has_page(self, pair: Pair) -> bool:
        return (self._layout.release(pair) / "systemd" / PAGE).exists()

    def lacks_page(self, pair: Pair) -> bool:
        """As when 0.1.0's updater, which knows of no page, has installed a later release."""
        return self.has_page(pair) and not (self._units / PAGE).exists()

    def add_or_remove_page(self, pair: Pair) -> None:
        """Only once `pair` is confirmed: 0.1.0's recovery could not take this back."""
        if self.lacks_page(pair):
            self.enable(PAGE)  # first, so that a unit without it is one that its owner disabled
            self._copy(pair, PAGE, self._units / PAGE)
            self.restart_page()
        elif not self.has_page(pair):
            self._remove_unit(PAGE)

    def restart_page(self) -> None:
        """Unless its owner has turned it off. Its unit does not start in a release without it."""
        if (self._units / PAGE).exists():
            verb = "restart" if (self._wanted / PAGE).is_symlink() else "try-restart"
            try:
                self._systemctl("daemon-reload")
                self._systemctl(verb, PAGE)
            except EarmarkError:
                say("Warning: the page did not start. `journalctl -u earmark-web` says why.")

    def is_active(self, unit: str) -> bool:
        with suppress(EarmarkError):
            return self._systemctl("is-active", unit).strip() == "active"
        return False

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

    def prepare_recovery(self, trusted: Pair) -> None:
        """The unit comes from the release that it falls back to, never from the one on trial."""
        self._copy(trusted, RECOVERY, self._units / RECOVERY)
        self.enable(RECOVERY)

    def restart(self, unit: str) -> None:
        """Return once the unit says that it is ready, or raise."""
        self._systemctl("daemon-reload")
        self._systemctl("restart", unit)

    def last_log_lines(self) -> str:
        with suppress(EarmarkError):
            return self._run_if_present("journalctl", "-q", "-t", "earmark", "-n3", "-ocat")
        return ""

    def uninstall(self) -> None:
        for unit in (RECOVERY, PAGE, DAEMON):
            self._remove_unit(unit)
        remove(self._users)
        for path in (self._database, *(self._commands / name for name in _COMMANDS)):
            if self._is_our_link(path):
                remove(path)

    def _remove_unit(self, unit: str) -> None:
        if (self._units / unit).exists():
            self._systemctl("stop", unit)
            remove(self._units / unit)
            self._systemctl("daemon-reload")
        remove(self._wanted / unit)

    def _systemctl(self, *words: str) -> str:
        return self._run_if_present("systemctl", *words) if self.is_booted else ""

    def _copy(self, pair: Pair, name: str, path: Path) -> None:
        put_file(path, (self._layout.release(pair) / "systemd" / name).read_bytes(), flush=True)

    def _is_our_link(self, path: Path) -> bool:
        return path.is_symlink() and path.readlink().is_relative_to(self._layout.current)

    def _run_if_present(self, name: str, *arguments: Path | str) -> str:
        """Only programs below the root count, so that a prefix never touches the real system."""
        places = (self._layout.root / folder / name for folder in ("usr/bin", "bin"))
        program = next(filter(Path.exists, places), None)
        return run(program, *arguments) if program else ""
