"""A real `earmark listen` in a process of its own, or on a thread of this one."""

import contextlib
import json
import math
import os
import socket
import subprocess
import threading

import numpy as np
import pytest

from earmark.cli import listen
from earmark.cli.main import main
from earmark.control import client
from earmark.inputs import stream
from earmark.outputs.console import Printer
from earmark.units import RATE_HZ
from tests.support import wait_until

RAW = ["--rate", str(RATE_HZ), "--channels", "1", "--encoding", "f32le"]


class _Running:
    socket = pipe = None

    def ask(self, command, **fields):
        return client.request(self.socket, {"command": command, **fields})

    def status_when(self, condition, what="the status"):
        def satisfying():
            with contextlib.suppress(client.NoDaemonError):
                return condition(status := self.ask("status")) and status

        return wait_until(satisfying, what)

    def feed(self, samples):
        """Return once all but the resampler's last moments has been heard."""
        due_s = self.ask("status")["stream_time"] + len(samples) / RATE_HZ - 0.4
        self.pipe.write(np.asarray(samples, "<f4").tobytes())
        self.pipe.flush()
        self.status_when(lambda status: status["stream_time"] >= due_s, "the audio to be heard")

    def connect(self):
        connection = socket.socket(socket.AF_UNIX)
        connection.connect(os.fspath(self.socket))
        connection.settimeout(60)
        return connection


class Daemon(_Running):
    """For what needs a process: signals, its environment, or a microphone."""

    def __init__(self, folder, *flags, env=None, stderr=None):
        self.socket = folder / "earmark.sock"
        self._out, self._err = folder / "stdout", folder / "stderr"
        command = ["earmark", "listen", "--json", "--socket", self.socket, *flags]
        with self._out.open("w") as out, self._err.open("w") as err:
            self.process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=out, stderr=stderr or err, env=env
            )
        self.pipe = self.process.stdin

    def __enter__(self):
        try:
            wait_until(lambda: self.socket.exists() or self.process.poll() is not None)
            assert self.process.poll() is None, self.log
            self.status_when(lambda status: True, "the daemon to start")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self.pipe.close()

    @property
    def events(self):
        return [json.loads(line) for line in self._out.read_text().split("\n")[:-1]]

    @property
    def log(self):
        return self._err.read_text()

    def stop(self, number):
        self.process.send_signal(number)
        return self.process.wait(60)


class ThreadedDaemon(_Running):
    """Much cheaper, and sees patched limits. It listens to a named pipe."""

    def __init__(self, folder, *flags):
        self.socket, self._fifo = folder / "earmark.sock", folder / "audio"
        self._patch = pytest.MonkeyPatch()
        os.mkfifo(self._fifo)
        words = ["listen", "--input", self._fifo, *RAW, "--socket", self.socket, *flags]
        self._thread = threading.Thread(target=main, args=[list(map(str, words))], daemon=True)

    def __enter__(self):
        # It shares the test's stdout, and a test may take any time between two portions of audio.
        self._patch.setattr(listen, "_printer", lambda *_: Printer(lambda event: None))
        self._patch.setattr(stream, "_STALL_S", math.inf)
        self.pipe = os.fdopen(os.open(self._fifo, os.O_RDWR), "wb")
        self.pipe.write(bytes(64))  # or the pipe would be reported as empty
        self._thread.start()
        self.status_when(lambda status: True, "the daemon to start")
        return self

    def __exit__(self, *_):
        self.pipe.close()
        self._thread.join(60)
        self._patch.undo()
        assert not self._thread.is_alive()
        self._fifo.unlink()


def summarise(events):
    return [(event["type"], event["track"]["title"]) for event in events]
