"""Updates one device: asks what it has, sends the rest, and runs the updater there."""

import re
import shlex
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from earmark.errors import EarmarkError
from earmark_tools.deploy.remote import Remote
from earmark_tools.updater.listing import INSTALLER, SUMS, decode_sums

# Not /tmp, which may be held in a small device's memory.
_MAKE_INBOX = """\
command -v rsync >/dev/null || { echo 'Run `sudo apt install rsync` there first.' >&2; exit 1; }
mktemp -d "${TMPDIR:-/var/tmp}/earmark.XXXXXX"
"""
# Only a live system needs root, and no password can be typed here.
_BECOME_ROOT = """\
[ "$(id -u)" = 0 ] || sudo='sudo -n'
$sudo true || { echo 'Log in as root, or as a user whose sudo needs no password.' >&2; exit 1; }
"""


@dataclass
class Report:
    host: str
    ok: bool = False
    message: str = ""
    sent_files: int = 0
    sent_bytes: int = 0


class Device:
    def __init__(self, remote: Remote, *, root: str, settle_s: float) -> None:
        self.report = Report(remote.host)
        self._remote = remote
        self._current = PurePosixPath(root, "opt/earmark/current")
        self._flags = [f"--root={root}", f"--settle={settle_s}"]
        self._preamble = "sudo=\n" + (_BECOME_ROOT if root == "/" else "")

    def install(self, bundle: Path) -> str:
        """`bundle` is an unpacked one."""
        inbox = self._make_inbox()
        try:
            names = self._lacking(bundle)
            size = sum((bundle / name).stat().st_size for name in names)
            self._remote.say(f"sending {len(names)} files, {size / 1e6:.1f} MB")
            self._remote.send(bundle, names, inbox)
            self.report.sent_files, self.report.sent_bytes = len(names), size
            self._remote.say("installing, and watching the daemon")
            return self._update(f"{inbox}/{INSTALLER}", "install", inbox)
        finally:
            with suppress(EarmarkError):
                self._remote.shell(shlex.join(["rm", "-rf", inbox]))

    def rollback(self) -> str:
        self._remote.say("rolling back, and watching the daemon")
        return self._update(f"{self._current}/bin/earmark-update", "rollback")

    def _make_inbox(self) -> str:
        """It will be deleted, so nothing that a login script prints may be taken for its name."""
        output = self._remote.shell(self._preamble + _MAKE_INBOX)
        if found := re.search(r"^/.*/earmark\.\w{6}$", output, re.MULTILINE):
            return found[0]
        raise EarmarkError("ssh connected, but gave no shell.")

    def _lacking(self, bundle: Path) -> list[str]:
        """The device hashes its own copies, so one that has gone bad is sent again too."""
        sums = (bundle / SUMS).read_bytes()
        script = f"cd {shlex.quote(str(self._current))} && LC_ALL=C sha256sum -c; true"
        verdicts = set(self._remote.shell(script, stdin=sums).splitlines())
        return [SUMS, *(name for name in decode_sums(sums) if f"{name}: OK" not in verdicts)]

    def _update(self, updater: str, *words: str) -> str:
        command = shlex.join(["python3", updater, *words, *self._flags])
        return self._remote.shell(f"{self._preamble}$sudo {command}").strip()
