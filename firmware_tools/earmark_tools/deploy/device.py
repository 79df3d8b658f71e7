"""Updates one device: asks what it is and what it has, sends the rest, and runs the updater there.

It is reached with the system's own ssh and rsync, and so with the user's keys.
"""

import getpass
import re
import shlex
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from earmark.errors import EarmarkError
from earmark.text import printable
from earmark_tools.bundle.wheels import ARCHITECTURES, Target
from earmark_tools.updater.bundle import INSTALLER, SUMS, decode_sums

# Without these, one device that is switched off or loses power would hold up all the others.
_TIMEOUTS = ("-o", "ConnectTimeout=20", "-o", "ServerAliveInterval=20")
_LIVE_ROOT = "/"  # any other is a folder of the user's own
_LINES_QUOTED = 10
_PASSWORD_ATTEMPTS = 3

_DESCRIBE = """\
for program in python3 rsync; do
    command -v $program >/dev/null && continue
    echo "Run \\`sudo apt install $program\\` there first." >&2
    exit 1
done
python=$(python3 -c 'import sys; print("%d.%d" % sys.version_info[:2])')
if [ "$(id -u)" = 0 ] || [ $needs_root = False ]; then access=direct
elif sudo -n true 2>/dev/null; then access=sudo
elif command -v sudo >/dev/null; then access=password
else echo 'Log in as root, or install sudo there.' >&2; exit 1
fi
echo "device $(uname -m) $python $access"
"""
# Not /tmp, which may be held in a small device's memory.
_MAKE_UPLOAD_FOLDER = 'mktemp -d "${TMPDIR:-/var/tmp}/earmark.XXXXXX"'
_SUDO = {"direct": [], "sudo": ["sudo", "-n"], "password": ["sudo", "-S", "-p", ""]}


@dataclass
class Report:
    host: str
    ok: bool = False
    message: str = ""
    sent_files: int = 0
    sent_bytes: int = 0


class Passwords:
    """Asks for each host, so that none is sent another's password unbidden."""

    def __init__(self) -> None:
        self._last = ""

    def ask(self, host: str) -> str:
        """An empty answer repeats the last one. In a script, each is a line of standard input."""
        if sys.stdin.isatty():
            hint = " (Enter for the last one)" if self._last else ""
            with suppress(EOFError):
                self._last = getpass.getpass(f"sudo's password on {host}{hint}: ") or self._last
        else:
            self._last = sys.stdin.readline().rstrip("\r\n") or self._last
        if not self._last:
            raise EarmarkError("sudo wants a password there, and none was given.")
        return self._last


class Device:
    def __init__(
        self, host: str, ssh: Sequence[str], passwords: Passwords, *, root: str, settle_s: float
    ) -> None:
        self.report = Report(host)
        self._host = host
        self._ssh = [*ssh, *_TIMEOUTS]
        self._passwords = passwords
        self._root = root
        self._current = PurePosixPath(root, "opt/earmark/current")
        self._flags = [f"--root={root}", f"--settle={settle_s}"]
        self._sudo: list[str] = []
        self._password = b""  # only ever on sudo's standard input, which no process list shows

    def connect(self) -> Target:
        """Find out how to become root there, and return what the device is."""
        output = self._shell(f"needs_root={self._root == _LIVE_ROOT}\n{_DESCRIBE}")
        arch, python, access = _find(
            r"device (\w+) 3\.(\d+) (direct|sudo|password)", output
        ).groups()
        if arch not in ARCHITECTURES or int(python) < 11:
            raise EarmarkError(
                f"the device has {arch} and Python 3.{python}, and needs a 64-bit system with "
                "Python 3.11 or later, such as the current 64-bit Raspberry Pi OS."
            )
        self._sudo = _SUDO[access]
        if access == "password":
            self._find_password()
        return Target(arch, f"3.{python}")

    def install(self, bundle: Path) -> str:
        """`bundle` is an unpacked one."""
        upload = _find(r"/.*/earmark\.\w{6}", self._shell(_MAKE_UPLOAD_FOLDER))[0]
        try:
            names = self._lacking(bundle)
            size = sum((bundle / name).stat().st_size for name in names)
            self._say(f"sending {len(names)} files, {size / 1e6:.1f} MB")
            self._send(bundle, names, upload)
            self.report.sent_files, self.report.sent_bytes = len(names), size
            self._say("installing, and watching the daemon")
            return self._as_root(
                "python3", f"{upload}/{INSTALLER}", "install", upload, *self._flags
            )
        finally:
            with suppress(EarmarkError):
                self._shell(shlex.join(["rm", "-rf", upload]))

    def rollback(self) -> str:
        self._say("rolling back, and watching the daemon")
        updater = f"{self._current}/bin/earmark-update"
        return self._as_root("python3", updater, "rollback", *self._flags)

    def _find_password(self) -> None:
        for attempts_left in reversed(range(_PASSWORD_ATTEMPTS if sys.stdin.isatty() else 1)):
            self._password = f"{self._passwords.ask(self._host)}\n".encode()
            try:
                self._as_root("true")
            except EarmarkError as error:
                if not attempts_left:
                    raise EarmarkError(f"sudo refused: {error}") from None
                self._say("sudo refused that password")
            else:
                return

    def _lacking(self, bundle: Path) -> list[str]:
        """The device hashes its own copies, so one that has gone bad is sent again too."""
        sums = (bundle / SUMS).read_bytes()
        script = f"cd {shlex.quote(str(self._current))} && LC_ALL=C sha256sum -c; true"
        verdicts = set(self._shell(script, stdin=sums).splitlines())
        return [SUMS, *(name for name in decode_sums(sums) if f"{name}: OK" not in verdicts)]

    def _as_root(self, *command: str) -> str:
        return self._shell(shlex.join([*self._sudo, *command]), stdin=self._password).strip()

    def _shell(self, script: str, *, stdin: bytes = b"") -> str:
        """Run a POSIX shell script, whatever the login shell is, and return its output."""
        return _run([*self._ssh, "--", self._host, shlex.join(["sh", "-c", script])], stdin)

    def _send(self, folder: Path, names: Sequence[str], destination: str) -> None:
        user, at, machine = self._host.rpartition("@")
        address = f"{user}{at}[{machine}]" if ":" in machine else self._host
        # rsync splits this itself, and reads a doubled quote as one.
        ssh = " ".join("'{}'".format(word.replace("'", "''")) for word in self._ssh)
        command = ["rsync", "--files-from=-", "-e", ssh, f"{folder}/", f"{address}:{destination}/"]
        _run(command, "\n".join(names).encode())

    def _say(self, progress: str) -> None:
        print(printable(f"{self._host}: {progress}"), file=sys.stderr, flush=True)


def _find(pattern: str, output: str) -> re.Match[str]:
    """A whole line, so that nothing that a login script prints is taken for the answer."""
    if found := re.search(f"^{pattern}$", output, re.MULTILINE):
        return found
    raise EarmarkError("ssh connected, but gave no shell.")


def _run(command: Sequence[str], stdin: bytes) -> str:
    try:
        done = subprocess.run(command, input=stdin, capture_output=True)
    except FileNotFoundError:
        raise EarmarkError(f"{command[0]} is not installed on this computer.") from None
    if done.returncode:
        complaint = done.stderr.decode(errors="replace")
        _, updater, cause = complaint.partition("earmark-update: ")  # after its progress
        lines = (cause if updater else complaint).splitlines()[-_LINES_QUOTED:]
        raise EarmarkError("\n".join(lines) or f"{command[0]} ended with status {done.returncode}")
    return done.stdout.decode(errors="replace")
