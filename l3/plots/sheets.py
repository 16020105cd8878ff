"""Grids of small labelled pictures, and the frame on which a model shows what it does."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from l3.specs import Input, Noise
from l3.util.arrays import Array

VIEWS = ("filters", "gates", "classes")
FRAME_PX = 192


@dataclass(frozen=True)
class Sheet:
    """2-D `pictures`, row by row, on one `scale` of colours that `legend` explains.

    There is a label for each picture or, with `rows`, for each column. `ticks` names the values of an
    `ordered` scale.
    """

    title: str
    pictures: Sequence[Array]
    labels: Sequence[str]
    scale: Literal["taps", "signed", "grey", "ordered", "classes"]
    legend: str
    rows: Sequence[str] = ()
    ticks: Sequence[str] = ()


def of_taps(title: str, taps: Array, labels: Sequence[str], rows: Sequence[str] = ()) -> Sheet:
    """N × taps square filters, each over its own largest tap."""
    side = round(taps.shape[1] ** 0.5)
    scaled = taps / np.abs(taps).max(axis=1, keepdims=True).clip(1e-12)
    return Sheet(title, list(scaled.reshape(-1, side, side)), labels, "taps", "tap over the largest", rows)


def of_frame(mosaic: Array) -> Sheet:
    return Sheet("The frame", [np.sqrt(mosaic.clip(0, 1))], [""], "grey", "square root of the level")


def spread(count: int, most: int) -> list[int]:
    """Up to `most` evenly spaced numbers under `count`."""
    return [int(own) for own in np.unique(np.linspace(0, count - 1, most).round())]


def sample_codes(input: Input, noise: Noise) -> Array:
    """Grey rings of every direction and fineness, darker to the left, with a flat band under them."""
    y, x = np.mgrid[:FRAME_PX, :FRAME_PX] / FRAME_PX
    rings = 0.55 + 0.45 * np.cos(0.8 * np.pi * FRAME_PX * ((y - 0.4) ** 2 + (x - 0.5) ** 2))
    levels = np.where(y < 0.8, rings, 0.55) * 2 ** (7 * (x - 1))
    levels *= np.array(input.neutral)[input.cfa.indices(FRAME_PX, FRAME_PX)]
    levels = np.random.default_rng(0).normal(levels, noise.deviation(levels))
    return np.asarray(np.rint(input.black_level + input.span * levels).clip(0, input.white_level))


def middle(codes: Array, origin: tuple[int, int], tile: tuple[int, ...]) -> Array:
    """As much of a frame's middle as a plot can show, starting on the tile."""
    starts = (
        max(size - 2 * FRAME_PX, 0) // 2 // period * period + -start % period
        for size, start, period in zip(codes.shape, origin, tile, strict=True)
    )
    return codes[tuple(slice(start, start + 2 * FRAME_PX) for start in starts)]
