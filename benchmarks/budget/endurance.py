"""Hours of audio through one daemon, with a broker that comes and goes."""

import itertools
import threading
import wave
from collections.abc import Iterable, Iterator

from benchmarks.budget.processes import Broker, Daemon, wait_until
from benchmarks.budget.verdicts import GROWTH_MB, describe, peak_budget_mb, verdict
from earmark.control import client

SILENCE_MINUTES = 10
SETTLING_HOURS = 2  # growth counts from here, when buffers and caches have their working size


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
    reloaded, budget_mb = daemon.usage(), peak_budget_mb(daemon)
    verdicts = [
        verdict(f"peak of {end.peak_mb:.1f} MB", end.peak_mb <= budget_mb),
        verdict(f"peak of {reloaded.peak_mb:.1f} MB after reloads", reloaded.peak_mb <= budget_mb),
        verdict(
            "{} events, {} at the broker, {} watched".format(*counts), min(counts) == counts[0] > 0
        ),
        verdict(f"{music_share:.3%} of a core, and {silence_share:.3%} in silence", is_resting),
    ]
    if hours > SETTLING_HOURS:
        settled, last = hourly[SETTLING_HOURS - 1], hourly[-1]
        growth_mb, opened = (
            last.resident_mb - settled.resident_mb,
            last.descriptors - settled.descriptors,
        )
        verdicts.append(verdict(f"growth of {growth_mb:+.2f} MB", growth_mb <= GROWTH_MB))
        verdicts.append(verdict(f"growth of {opened:+} descriptors", opened <= 0))
    return all(verdicts)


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
