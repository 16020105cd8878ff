"""Lens shading: the gain that each pixel needs, stored as coarse grids."""

from dataclasses import dataclass

import numpy as np

from l3.util.arrays import Array


@dataclass(frozen=True, eq=False)
class GainMap:
    """A V×U grid of gains for the pixels `mosaic[rows, columns]`, as in the GainMap opcode of DNG 1.3.

    `origin` is the place of the first point and `spacing` the distance between points, each (down, across)
    as a fraction of the whole frame. Gains are bilinear between the points and constant beyond them.
    """

    gains: Array
    rows: slice
    columns: slice
    origin: tuple[float, float]
    spacing: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Shading:
    """The gains that flatten a frame of `shape` (height, width). They multiply the signal above black."""

    shape: tuple[int, int]
    maps: tuple[GainMap, ...]

    def gain(self, start: int = 0, stop: int | None = None) -> Array:
        """The float32 gain of each pixel of `mosaic[start:stop]`."""
        height, width = self.shape
        start, stop, _ = slice(start, stop).indices(height)
        gain = np.ones((max(stop - start, 0), width), np.float32)
        for grid in self.maps:
            rows, columns = np.arange(height)[grid.rows], np.arange(width)[grid.columns]
            rows = rows[(start <= rows) & (rows < stop)]
            if rows.size and columns.size:
                down = ((rows + 0.5) / height - grid.origin[0]) / grid.spacing[0]
                across = ((columns + 0.5) / width - grid.origin[1]) / grid.spacing[1]
                first, last = down[[0, -1]].clip(0, len(grid.gains) - 1).astype(int)
                wide = _interpolated(grid.gains[first : last + 2].T, across).T
                own_rows = slice(rows[0] - start, rows[-1] - start + 1, grid.rows.step)
                gain[own_rows, grid.columns] *= _interpolated(wide, down - first)
        return gain


def _interpolated(values: Array, places: Array) -> Array:
    """The rows of `values` at fractional row numbers."""
    places = places.clip(0, len(values) - 1)
    before = places.astype(int)
    share = (places - before).astype(np.float32)[:, None]
    low, high = values[before], values[np.minimum(before + 1, len(values) - 1)]
    return np.asarray(low + share * (high - low), np.float32)
