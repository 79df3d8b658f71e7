"""Answers one `identify` request from standard input. Its arguments: DATABASE SENSITIVITY."""

import base64
import os
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

from earmark.daemon import protocol
from earmark.daemon.protocol import Message
from earmark.errors import EarmarkError

_NICENESS = 5


def answer(line: bytes, folder: Path, sensitivity: Any) -> Message:
    try:
        clip = _clip(protocol.decode(line))
        # Imported only now: the daemon is waiting to hand over the request, which may be junk.
        from earmark.audio.files import stream_bytes
        from earmark.database.reader import Database
        from earmark.search.recogniser import Recogniser

        with Database(folder) as database:
            match = Recogniser(database, sensitivity=sensitivity).identify(stream_bytes(clip))
    except EarmarkError as error:
        return {"error": str(error)}
    return {"match": asdict(match) if match else None}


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
    sys.stdout.buffer.write(protocol.encode(answer(request_line, Path(sys.argv[1]), sys.argv[2])))
