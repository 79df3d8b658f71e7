"""Keeps every core busy with a worker process, and notices when one dies or hangs."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable
from multiprocessing.connection import wait
from typing import Any

from earmark_export.workers.extractor import Extractor, Job, Outcome, Skipped, Task

TIMEOUT_S = 60.0  # without any progress; a long file may take as long as it needs
TICK_S = 1.0

Outcomes = Generator[tuple[Task, Outcome], None, None]

_MOST_ON_WINDOWS = 60  # it cannot wait on more handles at once


class Worker:
    """Reads one file at a time. The process starts on demand, and again after a failure."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._process: Any = None
        self.connection: Any = None

    def begin(self, task: Task, *, is_retry: bool = False) -> None:
        self._task, self._is_retry = task, is_retry
        self._silent_s, self._polled_at = 0.0, time.monotonic()
        if self._process is None:
            self._start()
        try:
            self.connection.send(task)
        except OSError:
            self._process.kill()  # it died while idle, as the next poll will find

    def poll(self) -> Outcome | None:
        """The outcome, if there is one yet. Call this at least once a tick."""
        now = time.monotonic()
        # Time for which the whole export was suspended is not the decoder's fault.
        self._silent_s += min(now - self._polled_at, 2 * TICK_S)
        self._polled_at = now
        try:
            while self.connection.poll():
                self._silent_s = 0.0
                if (outcome := self.connection.recv()) is not None:
                    return outcome
        except (EOFError, OSError):
            self.stop()
            if self._is_retry:
                return Skipped("the decoder crashed", may_pass=True)
            self.begin(self._task, is_retry=True)  # it may have been killed from outside
        if self._silent_s > TIMEOUT_S:
            self.stop()
            return Skipped(f"the decoder hung for {TIMEOUT_S:g} seconds", may_pass=True)
        return None

    def stop(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.join(TICK_S)  # one that waits on a dead drive cannot even be killed
            self.connection.close()
            self._process = None

    def _start(self) -> None:
        context: Any = multiprocessing.get_context(start_method())
        self.connection, far_end = context.Pipe()
        process = context.Process(target=_serve, args=(far_end, self._job), daemon=True)
        process.start()
        self._process = process
        far_end.close()


def start_method() -> str:
    """A fork has its imports already, but is safe only on Linux and with no other thread."""
    return "fork" if sys.platform == "linux" and threading.active_count() == 1 else "spawn"


def _serve(connection: Any, job: Job) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # decoders chatter over the progress bar
    threading.Thread(target=_die_with_parent, daemon=True).start()
    extractor = Extractor(job, on_progress=_once_a_tick(lambda: connection.send(None)))
    while True:
        connection.send(extractor.extract(connection.recv()))


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        os._exit(1)


def _once_a_tick(action: Callable[[], None]) -> Callable[[], None]:
    due = 0.0

    def act_if_due() -> None:
        nonlocal due
        if time.monotonic() >= due:
            action()
            due = time.monotonic() + TICK_S

    return act_if_due


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def extract_here(tasks: Iterable[Task], job: Job, *, jobs: int) -> Outcomes:
    """Yield outcomes as they come. Closing the generator stops the workers."""
    waiting = iter(tasks)
    workers = [Worker(job) for _ in range(min(jobs, _MOST_ON_WINDOWS) if os.name == "nt" else jobs)]
    busy: dict[Worker, Task] = {}

    def assign(worker: Worker) -> None:
        if task := next(waiting, None):
            busy[worker] = task
            worker.begin(task)

    try:
        for worker in workers:
            assign(worker)
        while busy:
            wait([worker.connection for worker in busy], TICK_S)
            for worker in list(busy):
                if (outcome := worker.poll()) is not None:
                    task = busy.pop(worker)
                    assign(worker)  # first, so that it works while the outcome is stored
                    yield task, outcome
    finally:
        for worker in workers:
            worker.stop()
