"""A picture of the beats and chords over the chromagram."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from earmark.describe.chroma import NOTES
from earmark.describe.description import Description
from earmark.describe.spectrogram import LONG_S

_ROW_S = 30.0
_MOST_ROWS = 20  # a longer recording gets longer rows
_CHARACTERS_PER_ROW = 170


def save_plot(description: Description, path: Path, *, title: str) -> None:
    """Like a score, it runs on over several rows, so that every chord can be read."""
    duration = max(description.duration, 1)
    rows = int(np.clip(np.ceil(duration / _ROW_S - 0.2), 1, _MOST_ROWS))
    row_s = duration / rows
    height = 1 + 2.3 * rows
    figure = Figure(figsize=(14, height))
    figure.subplots_adjust(0.04, 0.5 / height, 0.99, 1 - 0.75 / height, hspace=0.3)
    figure.suptitle(title, y=1 - 0.12 / height, parse_math=False)
    for row, axes in enumerate(figure.subplots(rows, squeeze=False)[:, 0]):
        _draw(axes, description, row * row_s, (row + 1) * row_s)
    axes.set_xlabel("seconds")
    figure.savefig(path, dpi=100)


def _draw(axes: Axes, description: Description, start: float, end: float) -> None:
    first = int(start / LONG_S)
    chroma = description.chromagram[first : int(end / LONG_S) + 2]
    if len(chroma):
        floor = 0.2 * description.chromagram.max() + 1e-9
        shown = (chroma / np.maximum(chroma.max(axis=1, keepdims=True), floor)).T
        extent = ((first - 0.5) * LONG_S, (first + len(chroma) - 0.5) * LONG_S, -0.5, 11.5)
        axes.imshow(shown, "magma", vmin=0, vmax=1, origin="lower", aspect="auto", extent=extent)
    beats = [beat for beat in description.beats if start <= beat <= end]
    axes.vlines(beats, -0.5, 11.5, "white", linewidth=0.6, alpha=0.6)
    for chord in description.chords:
        left, right = max(chord.start, start), min(chord.end, end)
        if left >= right:
            continue
        axes.vlines(chord.start, -0.5, 11.5, "cyan", linewidth=1.2)
        if (right - left) / (end - start) * _CHARACTERS_PER_ROW >= len(chord.symbol):
            axes.text((left + right) / 2, 11.7, chord.symbol, ha="center", va="bottom", size=9)
    axes.set(xlim=(start, end), ylim=(-0.5, 11.5))
    axes.set_yticks(range(12), NOTES, size=8)
