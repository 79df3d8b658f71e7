"""Has clips identified, one at a time, each in a process of its own.

That way a clip takes none of the listener's locks, a decoder that crashes or hangs costs only its
answer, and neither the clip nor FFmpeg ever enters the daemon's memory.
"""

import subprocess
import sys
import threading
from collections.abc import Iterable
from pathlib import Path

from earmark.daemon import protocol
from earmark.daemon.protocol import Message
from earmark.errors import EarmarkError

_LONGEST_WAIT_S = protocol.PATIENCE_S / 2  # leaves time for the rest of the request to be read


class Clips:
    def __init__(self, sensitivity: str) -> None:
        self._sensitivity = sensitivity
        self._turn = threading.Lock()
        self._worker: subprocess.Popen[bytes] | None = None

    def identify(self, request: Iterable[bytes], database: Path) -> Message:
        if not self._turn.acquire(timeout=_LONGEST_WAIT_S):
            raise EarmarkError("the daemon is busy with another clip; try again")
        try:
            return self._ask_worker(request, database)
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

    def _ask_worker(self, request: Iterable[bytes], database: Path) -> Message:
        command = [sys.executable, "-P", "-m", "earmark.daemon.control.clip_worker"]
        with subprocess.Popen(
            [*command, database, self._sensitivity],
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
