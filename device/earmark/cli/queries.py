"""The audio that `describe` and `similar` are asked about."""

import sys
from collections.abc import Iterator
from pathlib import Path

from earmark.audio.faults import TruncatedError
from earmark.audio.files import stream_file
from earmark.audio.pipe import stream_pipe
from earmark.errors import EarmarkError
from earmark.text import printable
from earmark.units import Samples


def stream_query(query: str) -> Iterator[Samples]:
    """A file, or standard input for "-". What there is of a truncated file is used."""
    if query == "-" and (sys.stdin is None or sys.stdin.isatty()):
        raise EarmarkError("nothing is piped to standard input")
    heard = False
    try:
        for chunk in stream_pipe(sys.stdin.buffer) if query == "-" else stream_file(Path(query)):
            heard |= len(chunk) > 0
            yield chunk
    except TruncatedError as fault:
        if not heard:
            raise
        report(query, fault)


def report(query: str, fault: object) -> None:
    print(printable(f"earmark: {query}: {fault}"), file=sys.stderr)
