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
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from earmark import paths
from earmark.control import protocol
from earmark.control.protocol import Message
from earmark.errors import EarmarkError, explain
from earmark.events import DeviceStatus, Event
from earmark.learning.exporting import changing, is_export_owed
from earmark.learning.recording import LONGEST_WAIT_S, listing
from earmark.learning.records import Records
from earmark.outputs.output import Daemon, Output
from earmark.retry import Backoff
from earmark.units import RATE_HZ, Samples

_HEARING = ("waiting", "recording")
_BUSY = (*_HEARING, "finishing", "exporting")
_MOST_UNSENT_CHUNKS = 1200  # two minutes of a microphone's
_REMEMBERED_JOBS = 8
_END = np.full(1024, math.nan, np.float32).tobytes()
_FAILED = "that failed, and the daemon's log may say why."


class _Job:
    """A request that is followed, not waited for. It has a child, and two threads to attend it."""

    def __init__(
        self, child: subprocess.Popen[bytes], request: Message, state: str, then: Callable[[], None]
    ) -> None:
        self.id = os.urandom(6).hex()
        self.began = time.monotonic()
        self._names = {"job": self.id, **{key: request.get(key) for key in ("artist", "album")}}
        self.progress = self._names | {"state": state}  # replaced whole, so any thread may read it
        self._child = child
        self._ending: Message | None = None
        self._unsent: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._unsent.put(protocol.encode(request))
        threading.Thread(target=self._send, args=[self._unsent], daemon=True).start()
        threading.Thread(target=self._follow, args=[then], daemon=True).start()

    @property
    def is_busy(self) -> bool:
        return self.progress["state"] in _BUSY

    @property
    def is_hearing(self) -> bool:
        return self.progress["state"] in _HEARING

    def send(self, data: bytes) -> None:
        self._unsent.put(data)
        if self._unsent.qsize() > _MOST_UNSENT_CHUNKS:
            self.cut_off(", because the disk could not keep up")

    def cut_off(self, cause: str) -> None:
        has_audio = self.progress["state"] != "waiting"
        advice = " What there is of it can be finished, or thrown away." * has_audio
        self._end({"message": f"the recording was cut off{cause}.{advice}"})

    def abandon(self) -> None:
        """Returns once the child has let go of the folder."""
        self._end({"message": "the recording was thrown away.", "discarded": True})
        self._child.wait()

    def _end(self, ending: Message) -> None:
        self._ending = self._ending or ending
        _kill(self._child)

    def _send(self, unsent: queue.SimpleQueue[bytes]) -> None:
        assert self._child.stdin
        with contextlib.suppress(OSError), self._child.stdin as pipe:  # it stops at the run-out
            for data in iter(unsent.get, b""):
                pipe.write(data)
                pipe.flush()

    def _follow(self, then: Callable[[], None]) -> None:
        assert self._child.stdout
        outcome = None
        with self._child.stdout as lines:
            for message in filter(None, map(_read, lines)):
                if message["state"] in _BUSY:
                    self.progress = self._names | message
                else:
                    outcome = message
        self._unsent.put(b"")
        self._child.wait()
        if not self.is_hearing:
            then()
        self._unsent = queue.SimpleQueue()  # no sound outlasts its job
        outcome = outcome or {"state": "failed", **(self._ending or {"message": _FAILED})}
        self.progress = self._names | outcome


