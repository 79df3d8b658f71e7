"""The counts, the verdict, and advice. Each piece of advice names the figure that set it off."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Literal, Self

from earmark_tools.field_test.results import Results, Trial

Grade = Literal["good", "fair", "poor", "none"]

_DEAD_DB = -90
_FAINT_DB = -50
_COMFORTABLE_SNR_DB = 10
_HOLE_DB = -20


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


@dataclass(frozen=True)
class Advice:
    code: str
    heading: str
    text: str


def advise(results: Results) -> list[Advice]:
    """The most urgent first."""
    if not results.trials:
        return []
    loudest = next(iter(by_volume(results.trials).values()))
    found = [*_input(results, loudest), *_database(results), *_answers(results), *_room(results)]
    if not any(advice.code in ("no-input", "inaudible", "too-far") for advice in found):
        found += _limit(results)
    if found:
        return found
    if Tally.of(results.trials).missed:
        text = "Try the microphone nearer the loudspeaker, and run the test again."
        return [Advice("misses", "Some excerpts were missed", text)]
    return [Advice("none", "Nothing to mend", "Every excerpt was recognised, at every volume.")]


def _input(results: Results, loudest: list[Trial]) -> Iterator[Advice]:
    if clipped := sum(trial.levels.clipping for trial in results.trials if trial.levels):
        text = f"It clipped in {counted(clipped, 'trial')}. Lower the microphone's gain."
        yield Advice("clipping", "The input clips", text)
    level_db = middle(trial.levels.music_db for trial in loudest if trial.levels)
    tally = Tally.of(loudest)
    if level_db is None or tally.median_snr_db is None:
        return
    if level_db < _DEAD_DB and not tally.recognised:
        text = "It gave only silence. Check that it is the right input, and that it is not muted."
        yield Advice("no-input", "The microphone hears nothing", text)
        return
    if level_db < _FAINT_DB:
        text = (
            f"The loudest music arrived at {level_db:.0f} dBFS. Raise the microphone's gain by "
            f"about {-30 - level_db:.0f} dB, with alsamixer on a Pi."
        )
        yield Advice("low-gain", "The gain is too low", text)
    if tally.median_snr_db < -3 and not tally.recognised:
        text = "The input was no louder while it played. Check --speaker, and its volume."
        yield Advice("inaudible", "The music does not reach the microphone", text)
    elif tally.median_snr_db < _COMFORTABLE_SNR_DB:
        text = (
            f"At the loudest volume, the signal-to-noise ratio was {tally.median_snr_db:.0f} dB. "
            "Move the microphone towards the loudspeaker, and away from fans and talk: "
            "half the distance gains up to 6 dB."
        )
        yield Advice("too-far", "The microphone is too far away", text)


def _database(results: Results) -> Iterator[Advice]:
    if results.device_database not in (None, results.database):
        text = "It may not know the music that was played. Deploy this one, and test again."
        yield Advice("other-database", "The device has another database", text)


def _answers(results: Results) -> Iterator[Advice]:
    if wrong := Tally.of(results.trials).wrong:
        text = (
            f"That happened in {counted(wrong, 'trial')}. Check that no other music was playing, "
            "and that the two tracks are not one recording. Then set the sensitivity to low."
        )
        yield Advice("wrong", "A wrong track was named", text)
    clear = [t for t in results.trials if t.levels and t.levels.snr_db >= _COMFORTABLE_SNR_DB]
    if missed := Tally.of(clear).missed:
        text = (
            f"Noise does not explain {missed} of the misses. Turn off any noise suppression on the "
            "input, and export again if the files have changed. Held notes and short tracks are "
            "the hardest to place."
        )
        yield Advice("clear-misses", "Clearly audible music was missed", text)


def _room(results: Results) -> Iterator[Advice]:
    bands = results.room.bands if results.room else []
    holes = [b.centre_hz for b in bands if b.centre_hz >= 250 and (b.response_db or 0) < _HOLE_DB]
    if len(holes) > 1:
        text = (
            f"The bands at {', '.join(map(str, holes))} Hz arrive more than {-_HOLE_DB} dB down. "
            "Uncover the microphone, point it at the loudspeaker, or try another loudspeaker."
        )
        yield Advice("narrow", "Part of the sound is missing", text)


def _limit(results: Results) -> Iterator[Advice]:
    heard = [(t.levels.snr_db, t.outcome) for t in results.trials if t.levels and t.track]
    drowned = [snr for snr, outcome in heard if outcome == "missed" and snr < _COMFORTABLE_SNR_DB]
    if drowned:
        text = (
            f"Noise hid {counted(len(drowned), 'excerpt')}, at signal-to-noise ratios of "
            f"{round(max(drowned))} dB and below. If you listen that quietly, move the microphone "
            "towards the loudspeaker."
        )
        yield Advice("quiet-limit", "Quiet music gets lost", text)
