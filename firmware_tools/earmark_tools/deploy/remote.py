"""One device, reached with the system's own ssh and rsync, and so with the user's keys."""

import shlex
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from earmark.errors import EarmarkError
from earmark.text import printable

# Without these, one device that is switched off or loses power would hold up all the others.
_PATIENCE = ("-o", "ConnectTimeout=20", "-o", "ServerAliveInterval=20")
_LINES_QUOTED = 5


class Remote:
    def __init__(self, host: str, ssh: Sequence[str]) -> None:
        self.host = host
        self._ssh = [*ssh, *_PATIENCE]

    def shell(self, script: str, *, stdin: bytes = b"") -> str:
        """Run a POSIX shell script, whatever the login shell is, and return its output."""
        return _run([*self._ssh, "--", self.host, shlex.join(["sh", "-c", script])], stdin)

    def send(self, folder: Path, names: Sequence[str], destination: str) -> None:
        user, at, machine = self.host.rpartition("@")
        address = f"{user}{at}[{machine}]" if ":" in machine else self.host
        # rsync splits this itself, and reads a doubled quote as one.
        ssh = " ".join("'{}'".format(word.replace("'", "''")) for word in self._ssh)
        command = ["rsync", "--files-from=-", "-e", ssh, f"{folder}/", f"{address}:{destination}/"]
        _run(command, "\n".join(names).encode())

    def say(self, progress: str) -> None:
        print(printable(f"{self.host}: {progress}"), file=sys.stderr, flush=True)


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
