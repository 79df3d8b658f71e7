"""The budget, and how a measurement is set against it."""

from benchmarks.budget.processes import Daemon, Usage

PEAK_MB = 80
LARGE_PEAK_MB = 96
LARGE_TRACKS = 10_000
READY_S = 1.0
GROWTH_MB = 1.0  # a heap that has stopped growing still wanders


def peak_budget_mb(daemon: Daemon) -> int:
    return LARGE_PEAK_MB if daemon.ask("status")["database"]["tracks"] >= LARGE_TRACKS else PEAK_MB


def describe(used: Usage) -> str:
    return (
        f"{used.resident_mb:.1f} MB, {used.descriptors} descriptors, {used.threads} threads, "
        f"{used.cpu_s:.1f} s of CPU"
    )


def verdict(finding: str, is_met: bool) -> bool:
    print(f"{'ok    ' if is_met else 'MISSED'} {finding}", flush=True)
    return is_met
