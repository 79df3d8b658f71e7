"""python -m benchmarks.budget DB RECORDING.wav [--hours 24] [--microphone SECONDS]

Pipes a 16-bit recording into the daemon over and over, as fast as it is taken. The broker is killed
in the middle of every fourth hour, and is back at its end. Exits with 1 if the budget is missed.
"""

import argparse
import itertools
import statistics
import subprocess
import sys
import tempfile
import threading
import time
import wave
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

from benchmarks.budget.processes import Broker, Daemon, Usage, usage, wait_until
from earmark.daemon import client

PEAK_MB = 64
READY_S = 1.0
GROWTH_MB = 1.0  # a heap that has stopped growing still wanders
STARTS = 5
SILENCE_MINUTES = 10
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


def measure_endurance(
    daemon: Daemon, broker: Broker, recording: wave.Wave_read, hours: int
) -> bool:
    watched: list[object] = []
    threading.Thread(target=watched.extend, args=[client.watch(daemon.socket)], daemon=True).start()
    minutes, hourly = minutes_of(recording), []
    for hour in range(hours):
        feed(daemon, itertools.islice(minutes, 30))
        if hour % 4 == 0:
            broker.kill()
        feed(daemon, itertools.islice(minutes, 30))
        if hour % 4 == 0:
            broker.start()
        daemon.ask("history")
        wait_until(daemon.has_delivered, "the backlog")
        hourly.append(used := daemon.usage_at_rest())
        print(f"hour {hour + 1:2}: {describe(used)}", flush=True)

    silent_minute = bytes(60 * recording.getframerate() * 2 * recording.getnchannels())
    feed(daemon, [silent_minute] * SILENCE_MINUTES)
    wait_until(daemon.has_delivered, "the backlog")
    end, is_resting = daemon.usage(), daemon.ask("status")["resting"]
    music_share = (hourly[-1].cpu_s - daemon.ready_cpu_s) / (hours * 3600)
    silence_share = (end.cpu_s - hourly[-1].cpu_s) / (SILENCE_MINUTES * 60)
    counts = daemon.events_printed(), broker.events_received(), len(watched)
    for _ in range(3):
        daemon.ask("reload")
    reloaded = daemon.usage()
    # The first two hours are left out, in which buffers and caches reach their working size.
    settled = hourly[min(2, hours) - 1]
    growth_mb = hourly[-1].resident_mb - settled.resident_mb
    opened = hourly[-1].descriptors - settled.descriptors
    verdicts = [
        verdict(f"peak of {end.peak_mb:.1f} MB", end.peak_mb <= PEAK_MB),
        verdict(f"peak of {reloaded.peak_mb:.1f} MB after reloads", reloaded.peak_mb <= PEAK_MB),
        verdict(f"growth of {growth_mb:+.2f} MB", growth_mb <= GROWTH_MB),
        verdict(f"growth of {opened:+} descriptors", opened <= 0),
        verdict(
            "{} events, {} at the broker, {} watched".format(*counts), min(counts) == counts[0] > 0
        ),
        verdict(f"{music_share:.3%} of a core, and {silence_share:.3%} in silence", is_resting),
    ]
    return all(verdicts)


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


def minutes_of(recording: wave.Wave_read) -> Iterator[bytes]:
    length = 60 * recording.getframerate()
    if recording.getsampwidth() != 2 or recording.getnframes() < length:
        raise SystemExit("the recording must be a 16-bit WAV of a minute or more")
    for start in itertools.cycle(range(0, recording.getnframes() - length + 1, length)):
        recording.setpos(start)
        yield recording.readframes(length)


def feed(daemon: Daemon, minutes: Iterable[bytes]) -> None:
    due_s = daemon.ask("status")["stream_time"]
    for minute in minutes:
        daemon.process.stdin.write(minute)
        daemon.ask("now")
        due_s += 60
    daemon.process.stdin.flush()
    wait_until(lambda: daemon.ask("status")["stream_time"] > due_s - 1, "the audio to be heard")


def describe(used: Usage) -> str:
    return (
        f"{used.resident_mb:.1f} MB, {used.descriptors} descriptors, {used.threads} threads, "
        f"{used.cpu_s:.1f} s of CPU"
    )


def verdict(finding: str, is_met: bool) -> bool:
    print(f"{'ok    ' if is_met else 'MISSED'} {finding}", flush=True)
    return is_met


if __name__ == "__main__":
    sys.exit(main())
