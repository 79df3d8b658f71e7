"""The budget, and how a measurement is set against it."""

from benchmarks.budget.processes import Usage

PEAK_MB = 64
READY_S = 1.0
GROWTH_MB = 1.0  # a heap that has stopped growing still wanders


def describe(used: Usage) -> str:
    return (
        f"{used.resident_mb:.1f} MB, {used.descriptors} descriptors, {used.threads} threads, "
        f"{used.cpu_s:.1f} s of CPU"
    )


def verdict(finding: str, is_met: bool) -> bool:
    print(f"{'ok    ' if is_met else 'MISSED'} {finding}", flush=True)
    return is_met
