"""How other threads have something done on the listening thread."""

import contextlib
from collections.abc import Callable
from concurrent.futures import Future
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from earmark.errors import EarmarkError

_PATIENCE_S = 20.0

Result = TypeVar("Result")


class TaskQueue:
    def __init__(self) -> None:
        self._tasks: SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = SimpleQueue()
        self._closed = False

    def post(self, task: Callable[[], Result]) -> Future[Result]:
        """Queue `task`, without waiting for it."""
        future: Future[Result] = Future()
        self._tasks.put((task, future))
        if self._closed:
            self.close()
        return future

    def call(self, task: Callable[[], Result]) -> Result:
        """Wait for `task`. If this raises for want of time, the task will never be run."""
        future = self.post(task)
        try:
            return future.result(_PATIENCE_S)
        except TimeoutError:
            if future.cancel():
                raise EarmarkError("the listening loop is busy or stuck; try again.") from None
            return future.result()

    def run_waiting(self) -> bool:
        """Run the tasks that are waiting now, and say whether there were any."""
        count = self._tasks.qsize()
        for _ in range(count):
            task, future = self._tasks.get()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(task())
                except EarmarkError as error:
                    future.set_exception(error)
        return count > 0

    def close(self) -> None:
        """Refuse every task that has not been run, now and later."""
        self._closed = True
        with contextlib.suppress(Empty):
            while True:
                _, future = self._tasks.get_nowait()
                if future.set_running_or_notify_cancel():
                    future.set_exception(EarmarkError("the daemon is stopping."))
