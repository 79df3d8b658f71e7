"""Learns records for the socket's clients, in a child process that is lent the microphone's sound.

Only the daemon's user may write to its state folder, and nobody has to free the microphone.
"""

import contextlib
import json
import math
import os
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from earmark import paths
from earmark.control.protocol import Message
from earmark.errors import EarmarkError
from earmark.events import DeviceStatus, Event
from earmark.outputs.output import Daemon, Output
from earmark.units import RATE_HZ, Samples

_BUSY = ("waiting", "recording", "finishing")
_MOST_UNSENT_CHUNKS = 1200  # two minutes of a microphone's
_LONGEST_JOB_S = 900
_END = np.full(1024, math.nan, np.float32).tobytes()
_CUT_OFF = "the recording was cut off{}. What there is of it can be finished, or thrown away."


class Learning(Output):
    def __init__(self, daemon: Daemon, state_folder: Path, reload: Callable[[], None]) -> None:
        self.progress: Message = {"state": "idle"}  # replaced whole, so any thread may read it
        self._daemon = daemon
        self._folder = paths.learned_database(state_folder).parent
        self._reload = reload
        self._starting = threading.Lock()
        self._child: subprocess.Popen[bytes] | None = None
        self._unsent: queue.SimpleQueue[bytes] | None = None
        self._cause = ""
        self._exported_for = ""

    @property
    def is_recording(self) -> bool:
        return self.progress["state"] in _BUSY[:2]

    def hear(self, samples: Samples, missed_s: float) -> None:
        """Called on the listening thread. Time that went unheard is kept, as silence."""
        if (unsent := self._unsent) and self.is_recording:
            silence = np.zeros(round(min(missed_s, 30) * RATE_HZ), np.float32)
            unsent.put(np.concatenate([silence, samples], dtype=np.float32).tobytes())
            if unsent.qsize() > _MOST_UNSENT_CHUNKS:
                self._cut_off(", because the disk could not keep up")

    def handle(self, event: Event) -> None:
        """Plays go on being announced, and change nothing here."""

    def report(self, status: DeviceStatus) -> None:
        if status.paused and self.is_recording:
            self._cut_off(" by a pause")
        # A main database with another model has come, so the records must follow it.
        left_out = [each.folder.parent for each in self._daemon.database().left_out]
        if (
            left_out
            and self._exported_for != status.database
            and self._folder.resolve() in left_out
        ):
            with contextlib.suppress(EarmarkError):
                self._start({"action": "export"}, "finishing")
                self._exported_for = status.database

    def health(self) -> dict[str, Any]:
        return {"ok": True, "problem": None, "state": self.progress["state"]}

    def commands(self) -> dict[str, Callable[[Message], Message]]:
        return {"learn": self._answer}

    def close(self) -> None:
        self._cut_off(" as the daemon stopped")

    def _answer(self, request: Message) -> Message:
        match request.get("action"):
            case "progress":
                pass
            case "record":
                if not self._daemon.settings.learning:
                    raise EarmarkError("the configuration forbids recording: learning = false.")
                if self._daemon.status().paused:
                    raise EarmarkError("listening is paused. First run `earmark resume`.")
                self._start(request, "waiting")
            case "finish":
                self._start(request, "finishing")
            case "stop":
                if (unsent := self._unsent) and self.is_recording:
                    unsent.put(_END)
            case action:
                if action == "discard" and self.is_recording and (child := self._child):
                    self._cut_off(" on request")
                    child.wait()
                return self._run(request)
        return self.progress

    def _run(self, request: Message) -> Message:
        """A job that is short enough to wait for."""
        with self._spawn() as child:
            try:
                output, _ = child.communicate(_line(request), _LONGEST_JOB_S)
            except subprocess.TimeoutExpired:
                _kill(child)
                raise EarmarkError(f"that took over {_LONGEST_JOB_S // 60} minutes.") from None
        reply = json.loads(output or '{"message": "that failed; the daemon\'s log may say why."}')
        if reply.pop("state", None) != "done":
            raise EarmarkError(reply["message"])
        if request.get("action") in ("edit", "forget", "export"):
            self._take_up()
        return reply

    def _start(self, request: Message, state: str) -> None:
        with self._starting:
            if self.progress["state"] in _BUSY:
                raise EarmarkError("a record is being learned already.")
            names = {key: request.get(key) for key in ("artist", "album")}
            child = self._child = self._spawn()
            unsent = self._unsent = queue.SimpleQueue()
            unsent.put(_line(request))
            self._cause, self.progress = "", {"state": state, **names}
        for target, argument in ((self._send, unsent), (self._follow, names)):
            threading.Thread(target=target, args=[child, argument], daemon=True).start()

    def _spawn(self) -> subprocess.Popen[bytes]:
        settings = self._daemon.settings
        command: list[str | Path] = [
            sys.executable,
            "-P",
            "-m",
            "earmark.learning.jobs",
            self._folder,
        ]
        command += [str(60 * settings.longest_side_minutes), settings.database]
        return subprocess.Popen(
            [*command, *settings.other_databases],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )

    def _send(self, child: subprocess.Popen[bytes], unsent: queue.SimpleQueue[bytes]) -> None:
        assert child.stdin
        with contextlib.suppress(OSError), child.stdin:  # it stops reading at the run-out
            for data in iter(unsent.get, b""):
                child.stdin.write(data)
                child.stdin.flush()

    def _follow(self, child: subprocess.Popen[bytes], names: Message) -> None:
        assert child.stdout
        last = None
        with child.stdout:
            for line in child.stdout:
                if (message := json.loads(line))["state"] in _BUSY:
                    self.progress = message | names
                else:
                    last = message
        if unsent := self._unsent:
            unsent.put(b"")
        child.wait()
        self._take_up()
        self._child = self._unsent = None
        self.progress = (
            last or {"state": "failed", "message": _CUT_OFF.format(self._cause)}
        ) | names

    def _take_up(self) -> None:
        with contextlib.suppress(EarmarkError):  # `status` has the reloader's problems
            self._reload()

    def _cut_off(self, cause: str) -> None:
        if child := self._child:
            self._cause = cause
            _kill(child)


def _line(request: Message) -> bytes:
    return json.dumps(request).encode() + b"\n"


def _kill(child: subprocess.Popen[bytes]) -> None:
    """With its export-db, if it has one."""
    if child.returncode is None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)
