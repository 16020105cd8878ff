"""Pictures that we draw, with what a small collection of photographs lacks.

Demosaicking fails on text, on lines thinner than a pixel, and on patterns that repeat near the tile's own
period, as on buildings and cloth. Each drawing has those, over dead leaves, in a photograph's colours.
"""

import math
import string
from collections.abc import Callable

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from l3.util.arrays import Array

SIDE = 192
_FINE = 3  # samples to a pixel's side
_CANVAS = SIDE * _FINE
_CELL = 32  # samples to a side of a lattice's cell
_VIVID_SHARE = 0.12  # of colours that are not the photograph's
_MOST_PHOTOGRAPH = 0.45  # shows through, as texture and shading

_Colour = Callable[[], tuple[int, ...]]


def drawing(rng: np.random.Generator, photograph: Array) -> Array:
    """SIDE×SIDE×3 in sRGB from 0 to 1, as the `photograph` is."""
    hues = photograph[rng.integers(SIDE, size=4), rng.integers(SIDE, size=4)] + 0.04
    hues = (hues / hues.max(1, keepdims=True)) ** rng.uniform(0.1, 1, (4, 1))

    def colour() -> tuple[int, ...]:
        hue = rng.random(3) if rng.random() < _VIVID_SHARE else rng.choice(hues) * rng.normal(1, 0.03, 3)
        return tuple(int(code) for code in (255 * hue * rng.uniform(0.08, 1)).clip(0, 255))

    canvas = Image.new("RGB", (_CANVAS, _CANVAS), colour())
    _leaves(canvas, rng, colour)
    for layer in rng.choice(len(_LAYERS), rng.integers(2, 6), p=list(_LAYERS.values())):
        list(_LAYERS)[layer](canvas, rng, colour)
    # Light adds up in a camera, and codes do in most programs that reduce a picture.
    gamma, kernel = rng.uniform(1, 2.2), rng.choice([Image.Resampling.LANCZOS, Image.Resampling.BICUBIC])
    curve = (np.arange(256, dtype=np.float32) / 255) ** np.float32(gamma)
    planes = [
        Image.fromarray(curve[np.asarray(plane)]).resize((SIDE, SIDE), kernel) for plane in canvas.split()
    ]
    picture = np.dstack(list(map(np.asarray, planes))).clip(0, 1) ** (1 / gamma)
    return np.asarray(picture + rng.uniform(0.05, _MOST_PHOTOGRAPH) * (photograph - picture), np.float32)


def _leaves(canvas: Image.Image, rng: np.random.Generator, colour: _Colour) -> None:
    """Shapes whose sizes follow a power law, as in natural pictures."""
    pen = ImageDraw.Draw(canvas)
    for _ in range(int(log_uniform(rng, 20, 600))):
        radius = min(2.5 * _FINE / (1 - rng.random()) ** 0.8, _CANVAS / 2)
        pen.polygon(_outline(rng, radius, rng.choice([3, 4, 4, 24])), colour())


def _lattice(canvas: Image.Image, rng: np.random.Generator, colour: _Colour) -> None:
    """A wall in perspective, of stripes or of cells that each hold the same few bars and panes."""
    cell = np.full((_CELL, _CELL, 3), colour(), np.float32)
    striped = rng.random() < 0.5
    for _ in range(rng.integers(1, 4)):
        rows, columns = (
            slice(start, start + rng.integers(4, 20)) for start in rng.integers(_CELL // 2, size=2)
        )
        cell[slice(None) if striped or rng.random() < 0.3 else rows, columns] = colour()
    y, x = np.ogrid[-0.5 : 0.5 : _CANVAS * 1j, -0.5 : 0.5 : _CANVAS * 1j]
    depth = (1 + rng.normal(0, 0.35) * x + rng.normal(0, 0.35) * y).clip(0.4)
    # Most of what people build is upright.
    angle = rng.integers(2) * math.pi / 2 + rng.normal(0, rng.choice([0.02, 0.15, 1]))
    period_px = log_uniform(rng, 2.4, 16)
    across, down = (
        ((x * math.cos(turn) + y * math.sin(turn)) / depth * (SIDE * _CELL / period)).astype(np.int32)
        for turn, period in (
            (angle, period_px),
            (angle + math.pi / 2 + rng.normal(0, 0.25), period_px * log_uniform(rng, 1, 4)),
        )
    )
    shades = rng.normal(1, rng.uniform(0, 0.12), (64, 1 if striped else 64, 1)).astype(np.float32)
    wall = cell[down % _CELL, across % _CELL] * shades[across // _CELL % 64, down // _CELL % shades.shape[1]]
    mask = Image.new("L", canvas.size)
    ImageDraw.Draw(mask).polygon(_outline(rng, _CANVAS * rng.uniform(0.4, 0.9), 4), 255)
    canvas.paste(Image.fromarray(wall.clip(0, 255).astype(np.uint8)), mask=mask)


def _lines(canvas: Image.Image, rng: np.random.Generator, colour: _Colour) -> None:
    """Wires, twigs or hair: they share a colour, and more or less a direction."""
    pen, ink, heading = ImageDraw.Draw(canvas), colour(), rng.uniform(0, math.pi)
    spread, bend = log_uniform(rng, 0.02, 2), rng.choice([0, 0.03, 0.2])
    for _ in range(int(log_uniform(rng, 6, 120))):
        angles = heading + rng.normal(0, spread) + rng.normal(0, bend, 24).cumsum()
        path = np.column_stack([np.cos(angles), np.sin(angles)]).cumsum(0) * log_uniform(rng, 3, 30)
        path += rng.uniform(0, _CANVAS, 2) - path[12]
        pen.line(path.ravel().tolist(), ink, round(log_uniform(rng, 1, 3 * _FINE)))


def _text(canvas: Image.Image, rng: np.random.Generator, colour: _Colour) -> None:
    size = round(log_uniform(rng, 6, 28) * _FINE)
    letters = list(string.ascii_lowercase * 2 + string.ascii_uppercase + string.digits + " " * 16)
    rows = rng.choice(letters, (rng.integers(1, 2 + _CANVAS // size // 2), 2 * _CANVAS // size))
    mask = Image.new("L", canvas.size)
    ImageDraw.Draw(mask).text(
        (0, rng.uniform(0, _CANVAS / 2)), "\n".join(map("".join, rows)), 255, ImageFont.load_default(size)
    )
    canvas.paste(colour(), mask=mask.rotate(rng.normal(0, rng.choice([1, 20])), Image.Resampling.BILINEAR))


def _outline(rng: np.random.Generator, radius: float, corners: int) -> list[float]:
    """A regular polygon anywhere on the canvas, squeezed and turned."""
    angles = (np.arange(corners) + 0.5) * 2 * math.pi / corners
    points = radius * (np.cos(angles) + 1j * rng.uniform(0.3, 1) * np.sin(angles))
    points = points * np.exp(2j * math.pi * rng.random()) + complex(*rng.uniform(0, _CANVAS, 2))
    return list(points.view(np.float64))


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


_LAYERS = {_lattice: 0.55, _lines: 0.3, _text: 0.15}  # with how often each is drawn
