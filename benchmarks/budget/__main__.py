"""python -m benchmarks.budget DB RECORDING.wav [--hours 24] [--microphone SECONDS]

Pipes a 16-bit recording into the daemon over and over, as fast as it is taken. The broker is killed
in the middle of every fourth hour, and is back at its end. Exits with 1 if the budget is missed.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
import wave
from contextlib import ExitStack
from pathlib import Path

from benchmarks.budget.endurance import measure_endurance
from benchmarks.budget.processes import Broker, Daemon, usage
from benchmarks.budget.verdicts import PEAK_MB, READY_S, describe, verdict

STARTS = 5
# The peer: a program that loads the same libraries, and does nothing with them.
IMPORTS_ALONE = (
    "import numpy, msgpack, soxr, sqlite3, paho.mqtt.client, ai_edge_litert.interpreter;"
    "print(flush=True); input()"
)


def main() -> int:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("db", type=Path)
    parser.add_argument("recording", type=Path)
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--microphone", type=float, help="instead, hear the default microphone")
    arguments = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = Broker(folder)
        stack.callback(broker.kill)
        flags = ["--db", arguments.db, "--mqtt", broker.url]
        if arguments.microphone:
            stack.callback((daemon := Daemon(folder, *flags)).stop)
            return int(not measure_microphone(daemon, arguments.microphone))
        recording = stack.enter_context(wave.open(str(arguments.recording)))
        flags += ["--input", "-", "--rate", str(recording.getframerate())]
        flags += ["--channels", str(recording.getnchannels())]
        quick = measure_start(folder, flags)
        stack.callback((daemon := Daemon(folder, *flags)).stop)
        return int(not (measure_endurance(daemon, broker, recording, arguments.hours) and quick))


def measure_start(folder: Path, flags: list[str | Path]) -> bool:
    ours, peers = [], []
    for _ in range(STARTS):
        daemon = Daemon(folder, *flags)
        daemon.stop()
        ours.append((daemon.ready_s, daemon.ready_cpu_s))
        began, pipe = time.perf_counter(), subprocess.PIPE
        with subprocess.Popen(
            [sys.executable, "-c", IMPORTS_ALONE], stdin=pipe, stdout=pipe
        ) as peer:
            peer.stdout.readline()
            elapsed_s, used = time.perf_counter() - began, usage(peer.pid)
            peers.append((elapsed_s, used.cpu_s, used.peak_mb))
            peer.communicate(b"\n")
    ready_s, cpu_s = map(statistics.median, zip(*ours, strict=True))
    peer_s, peer_cpu_s, peer_mb = map(statistics.median, zip(*peers, strict=True))
    print(f"imports alone: {peer_s:.2f} s ({peer_cpu_s:.2f} s of CPU), {peer_mb:.1f} MB")
    return verdict(f"ready in {ready_s:.2f} s ({cpu_s:.2f} s of CPU)", ready_s <= READY_S)


def measure_microphone(daemon: Daemon, seconds: float) -> bool:
    time.sleep(seconds)
    pid, used = daemon.process.pid, daemon.usage()
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    if not children:
        raise SystemExit("the microphone is not open")
    capture = usage(int(children[0]))
    print(f"daemon:  {describe(used)}, {daemon.events_printed()} events")
    print(f"capture: {describe(capture)}, {capture.private_mb:.1f} MB of it private")
    together_mb = used.peak_mb + capture.private_mb
    return verdict(
        f"peak of {together_mb:.1f} MB, counting shared pages once", together_mb <= PEAK_MB
    )


if __name__ == "__main__":
    sys.exit(main())
