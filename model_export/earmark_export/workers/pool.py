"""Keeps every core of this machine busy."""

import os
from collections.abc import Generator, Iterable
from multiprocessing.connection import wait

from earmark_export.collection.walk import Found
from earmark_export.workers.examiner import Brief, Outcome
from earmark_export.workers.process import TICK_S, Worker

Outcomes = Generator[tuple[Found, Outcome], None, None]

_MOST_ON_WINDOWS = 60  # it cannot wait on more handles at once


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def examine_here(files: Iterable[Found], brief: Brief, *, jobs: int) -> Outcomes:
    """Yield outcomes as they come. Closing the generator stops the workers."""
    waiting = iter(files)
    workers = [
        Worker(brief) for _ in range(min(jobs, _MOST_ON_WINDOWS) if os.name == "nt" else jobs)
    ]
    busy: dict[Worker, Found] = {}

    def employ(worker: Worker) -> None:
        if file := next(waiting, None):
            busy[worker] = file
            worker.begin(file.path)

    try:
        for worker in workers:
            employ(worker)
        while busy:
            wait([worker.connection for worker in busy], TICK_S)
            for worker in list(busy):
                if (outcome := worker.poll()) is not None:
                    file = busy.pop(worker)
                    employ(worker)  # first, so that it works while the outcome is stored
                    yield file, outcome
    finally:
        for worker in workers:
            worker.stop()
