"""Colour filter arrays: a tile of named channels that repeats over the sensor."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from l3.errors import L3Error
from l3.util.arrays import Array

MAX_TILE_SIDE = 16
MAX_CHANNELS = 64


@dataclass(frozen=True)
class CFA:
    """A colour filter array, as its tile: rows of channel names from the top-left pixel.

    A tile has up to 16 pixels a side and 64 channels. `channels` gives their names in the order that every
    array of the package uses: R, G, B, and then the rest.

        CFA.parse("R G / IR B").channels  # ("R", "G", "B", "IR")
    """

    tile: tuple[tuple[str, ...], ...]

    def __post_init__(self) -> None:
        if len({len(row) for row in self.tile}) != 1 or not self.tile[0]:
            raise L3Error(f"tile {str(self)!r} has empty or unequal rows. Spell it like RG/GB.")
        if max(self.shape) > MAX_TILE_SIDE:
            size = "×".join(map(str, self.shape))
            raise L3Error(f"the tile is {size}. Use at most {MAX_TILE_SIDE} pixels a side.")
        if len(self.channels) > MAX_CHANNELS:
            raise L3Error(f"the tile has {len(self.channels)} channels. Use at most {MAX_CHANNELS}.")

    @classmethod
    def parse(cls, text: str) -> CFA:
        """Read `RG/GB`, `RGGB` (a square), or `R G / IR B` (spaces, for longer names).

        A last `/` closes the spelling of one row (`RGBW/`); a last ` /` marks long names (`IR /`).
        """
        text = text.strip()
        rows = [row.split() for row in text.removesuffix("/").replace("\n", "/").split("/")]
        if not text.endswith(" /") and all(len(row) == 1 for row in rows):
            rows = [list(row[0]) for row in rows]
        side = math.isqrt(len(rows[0]))
        if len(rows) == 1 and not text.endswith("/") and side > 1 and side * side == len(rows[0]):
            rows = [rows[0][start : start + side] for start in range(0, side * side, side)]
        return cls(tuple(map(tuple, rows)))

    def __str__(self) -> str:
        short = all(len(name) == 1 for row in self.tile for name in row)
        inside, between = ("", "/") if short else (" ", " / ")
        text = between.join(inside.join(row) for row in self.tile)
        width = len(self.tile[0])
        reads_as_square = len(self.tile) == 1 and width > 1 and math.isqrt(width) ** 2 == width
        return text + between.rstrip() if reads_as_square or (width == 1 and not short) else text

    @property
    def shape(self) -> tuple[int, int]:
        """The tile's height and width."""
        return len(self.tile), len(self.tile[0])

    @cached_property
    def channels(self) -> tuple[str, ...]:
        """Channel names in an order that no shift changes: R, G, B, then the rest, IR2 before IR10."""
        names = {name for row in self.tile for name in row}
        primaries = [name for name in "RGB" if name in names]
        return (*primaries, *sorted(names.difference(primaries), key=lambda name: (len(name), name)))

    def indices(self, height: int, width: int, origin: tuple[int, int] = (0, 0)) -> Array:
        """The channel number of each pixel of a frame whose first pixel is at `origin` in the tile."""
        tile = np.array([[self.channels.index(name) for name in row] for row in self.tile], np.uint8)
        rows = (np.arange(height) + origin[0]) % self.shape[0]
        columns = (np.arange(width) + origin[1]) % self.shape[1]
        return tile[np.ix_(rows, columns)]

    def sample(self, planes: Array) -> Array:
        """Keep one channel a pixel: ...×H×W×C, in the order of `channels`, to ...×H×W."""
        mosaic = np.empty(planes.shape[:-1], planes.dtype)
        height, width = self.shape
        for (y, x), channel in np.ndenumerate(self.indices(height, width)):
            mosaic[..., y::height, x::width] = planes[..., y::height, x::width, channel]
        return mosaic

    def shifted(self, origin: tuple[int, int]) -> CFA:
        """The tile of a crop that starts at `origin` (row, column)."""
        return CFA(tuple(tuple(self.channels[c] for c in row) for row in self.indices(*self.shape, origin)))

    def origin_of(self, other: CFA) -> tuple[int, int] | None:
        """Where `other` starts in this tile, or None if it is no shift of it."""
        if other.channels != self.channels:
            return None
        height, width = map(math.lcm, self.shape, other.shape)
        wanted = other.indices(height, width)
        for y, x in np.ndindex(self.shape):
            if np.array_equal(self.indices(height, width, (y, x)), wanted):
                return y, x
        return None

    def pad(
        self, mosaic: Array, rows: tuple[int, int], columns: tuple[int, int], *, mirror: bool = False
    ) -> Array:
        """Extend a frame by (before, after) pixels, each a copy from whole tile periods inside."""
        for axis, (before, after), period in zip((0, 1), (rows, columns), self.shape, strict=True):
            size = mosaic.shape[axis]
            mosaic = mosaic.take(inward(np.arange(-before, size + after), size, period, mirror), axis)
        return mosaic


def inward(places: Array, size: int, period: int, mirror: bool = False) -> Array:
    """Move the places outside 0..size-1 inside by whole periods: to the nearest, or past the mirror image."""
    beyond = np.where(places < 0, -places, places - size + 1)
    mirrored = beyond + -2 * beyond % period
    within = np.where(mirror & (mirrored < size), mirrored, -beyond % period)
    return np.where(places < 0, within, np.where(places < size, places, size - 1 - within))
