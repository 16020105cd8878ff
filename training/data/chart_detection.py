"""Where a ColorChecker lies in a raw frame, and what its patches read."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage, optimize
from skimage.transform import ProjectiveTransform

from l3.colour import encode_srgb, srgb_matrix
from l3.raw import Raw
from l3.specs import Output
from l3.training.data.frame_statistics import CLIPPED, channel_means, tiles_of
from l3.training.data.patch_grids import Grid, find_grids
from l3.util.arrays import Array

ROWS, COLUMNS = 4, 6
SAMPLED_SHARE = 0.45  # of a patch's pitch: far enough from its edges for a bent or loosely placed grid
_SAMPLES = 24  # along a patch's side
_LEAST_INSIDE, _MOST_CLIPPED = 0.25, 0.1  # of a patch's samples
_GRIDS, _PLACINGS = 3, 4  # how many are tried
_MOST_PATCHES = 60
_PATCH_SHARE, _MOST_MOVE = 0.8, 0.4  # of the pitch: a patch's side, and how far a corner may be corrected


@dataclass(frozen=True)
class Planes:
    """A frame with one pixel for each tile."""

    levels: Array  # rows × columns × C, with black at 0 and white at 1
    clipped: Array  # rows × columns
    tile_px: Array  # the tile's width and height
    channels: tuple[str, ...]
    pixel_aspect: float

    @classmethod
    def of(cls, raw: Raw) -> Self:
        linear = raw.linear()
        clipped = tiles_of(linear, raw).max(axis=2) >= CLIPPED
        if raw.shading:
            linear *= raw.shading.gain()
        levels = channel_means(tiles_of(linear, raw), raw)
        return cls(levels, clipped, np.array(raw.cfa.shape[::-1]), raw.cfa.channels, raw.pixel_aspect)

    def preview(self) -> Array:
        """Rows × columns × 3 sRGB codes, in false colour unless there are R, G and B."""
        means = self.levels.mean(axis=(0, 1), dtype=np.float64)
        picture = self.levels @ srgb_matrix(Output("camera", self.channels, tuple(means))).T.astype(
            np.float32
        )
        picture /= max(np.quantile(picture[::4, ::4], 0.98), 1e-6)
        return np.asarray(encode_srgb(picture.clip(0, 1)) * 255 + 0.5, np.uint8)

    def read_patches(self, corners_px: Array) -> tuple[Array, list[str]]:
        """Each patch's channels (24×C), and why it cannot be used: "outside", "clipped", or "" if it can."""
        places = patch_points(corners_px, _lattice(SAMPLED_SHARE, _SAMPLES))
        x, y = np.moveaxis(np.floor(places / self.tile_px), -1, 0)
        inside = (x >= 0) & (x < self.clipped.shape[1]) & (y >= 0) & (y < len(self.clipped))
        patches, faults = np.zeros((ROWS * COLUMNS, len(self.channels))), []
        for patch, rows, columns, own in zip(patches, y, x, inside, strict=True):
            tiles = rows[own].astype(int), columns[own].astype(int)
            if own.mean() < _LEAST_INSIDE:
                faults.append("outside")
                continue
            faults.append("clipped" * bool(self.clipped[tiles].mean() > _MOST_CLIPPED))
            # The mean of the middle half is blind to dust and glints, and finer than a median of codes.
            ranked, quarter = np.sort(self.levels[tiles], axis=0), own.sum() // 4
            patch[:] = ranked[quarter:-quarter].mean(axis=0)
        return patches, faults


def refined(planes: Planes, corners_px: Array) -> Array:
    """Nearby corners for which every patch is most even. A detector's are off by up to a third of a patch."""
    pitch_px = np.linalg.norm(corners_px - np.roll(corners_px, 1, axis=0), axis=1).sum() / (
        2 * (ROWS + COLUMNS)
    )
    grey = np.sqrt(planes.levels.mean(axis=2).clip(0))
    grey = ndimage.uniform_filter(grey, np.maximum(pitch_px / planes.tile_px[::-1] // 8, 1).astype(int) | 1)

    def unevenness(moves: Array) -> float:
        places = patch_points(corners_px + pitch_px * moves.reshape(4, 2), _lattice(_PATCH_SHARE, 7))
        samples = ndimage.map_coordinates(
            grey, (places / planes.tile_px - 0.5).T[::-1], order=1, mode="nearest"
        )
        return float(samples.std(axis=0).mean() / (samples.mean() + 1e-9) + 0.02 * moves @ moves)

    bounds = [(-_MOST_MOVE, _MOST_MOVE)] * 8
    moves = optimize.minimize(unevenness, np.zeros(8), bounds=bounds, options={"maxiter": 15, "eps": 0.003}).x
    return np.asarray(corners_px + pitch_px * moves.reshape(4, 2))


def patch_points(corners_px: Array, offsets: Array) -> Array:
    """The (x, y) of N `offsets` from each patch's centre, in units of the pitch: 24×N×2.

    The corners are those of the grid, from dark skin by way of bluish green and black to white.
    """
    grid = np.array([(0, 0), (COLUMNS, 0), (COLUMNS, ROWS), (0, ROWS)])
    centres = np.indices((ROWS, COLUMNS)).reshape(2, -1).T[:, ::-1] + 0.5
    to_frame = ProjectiveTransform.from_estimate(grid, corners_px)
    return np.asarray(to_frame((centres[:, None] + offsets).reshape(-1, 2)).reshape(len(centres), -1, 2))


def is_convex(corners_px: Array) -> bool:
    """Whether four corners go round a quadrilateral that a flat chart could show as."""
    (x, y), (next_x, next_y) = (
        (np.roll(corners_px, -n - 1, 0) - np.roll(corners_px, -n, 0)).T for n in (0, 1)
    )
    turns = x * next_y - y * next_x
    return bool(np.isfinite(turns).all() and (turns.min() > 0 or turns.max() < 0))


def candidates(planes: Planes) -> Iterator[Array]:
    """The corners (4×2, x and y in pixels of the frame) of grids that may be a chart, the likeliest first."""
    grids = find_grids(planes.levels)
    if grids and len(grids[0].cells) > _MOST_PATCHES:  # a larger chart, of which some part would half fit
        return
    for grid in grids[:_GRIDS]:
        for corners in _placings(grid, planes.clipped.shape[::-1])[:_PLACINGS]:
            if is_convex(corners):
                yield corners * planes.tile_px


def _placings(grid: Grid, size: tuple[int, ...]) -> list[Array]:
    """Each way to lay a chart on a grid, from the one with most patches found and fewest missed in view."""
    found, scored = set(map(tuple, grid.cells.tolist())), []
    for extent in np.array([(COLUMNS, ROWS), (ROWS, COLUMNS)]):
        first = grid.cells.min(axis=0) - extent + 1
        for start in first + np.argwhere(np.ones(grid.cells.max(axis=0) - first + 1)):
            cells = start + np.argwhere(np.ones(extent))
            centres = grid.to_picture(cells)
            seen = np.array([tuple(cell) in found for cell in cells.tolist()])
            missed = ~seen & ((centres >= 0) & (centres < size)).all(axis=1)
            corners = grid.to_picture(start - 0.5 + extent * np.array([(0, 0), (1, 0), (1, 1), (0, 1)]))
            scored.append((seen.sum() - missed.sum() / 4, corners))
    return [corners for _, corners in sorted(scored, key=lambda pair: -pair[0])]


def _lattice(side: float, count: int) -> Array:
    """The (x, y) of count×count points over a square about 0."""
    steps = np.linspace(-side / 2, side / 2, count)
    return np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
