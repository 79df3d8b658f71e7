"""A file or a pipe, which is never dropped or timed out."""

import contextlib
import io
import os
import queue
import select
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from earmark.audio.files import stream_file
from earmark.audio.pipe import RawFormat, stream_pipe
from earmark.errors import EarmarkError
from earmark.inputs.input import Chunk, InputHealth, Kind, State, judge
from earmark.inputs.level_meter import LevelMeter
from earmark.units import RATE_HZ, Samples

_CHECK_EVERY_S = 0.2
_STALL_S = 3.0
_STALLED = "Nothing is arriving through the pipe. Check the program that writes to it."


class ThreadedInput(ABC):
    """Decodes on a thread, so that waiting holds up neither signals nor the watchdog."""

    longest_close_s = 10.0

    def __init__(self, kind: Kind, name: str) -> None:
        """A subclass calls `_start` once it is ready."""
        self.kind, self.name = kind, name
        self.reopened = 0
        self._meter = LevelMeter()
        self._paused = False
        self._shut = threading.Event()
        self._last_arrival = time.monotonic()
        self._chunks: queue.Queue[Samples | Exception | None] = queue.Queue(maxsize=1)
        self._thread = threading.Thread(target=self._pump, name="input", daemon=True)

    def read(self, timeout_s: float) -> Chunk | None:
        if self._paused and self.kind == "file":  # a file can wait, but the others may be live
            time.sleep(timeout_s)
            return Chunk()
        try:
            chunk = self._chunks.get(timeout=timeout_s)
        except queue.Empty:
            return Chunk()
        if isinstance(chunk, Exception):
            raise chunk
        if chunk is None:
            return None
        self._last_arrival = time.monotonic()
        if self._paused:
            return Chunk(missed_s=len(chunk) / RATE_HZ)
        self._meter.push(chunk, chunk)
        return Chunk(chunk)

    def set_paused(self, paused: bool) -> None:
        self._paused = paused
        self._reset_meter()

    def health(self) -> InputHealth:
        level = self._meter.level
        state, problem = ("paused", None) if self._paused else self._fault() or judge(level)
        return InputHealth(
            kind=self.kind,
            name=self.name,
            state=state,
            problem=problem,
            level=level,
            reopened=self.reopened,
        )

    def close(self) -> None:
        """Wait for the thread: Python aborts if it exits while one is inside the resampler."""
        self._shut.set()
        with contextlib.suppress(queue.Empty):
            self._chunks.get_nowait()  # it may be waiting to hand over a chunk
        self._thread.join(self.longest_close_s)

    @abstractmethod
    def _decode(self) -> Iterator[Samples]:
        """Runs on the thread, and ends soon after `_shut` is set."""

    @abstractmethod
    def _fault(self) -> tuple[State, str] | None:
        """Why no audio is coming, if none is."""

    def _start(self) -> None:
        self._thread.start()

    def _reset_meter(self) -> None:
        self._meter = LevelMeter()

    def _pump(self) -> None:
        ending: Exception | None = None
        try:
            for chunk in self._decode():
                if self._shut.is_set():
                    break
                self._chunks.put(chunk)
        except (EarmarkError, OSError) as error:
            ending = EarmarkError(f"{self.name}: {getattr(error, 'strerror', None) or error}")
        except Exception as error:
            ending = error
        if not self._shut.is_set():
            self._chunks.put(ending)


class StreamInput(ThreadedInput):
    def __init__(self, name: str, raw: RawFormat | None = None) -> None:
        """`name` is "-" for standard input. A regular file is taken as raw only if `raw` is set."""
        self._path = path = None if name == "-" else Path(name)
        self._raw = raw
        is_pipe = not path or path.is_fifo() or path.is_char_device()
        super().__init__("pipe" if is_pipe else "file", name if path else "standard input")
        self._start()

    def _decode(self) -> Iterator[Samples]:
        if self._path and self.kind == "file" and not self._raw:
            yield from stream_file(self._path, isolated=True)
            return
        with InterruptiblePipe(self._path, self._shut) as stream:
            if stream.isatty():
                raise EarmarkError("this is a terminal. Pipe audio into it, or name a file.")
            yield from stream_pipe(stream, self._raw or RawFormat())

    def _fault(self) -> tuple[State, str] | None:
        is_stalled = self.kind == "pipe" and time.monotonic() - self._last_arrival > _STALL_S
        return ("stalled", _STALLED) if is_stalled else None


class InterruptiblePipe(io.FileIO):
    """Once `shut` is set, the pipe seems to have ended. No `path` stands for standard input."""

    def __init__(self, path: Path | None, shut: threading.Event) -> None:
        super().__init__(path or 0, closefd=bool(path), opener=_open_without_waiting)
        self._shut = shut

    def read(self, size: Any = -1) -> bytes:
        while not self._shut.is_set():
            # Windows cannot select on a pipe, so there the read just blocks.
            is_ready = os.name != "posix" or select.select([self], [], [], _CHECK_EVERY_S)[0]
            if is_ready and (data := super().read(size)) is not None:
                return data
        return b""


def _open_without_waiting(path: str, flags: int) -> int:
    """A named pipe would not open until it had a writer."""
    return os.open(path, flags | getattr(os, "O_NONBLOCK", 0))
