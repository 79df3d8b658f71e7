"""Sleeves for the demo's tunes, drawn on a square whose side is 1."""

from collections.abc import Callable, Iterable

import numpy as np
from PIL import Image, ImageDraw, ImageFont, ImageOps

_SIDE_PX = 600
_DRAWN_PX = 2 * _SIDE_PX  # Pillow draws no smooth edges, but it reduces smoothly


class _Sleeve:
    def __init__(self, top: str, bottom: str) -> None:
        fade = Image.linear_gradient("L").resize((_DRAWN_PX, _DRAWN_PX))
        self.image = ImageOps.colorize(fade, top, bottom)
        self._draw = ImageDraw.Draw(self.image, "RGBA")

    def shape(self, points: Iterable[tuple[float, float]], colour: str) -> None:
        self._draw.polygon([(x * _DRAWN_PX, y * _DRAWN_PX) for x, y in points], colour)

    def box(self, left: float, top: float, right: float, bottom: float, colour: str) -> None:
        self.shape([(left, top), (right, top), (right, bottom), (left, bottom)], colour)

    def disc(self, x: float, y: float, radius: float, colour: str) -> None:
        corners = (x - radius, y - radius, x + radius, y + radius)
        self._draw.ellipse([each * _DRAWN_PX for each in corners], colour)

    def caption(self, text: str, colour: str) -> None:
        font, margin = ImageFont.load_default(_DRAWN_PX // 30), 0.06 * _DRAWN_PX
        self._draw.text((margin, margin), " ".join(text.upper()), colour, font)


def _sunrise(rng: np.random.Generator) -> _Sleeve:
    sleeve = _Sleeve("#f7dcae", "#e8643c")
    for radius, colour in ((0.44, "#e8643c30"), (0.35, "#e8643c50"), (0.26, "#d63f26")):
        sleeve.disc(0.5, 0.6, radius, colour)
    for left in np.arange(0, 1, 0.0625):
        sleeve.box(left, 0.66 - rng.uniform(0, 0.3) * abs(left - 0.47), left + 0.0625, 1, "#40201f")
    for foot in (0.18, 0.8):
        sleeve.shape([(0.5, 0.69), (foot, 1), (foot + 0.02, 1)], "#f7b877")
    return sleeve


def _lanterns(rng: np.random.Generator) -> _Sleeve:
    sleeve = _Sleeve("#2a1238", "#8c2350")
    for x in np.linspace(0.12, 0.88, 6):
        y, radius = rng.uniform(0.3, 0.85), rng.uniform(0.05, 0.11)
        sleeve.box(x - 0.001, 0.16, x + 0.001, y, "#ffd9a066")
        for halo, colour in ((1.9, "#ff8a5c1c"), (1.4, "#ff8a5c38"), (1, "#ffb565")):
            sleeve.disc(x, y, halo * radius, colour)
    return sleeve


def _tide(rng: np.random.Generator) -> _Sleeve:
    sleeve = _Sleeve("#f1ead8", "#bfdcd0")
    sleeve.disc(0.72, 0.3, 0.09, "#eaa95e")
    xs = np.linspace(0, 1, 120)
    for depth, colour in enumerate(("#9ccfc3", "#62b0a8", "#35908f", "#1d6b74", "#12485a")):
        ys = 0.44 + 0.11 * depth + 0.03 * np.sin(rng.uniform(5, 9) * xs + rng.uniform(0, 6))
        sleeve.shape([*zip(xs, ys, strict=True), (1, 1), (0, 1)], colour)
    return sleeve


def _moon(rng: np.random.Generator) -> _Sleeve:
    sleeve = _Sleeve("#0d1740", "#3f68c0")
    sleeve.disc(0.62, 0.38, 0.16, "#f4eeda")
    sleeve.box(0, 0.64, 1, 1, "#0b1333")
    sleeve.shape([(0.14, 0.61), (0.39, 0.605), (0.37, 0.64), (0.15, 0.64)], "#0b1333")
    sleeve.box(0.19, 0.585, 0.31, 0.62, "#0b1333")
    for y in np.arange(0.665, 0.97, 0.028):
        half, middle = rng.uniform(0.03, 0.16), rng.normal(0.62, 0.015)
        sleeve.box(middle - half, y, middle + half, y + 0.007, "#f4eedab0")
    return sleeve


_DESIGNS: tuple[tuple[Callable[[np.random.Generator], _Sleeve], str], ...] = (
    (_sunrise, "#40201f"),
    (_lanterns, "#ffd9a0"),
    (_tide, "#12485a"),
    (_moon, "#f4eeda"),
)


def draw_cover(seed: int, title: str) -> Image.Image:
    design, ink = _DESIGNS[seed % len(_DESIGNS)]
    sleeve = design(np.random.default_rng(seed))
    sleeve.caption(title, ink)
    return sleeve.image.resize((_SIDE_PX, _SIDE_PX), Image.Resampling.LANCZOS)