class Learning(Output):
    def __init__(self, daemon: Daemon, state_folder: Path, reload: Callable[[], None]) -> None:
        self._daemon = daemon
        self._records = Records(paths.learned_database(state_folder).parent)
        self._reload = reload
        self._starting = threading.RLock()
        self._jobs: deque[_Job] = deque(maxlen=_REMEMBERED_JOBS)
        self._export: _Job | None = None  # the latest that nobody asked for, while one is needed
        self._retry = Backoff(first_s=60, longest_s=3600)

    @property
    def is_recording(self) -> bool:
        return self._hearing() is not None

    def hear(self, samples: Samples, missed_s: float) -> None:
        """Called on the listening thread. Time that went unheard is kept, as silence."""
        if job := self._hearing():
            silence = np.zeros(round(min(missed_s, 30) * RATE_HZ), np.float32)
            job.send(np.concatenate([silence, samples], dtype=np.float32).tobytes())

    def handle(self, event: Event) -> None:
        """Plays go on being announced, and change nothing here."""

    def report(self, status: DeviceStatus) -> None:
        longest_s = LONGEST_WAIT_S + 60 * self._daemon.settings.longest_side_minutes
        if not (job := self._hearing()):
            self._export_if_needed()
        elif status.paused:
            job.cut_off(" by a pause")
        elif status.microphone in ("absent", "stalled") and job.progress["state"] == "recording":
            job.cut_off(", because the input was lost")  # or its silence would pass for a run-out
        elif time.monotonic() > job.began + longest_s:  # the child only counts what it hears
            job.send(_END)

    def health(self) -> dict[str, Any]:
        cause = self._export and self._export.progress.get("message")
        problem = f"The learned records could not be exported: {cause}" if cause else None
        return {"ok": not problem, "problem": problem, "state": self._progress(None)["state"]}

    def commands(self) -> dict[str, Callable[[Message], Message]]:
        return {"learn": self._answer}

    def close(self) -> None:
        if (job := self._find(None)) and job.is_busy:
            job.cut_off(" as the daemon stopped")

    def _answer(self, request: Message) -> Message:
        try:
            return self._do(request, request.get("job"))
        except OSError as error:  # which the server would take for a client that has left
            raise EarmarkError(explain(error)) from None

    def _do(self, request: Message, job_id: object) -> Message:
        """With a `job`, a request bears on that one alone, and never on another client's."""
        settings = self._daemon.settings
        match request.get("action"):
            case "record":
                if not settings.learning:
                    raise EarmarkError("the configuration forbids recording: learning = false.")
                if self._daemon.status().paused:
                    raise EarmarkError("listening is paused. Resume it first.")
                return self._start(request, "waiting").progress
            case "finish":
                return self._start(request, "finishing").progress
            case "progress":
                return self._progress(job_id)
            case "stop":
                if job := self._hearing(job_id):
                    job.send(_END)
                return self._progress(job_id)
            case "discard":
                if job := self._hearing(job_id):
                    job.abandon()
                elif job_id:
                    raise EarmarkError("that recording is over already.")
            case "list":
                folder, *databases = (str(each.absolute()) for each in self._places())
                places = {"folder": folder, "databases": databases}
                listed = listing(self._records) | places | {"allowed": settings.learning}
                return listed | {"unfinished": None} if self._hearing() else listed
        return self._run(request)

    def _find(self, job_id: object) -> _Job | None:
        """The latest, unless one is named."""
        return next((job for job in list(self._jobs)[::-1] if job_id in (None, job.id)), None)

    def _hearing(self, job_id: object = None) -> _Job | None:
        return job if (job := self._find(job_id)) and job.is_hearing else None

    def _progress(self, job_id: object) -> Message:
        if job := self._find(job_id):
            return job.progress
        lost = {"state": "failed", "job": job_id, "message": "the daemon was restarted meanwhile."}
        return lost if job_id else {"state": "idle"}

    def _export_if_needed(self) -> None:
        """After a change that was cut off, or when the main database brings another model."""
        left_out = [each.folder for each in self._daemon.database().left_out]
        has_other_model = bool(left_out) and self._records.database.resolve() in left_out
        if not (has_other_model or is_export_owed(self._records)):
            self._export = None
            self._retry.reset()
        elif self._retry.is_due():
            with contextlib.suppress(EarmarkError, OSError), self._starting:
                self._refuse_if_busy()
                with changing(self._records):
                    pass  # or else whoever is changing them will export them
                self._retry.fail()
                self._export = self._start({"action": "export"}, "exporting")

    def _refuse_if_busy(self) -> None:
        if (job := self._find(None)) and job.is_busy:
            raise EarmarkError("a record is being learned already.")

    def _start(self, request: Message, state: str) -> _Job:
        with self._starting:
            self._refuse_if_busy()
            self._jobs.append(job := _Job(self._spawn(), request, state, self._take_up))
        return job

    def _run(self, request: Message) -> Message:
        """A request that is short enough to wait for."""
        with self._spawn() as child:
            try:
                output, _ = child.communicate(protocol.encode(request), protocol.LONGEST_LEARN_S)
            except subprocess.TimeoutExpired:
                _kill(child)
                raise EarmarkError("that took too long, and was stopped.") from None
        reply = _read(output) or {"state": "failed", "message": _FAILED}
        if reply.pop("state") != "done":
            raise EarmarkError(reply["message"])
        if request["action"] != "side":
            self._take_up()
        return reply

    def _places(self) -> list[Path]:
        settings = self._daemon.settings
        return [self._records.folder, settings.database, *settings.other_databases]

    def _spawn(self) -> subprocess.Popen[bytes]:
        longest_s = 60 * self._daemon.settings.longest_side_minutes
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "earmark.learning.jobs", str(longest_s), *self._places()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )

    def _take_up(self) -> None:
        with contextlib.suppress(EarmarkError):  # `status` has the reloader's problems
            self._reload()


def _read(line: bytes) -> Message | None:
    """None for a line that a kill has cut short."""
    return json.loads(line) if line.endswith(b"\n") else None


def _kill(child: subprocess.Popen[bytes]) -> None:
    """With its export-db, if it has one."""
    if child.returncode is None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)
