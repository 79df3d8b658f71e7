"""Runs the same workers on a Dask cluster."""

import itertools
import logging
import multiprocessing
import os
import pickle
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

from earmark import __version__
from earmark.errors import EarmarkError, install_hint
from earmark_export.workers.extractor import Job, Outcome, Task
from earmark_export.workers.pool import TICK_S, Outcomes, Worker, extract_here

CONNECT_S = 20.0
WORKERLESS_S = 120.0
_QUEUED_PER_THREAD = 2

_this_thread = threading.local()


def extract_on_cluster(tasks: Iterable[Task], job: Job, *, address: str, jobs: int) -> Outcomes:
    """What the cluster cannot see or cannot do is left for this machine."""
    try:
        import distributed
    except ImportError as error:
        raise EarmarkError(f"--scheduler needs Dask. {install_hint('cluster')}") from error
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # it logs tracebacks
    left: list[Task] = []
    try:
        with distributed.Client(address, timeout=CONNECT_S) as client:
            for task, future in _finished(client, iter(tasks), job):
                if future.status == "finished" and (outcome := future.result(WORKERLESS_S)):
                    yield task, outcome
                else:
                    left.append(task)
    except (OSError, ValueError, CancelledError, distributed.client.ClosedClientError) as error:
        raise EarmarkError(
            f"cannot use the Dask scheduler at {address}: {error}\nThe work so far is kept."
        ) from error
    if left:
        logging.getLogger(__name__).warning(
            f"The cluster left {len(left):,} files to this machine. Its workers need "
            f"Earmark {__version__}, and must see the music at the same path."
        )
    yield from extract_here(left, job, jobs=jobs)


def _finished(client: Any, tasks: Iterator[Task], job: Job) -> Iterator[tuple[Task, Any]]:
    """Keeps only a few tasks ahead, so that results never pile up on the cluster."""
    from distributed import wait as wait_for_futures

    # A task's result, unlike scattered data, can be made again when the worker that held it dies.
    # Arguments are pickled here, or Dask would search them for tasks of its own.
    shared = client.submit(pickle.loads, pickle.dumps(job), pure=False)
    running: dict[Any, Task] = {}
    had_workers_at = time.monotonic()
    while True:
        if threads := sum(client.nthreads().values()):
            had_workers_at = time.monotonic()
        elif time.monotonic() - had_workers_at > WORKERLESS_S:
            raise TimeoutError(f"it has had no workers for {WORKERLESS_S:g} seconds")
        room = _QUEUED_PER_THREAD * max(threads, 1) - len(running)
        for task in itertools.islice(tasks, max(room, 0)):
            details = pickle.dumps(task), __version__, shared.key
            running[client.submit(_extract, shared, *details, pure=False)] = task
        if not running:
            return
        with suppress(TimeoutError):
            wait_for_futures(list(running), TICK_S, return_when="FIRST_COMPLETED")
        for future in [future for future in running if future.status not in ("pending", "lost")]:
            yield running.pop(future), future


def _extract(job: Job, pickled: bytes, release: str, run: str) -> Outcome | None:
    """Each Dask thread keeps one worker process, so a bad file cannot take the thread with it."""
    if release != __version__:
        return None
    task = pickle.loads(pickled)
    if (
        not os.access(task.file.path, os.R_OK)
        or task.file.path.stat().st_size != task.file.stamp.size
    ):
        return None
    if getattr(_this_thread, "run", None) != run:
        if hasattr(_this_thread, "worker"):
            _this_thread.worker.stop()
        # Python denies children to a daemon, lest they be orphaned. Ours die with their parent.
        multiprocessing.current_process().daemon = False
        _this_thread.run, _this_thread.worker = run, Worker(job)
    worker = _this_thread.worker
    worker.begin(task)
    while (outcome := worker.poll()) is None:
        wait([worker.connection], TICK_S)
    return outcome
