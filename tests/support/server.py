"""A real server program that a test can stop and start again."""

import socket
import subprocess

from tests.support import wait_until


class Server:
    def __init__(self, folder):
        self.folder = folder
        self.log = folder / "server.log"
        self._process = None

    def _launch(self, command, *, family, address, env=None):
        """Run `command`, and return once it accepts connections."""
        self.stop()
        with self.log.open("a") as log:
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=env
            )

        def accepts():
            assert self._process.poll() is None, self.log.read_text()
            with socket.socket(family) as probe:
                return probe.connect_ex(address) == 0

        wait_until(accepts, command[0])

    def stop(self):
        """Kill it without warning, as a power cut or a pulled plug would."""
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None
