"""Runs FFmpeg or libsndfile, in this process or in a child.

A child takes a decoder's crash in its parent's place, and keeps its 20 MB out of the daemon. It is
given no path or address: it asks the parent for each read and seek. Afterwards it waits for the
next file, and it ends when its standard input does.
"""

import atexit
import contextlib
import importlib
import io
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from typing import IO, Any, Literal, Protocol

from earmark.audio.conditioner import Decoded
from earmark.audio.source import READ_BYTES
from earmark.errors import EarmarkError

Decoder = Literal["ffmpeg", "sndfile"]


class Runner(Protocol):
    def __call__(self, decoder: Decoder, reader: Any, **options: Any) -> Iterator[Decoded]:
        """Call `decode(reader, **options)` in the module of that name."""


class CrashError(EarmarkError):
    """The decoder's process died."""


def in_process(decoder: Decoder, reader: Any, **options: Any) -> Iterator[Decoded]:
    return importlib.import_module(f"earmark.audio.{decoder}").decode(reader, **options)


def in_child(decoder: Decoder, reader: Any, **options: Any) -> Iterator[Decoded]:
    child, is_idle = _take_child(), False
    try:
        kind, value = child.exchange((decoder, hasattr(reader, "seek"), options))
        while kind != "end":
            if kind != "piece":
                kind, value = child.exchange(_call(reader, kind, value))
                continue
            try:
                yield value
            except GeneratorExit:
                with contextlib.suppress(CrashError):
                    is_idle = child.exchange(False)[0] == "end"
                raise
            kind, value = child.exchange(True)
        is_idle = True
        if value:
            raise value
    finally:
        if is_idle:
            _idle.append(child)
        else:
            child.close()


def _call(reader: Any, method: str, arguments: tuple[int, ...]) -> bytes | int:
    if method == "read":
        return reader.read(*arguments)
    try:
        return reader.seek(*arguments)
    except (OSError, ValueError, OverflowError):  # a damaged file may point anywhere
        return -1


class _Child:
    def __init__(self) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "earmark.audio.decoders"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C is for the parent
        )

    def exchange(self, message: object) -> tuple[str, Any]:
        assert self.process.stdin and self.process.stdout
        try:
            return _exchange(message, self.process.stdin, self.process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise CrashError("the decoder crashed on it") from None

    def close(self) -> None:
        self.process.kill()
        with contextlib.suppress(OSError), self.process:  # closes the pipes, and waits
            pass


_idle: list[_Child] = []


def _take_child() -> _Child:
    with contextlib.suppress(IndexError):
        while (child := _idle.pop()).process.poll() is not None:
            child.close()
        return child
    return _Child()


@atexit.register
def close_idle_children() -> None:
    while _idle:
        _idle.pop().close()


def _exchange(message: object, outgoing: IO[bytes], incoming: IO[bytes]) -> Any:
    pickle.dump(message, outgoing, pickle.HIGHEST_PROTOCOL)
    outgoing.flush()
    return pickle.load(incoming)


class _Parent:
    """The child's view of its parent, which it reads as a pipe."""

    def __init__(self) -> None:
        self._outgoing = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)  # whatever a library prints must not get among the messages

    def ask(self, kind: str, value: object) -> Any:
        try:
            return _exchange((kind, value), self._outgoing, sys.stdin.buffer)
        except (OSError, EOFError):
            os._exit(0)

    def read(self, most: int) -> bytes:
        return self.ask("read", (most,))


class _ParentsFile(io.RawIOBase):
    def __init__(self, parent: _Parent) -> None:
        self._parent = parent

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._parent.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._parent.ask("seek", (offset, whence))


def _serve() -> None:
    parent, job = _Parent(), pickle.load(sys.stdin.buffer)
    while True:
        decoder, can_seek, options = job
        reader = io.BufferedReader(_ParentsFile(parent), READ_BYTES) if can_seek else parent
        fault = None
        try:
            for piece in in_process(decoder, reader, **options):
                if not parent.ask("piece", piece):
                    break
        except EarmarkError as error:
            fault = error
        except Exception as error:
            fault = EarmarkError(f"the decoder failed on it ({type(error).__name__}: {error})")
        job = parent.ask("end", fault)


if __name__ == "__main__":
    _serve()
