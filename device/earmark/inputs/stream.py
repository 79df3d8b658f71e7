"""A file or a pipe, which is never dropped or timed out."""

import contextlib
import io
import os
import queue
import select
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from earmark.audio.pipe import RawFormat, stream_pipe
from earmark.errors import EarmarkError
from earmark.inputs.input import Chunk, InputHealth, judge
from earmark.inputs.level_meter import LevelMeter
from earmark.units import RATE_HZ, Samples

_CHECK_EVERY_S = 0.2

_LONGEST_CLOSE_S = 10.0
_STALL_S = 3.0
_STALLED = "Nothing is arriving through the pipe. Check the program that writes to it."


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


class StreamInput:
    """Reads on a thread, so that an idle pipe holds up neither signals nor the watchdog."""

    def __init__(self, name: str, raw: RawFormat | None = None) -> None:
        """`name` is "-" for standard input. A regular file is taken as raw only if `raw` is set."""
        self._name = "standard input" if name == "-" else name
        self._path = None if name == "-" else Path(name)
        self._is_pipe = not self._path or self._path.is_fifo() or self._path.is_char_device()
        self._raw = raw
        self._meter = LevelMeter()
        self._paused = False
        self._shut = threading.Event()
        self._last_arrival = time.monotonic()
        self._chunks: queue.Queue[Samples | Exception | None] = queue.Queue(maxsize=1)
        self._thread = threading.Thread(target=self._pump, name="input", daemon=True)
        self._thread.start()

    def read(self, timeout_s: float) -> Chunk | None:
        if self._paused and not self._is_pipe:  # a file can wait, but a pipe's writer may be live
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
        self._meter = LevelMeter()

    def health(self) -> InputHealth:
        level = self._meter.level
        state, problem = judge(level)
        if self._paused:
            state, problem = "paused", None
        elif self._is_pipe and time.monotonic() - self._last_arrival > _STALL_S:
            state, problem = "stalled", _STALLED
        return InputHealth(
            kind="pipe" if self._is_pipe else "file",
            name=self._name,
            state=state,
            problem=problem,
            level=level,
        )

    def close(self) -> None:
        """Wait for the thread: Python aborts if it exits while one is inside the resampler."""
        self._shut.set()
        with contextlib.suppress(queue.Empty):
            self._chunks.get_nowait()  # it may be waiting to hand over a chunk
        self._thread.join(_LONGEST_CLOSE_S)

    def _pump(self) -> None:
        ending: Exception | None = None
        try:
            for chunk in self._decode():
                if self._shut.is_set():
                    break
                self._chunks.put(chunk)
        except (EarmarkError, OSError) as error:
            ending = EarmarkError(f"{self._name}: {getattr(error, 'strerror', None) or error}")
        except Exception as error:
            ending = error
        if not self._shut.is_set():
            self._chunks.put(ending)

    def _decode(self) -> Iterator[Samples]:
        if self._path and not (self._is_pipe or self._raw):
            from earmark.audio.files import stream_file

            yield from stream_file(self._path, isolated=True)
            return
        with InterruptiblePipe(self._path, self._shut) as stream:
            if stream.isatty():
                raise EarmarkError("this is a terminal. Pipe audio into it, or name a file.")
            yield from stream_pipe(stream, self._raw or RawFormat())
