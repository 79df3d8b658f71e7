"""python -m benchmarks.budget DB RECORDING.wav [--hours 24 | --microphone S | --stream S]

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
from benchmarks.budget.processes import Broker, Daemon, added_mb, start_station, usage, wait_until
from benchmarks.budget.verdicts import READY_S, describe, peak_budget_mb, verdict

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
    parser.add_argument("--stream", type=float, help="instead, hear it as MP3 from a URL")
    arguments = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = Broker(folder)
        stack.callback(broker.kill)
        flags = ["--db", arguments.db, "--mqtt", broker.url]
        if seconds := arguments.microphone or arguments.stream:
            flags += ["--input", start_station(arguments.recording)] if arguments.stream else []
            stack.callback((daemon := Daemon(folder, *flags)).stop)
            return int(not measure_with_child(daemon, seconds))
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


def measure_with_child(daemon: Daemon, seconds: float) -> bool:
    """A microphone has its capture process, and a stream its decoder."""
    for due_s in range(0, round(seconds) + 1, 30):
        wait_until(lambda due_s=due_s: daemon.ask("status")["stream_time"] >= due_s, "the audio")
    if not (children := daemon.children()):
        raise SystemExit("the input is not open")
    used, child = daemon.usage(), usage(children[0])
    child_mb = added_mb(children[0], parent=daemon.process.pid)
    print(f"daemon: {describe(used)}, {daemon.events_printed()} events")
    print(f"child:  {describe(child)}, {child_mb:.1f} MB of it not shared")
    both_mb, budget_mb = used.peak_mb + child_mb, peak_budget_mb(daemon)
    alone = verdict(f"peak of {used.peak_mb:.1f} MB", used.peak_mb <= budget_mb)
    return verdict(f"peak of {both_mb:.1f} MB with its child", both_mb <= budget_mb) and alone


if __name__ == "__main__":
    sys.exit(main())
