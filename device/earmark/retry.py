"""When to try something again."""

import time


class Backoff:
    """A wait that doubles with each failure."""

    def __init__(self, *, first_s: float, longest_s: float) -> None:
        self._first_s = first_s
        self._longest_s = longest_s
        self.reset()

    def reset(self) -> None:
        self._wait_s, self._due_at = self._first_s, time.monotonic()

    def fail(self) -> float:
        """Begin the next wait, and return its length."""
        wait_s, self._wait_s = self._wait_s, min(2 * self._wait_s, self._longest_s)
        self._due_at = time.monotonic() + wait_s
        return wait_s

    def is_due(self) -> bool:
        return time.monotonic() >= self._due_at
