"""Counts, and the verdict."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Literal, Self

from earmark_tools.field_test.results import Results, Trial

Grade = Literal["good", "fair", "poor", "none"]


@dataclass(frozen=True)
class Tally:
    known: int  # excerpts from the library
    unknown: int
    recognised: int
    missed: int
    wrong: int  # among the known and the unknown
    ignored: int
    median_seconds: float | None
    median_snr_db: float | None

    @classmethod
    def of(cls, trials: Sequence[Trial]) -> Self:
        outcomes = Counter(trial.outcome for trial in trials)
        known = sum(trial.track is not None for trial in trials)
        return cls(
            known=known,
            unknown=len(trials) - known,
            recognised=outcomes["recognised"],
            missed=outcomes["missed"],
            wrong=outcomes["wrong"],
            ignored=outcomes["ignored"],
            median_seconds=middle(t.seconds for t in trials if t.seconds is not None),
            median_snr_db=middle(t.levels.snr_db for t in trials if t.levels),
        )


def by_volume(trials: Sequence[Trial]) -> dict[float, list[Trial]]:
    """Loudest first."""
    volumes_db = sorted({trial.volume_db for trial in trials}, reverse=True)
    return {volume: [t for t in trials if t.volume_db == volume] for volume in volumes_db}


def grade(results: Results) -> Grade:
    """The quiet volumes are there to find the limit, so only the louder half counts for recall."""
    if not results.trials:
        return "none"
    volumes = list(by_volume(results.trials).values())
    louder = Tally.of([trial for trials in volumes[: (len(volumes) + 1) // 2] for trial in trials])
    if Tally.of(results.trials).wrong or louder.recognised < 0.5 * louder.known:
        return "poor"
    return "good" if louder.recognised >= 0.9 * louder.known else "fair"


def verdict(results: Results) -> str:
    if not results.trials:
        return "The test stopped before the first excerpt had ended."
    tally = Tally.of(results.trials)
    place = "in the simulated room" if results.simulated else "here"
    opening = {
        "good": f"Earmark works well {place}",
        "fair": f"Earmark works {place}, with gaps",
        "poor": f"Earmark is not reliable {place}",
    }[grade(results)]
    speed = "" if tally.median_seconds is None else f", typically in {tally.median_seconds:.1f} s"
    errors = f"named a wrong track in {counted(tally.wrong, 'trial')}"
    return (
        f"{opening}: it recognised {tally.recognised} of {counted(tally.known, 'excerpt')}{speed}, "
        f"and {errors if tally.wrong else 'never named a wrong track'}."
    )


def middle(values: Iterable[float]) -> float | None:
    listed = list(values)
    return round(median(listed), 1) if listed else None


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" + ("" if number == 1 else "s")
