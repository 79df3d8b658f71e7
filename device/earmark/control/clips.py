"""Has clips identified, one at a time, each in a process of its own.

That way a clip takes none of the listener's locks, a decoder that crashes or hangs costs only its
answer, and neither the clip nor FFmpeg ever enters the daemon's memory.
"""

import base64
import os
import subprocess
import sys
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from earmark.control import protocol
from earmark.control.protocol import Message
from earmark.errors import EarmarkError

_LONGEST_WAIT_S = protocol.PATIENCE_S / 2  # leaves time for the rest of the request to be read
_NICENESS = 5


class Clips:
    def __init__(self, sensitivity: str) -> None:
        self._sensitivity = sensitivity
        self._turn = threading.Lock()
        self._worker: subprocess.Popen[bytes] | None = None

    def identify(self, request: Iterable[bytes], folders: list[Path]) -> Message:
        if not self._turn.acquire(timeout=_LONGEST_WAIT_S):
            raise EarmarkError("the daemon is busy with another clip; try again")
        try:
            return self._ask_worker(request, folders)
        except subprocess.TimeoutExpired:
            limit_s = protocol.LONGEST_IDENTIFY_S
            raise EarmarkError(f"no answer within {limit_s:.0f} s; send a shorter clip") from None
        except OSError as error:
            raise EarmarkError(f"the clip could not be identified ({error.strerror})") from None
        finally:
            self._turn.release()

    def close(self) -> None:
        if self._worker:
            self._worker.kill()

    def _ask_worker(self, request: Iterable[bytes], folders: list[Path]) -> Message:
        command = [sys.executable, "-P", "-m", __name__]
        with subprocess.Popen(
            [*command, self._sensitivity, *folders],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        ) as worker:
            self._worker = worker
            try:
                assert worker.stdin
                for piece in request:
                    worker.stdin.write(piece)
                    worker.stdin.flush()  # or closing it after a kill would fail
                reply, _ = worker.communicate(timeout=protocol.LONGEST_IDENTIFY_S)
            finally:
                worker.kill()
        if not reply:
            raise EarmarkError("the clip could not be identified; the daemon's log may say why")
        return protocol.decode(reply)


def answer(line: bytes, folders: list[Path], sensitivity: Any) -> Message:
    try:
        clip = _clip(protocol.decode(line))
        # Imported only now: the daemon is waiting to hand over the request, which may be junk.
        from earmark.audio.files import stream_bytes
        from earmark.search.databases import open_databases
        from earmark.search.recogniser import Recogniser

        with open_databases(folders) as databases:
            recogniser = Recogniser(databases.library, sensitivity=sensitivity)
            match = recogniser.identify(stream_bytes(clip))
            if not match and databases.damage:
                raise EarmarkError(databases.damage[0])
    except EarmarkError as error:
        return {"error": str(error)}
    return {"match": match.to_json() if match else None}


def _clip(request: Message) -> bytes:
    if request.get("command") != "identify":
        limit_kib = protocol.LARGEST_REQUEST_BYTES >> 10
        raise EarmarkError(f"only identify may be over the limit of {limit_kib} KiB")
    audio = request.get("audio")
    try:
        if isinstance(audio, str):  # the base64 command wraps its lines
            return base64.b64decode("".join(audio.split()), validate=True)
    except ValueError:
        pass
    raise EarmarkError('identify needs "audio": the contents of an audio file, in base64')


if __name__ == "__main__":
    request_line = sys.stdin.buffer.read()
    os.nice(_NICENESS)
    reply = answer(request_line, list(map(Path, sys.argv[2:])), sys.argv[1])
    sys.stdout.buffer.write(protocol.encode(reply))
