import os
import threading

from earmark.audio.pcm import RawFormat
from earmark.inputs.stream import StreamInput
from tests.support import wait_until


def test_closing_does_not_wait_for_the_idle_writer_of_a_named_pipe(tmp_path):
    os.mkfifo(fifo := tmp_path / "audio")
    others = set(threading.enumerate())
    with os.fdopen(os.open(fifo, os.O_RDWR), "wb", buffering=0) as writer:
        writer.write(bytes(16_000))
        source = StreamInput(str(fifo), RawFormat(8000, 1))
        wait_until(lambda: len(source.read(0.1).samples))
        source.close()
        assert set(threading.enumerate()) <= others
