"""The page's plots, as inline SVG. They are drawn at a phone's width, and hold no user's text."""

import io
import re
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from earmark_tools.field_test.results import Outcome, Room, Trial

# Stand-ins, which become the page's own colours so that the plots follow its dark mode.
_COLOURS = {
    "muted": "#000001",
    "line": "#000002",
    "accent": "#000003",
    "recognised": "#000004",
    "missed": "#000005",
    "wrong": "#000006",
    "ignored": "#000007",
}
_MARKERS: dict[Outcome, str] = {"recognised": "o", "missed": "v", "wrong": "X", "ignored": "s"}
_SIZE_INCHES = (4.4, 2.7)
_STYLE: Any = {"svg.fonttype": "none"}


def outcomes(trials: Sequence[Trial]) -> str:
    axes = _axes()
    for row, outcome in enumerate(_MARKERS):
        places = sorted(_places(trials, outcome))
        _dots(axes, places, row + np.resize([0, -0.2, 0.2], len(places)), outcome)
    axes.set_yticks(range(len(_MARKERS)), [outcome.capitalize() for outcome in _MARKERS])
    axes.set_ylim(len(_MARKERS) - 0.5, -0.5)
    _against_snr(axes, trials)
    return _svg(axes)


def times(trials: Sequence[Trial]) -> str:
    axes = _axes("Seconds")
    seconds = [trial.seconds or 0 for trial in trials if trial.outcome == "recognised"]
    _dots(axes, _places(trials, "recognised"), seconds, "recognised")
    axes.set_ylim(0, 1.15 * max([4, *seconds]))
    _against_snr(axes, trials)
    return _svg(axes)


def noise_floor(room: Room) -> str:
    return _spectrum(room, [band.noise_db for band in room.bands], "dBFS")


def response(room: Room) -> str:
    gains_db = [np.nan if band.response_db is None else band.response_db for band in room.bands]
    return _spectrum(room, gains_db, "dB")


def all_measured(trials: Sequence[Trial]) -> bool:
    """If not, the plots fall back on the volume."""
    return all(trial.levels for trial in trials)


def _places(trials: Sequence[Trial], outcome: Outcome | None = None) -> list[float]:
    measured = all_measured(trials)
    chosen = (trial for trial in trials if outcome in (None, trial.outcome))
    return [t.levels.snr_db if measured and t.levels else t.volume_db for t in chosen]


def _against_snr(axes: Axes, trials: Sequence[Trial]) -> None:
    axes.set_xlim(min(_places(trials)) - 3, max(_places(trials)) + 3)
    axes.set_xlabel("Signal-to-noise ratio (dB)" if all_measured(trials) else "Volume (dB)")


def _dots(axes: Axes, across: Sequence[float], up: Any, outcome: Outcome) -> None:
    colour, marker = _COLOURS[outcome], _MARKERS[outcome]
    axes.plot(across, up, linestyle="", marker=marker, color=colour, ms=7, mew=0, alpha=0.85)


def _spectrum(room: Room, levels_db: Sequence[float], unit: str) -> str:
    axes = _axes(unit)
    centres_hz = [band.centre_hz for band in room.bands]
    axes.semilogx(centres_hz, levels_db, color=_COLOURS["accent"], marker="o", ms=3.5, lw=1.8)
    axes.set_xticks([125, 250, 500, 1000, 2000, 4000], ["125", "250", "500", "1k", "2k", "4k"])
    axes.minorticks_off()
    known = [level for level in levels_db if not np.isnan(level)] or [0]
    axes.set(xlim=(88, 4600), ylim=(min(known) - 8, max(known) + 8), xlabel="Frequency (Hz)")
    return _svg(axes)


def _axes(unit: str = "") -> Axes:
    axes = Figure(figsize=_SIZE_INCHES, layout="constrained").add_subplot(facecolor="none")
    axes.spines[:].set_visible(False)
    axes.grid(color=_COLOURS["line"])
    axes.tick_params(length=0, pad=6, colors=_COLOURS["muted"])
    axes.set_xlabel("", color=_COLOURS["muted"])
    axes.set_ylabel(unit, color=_COLOURS["muted"])
    return axes


def _svg(axes: Axes) -> str:
    drawn = io.StringIO()
    with matplotlib.rc_context(_STYLE):
        axes.figure.canvas.print_figure(drawn, format="svg", facecolor="none")
    text = drawn.getvalue()
    # Before the first group come metadata, and a style rule that would apply to the whole page.
    drawing = re.sub(r'<g id="[^"]*"', "<g", text[text.index("<g ") :])
    for name, stand_in in _COLOURS.items():
        drawing = drawing.replace(stand_in, f"var(--{name})")
    width, height = (72 * inches for inches in _SIZE_INCHES)
    return f'<svg viewBox="0 0 {width:g} {height:g}" aria-hidden="true">{drawing}'
