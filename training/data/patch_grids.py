"""Grids of even, four-sided patches in a picture of any channels. Their colours play no part."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from skimage.measure import block_reduce
from skimage.transform import AffineTransform, ProjectiveTransform

from l3.util.arrays import Array

_LONGEST_SIDE_PX, _SHORTEST_SIDE_PX = 2400, 48  # of the sizes at which the picture is searched
_EVEN_STEPS = np.geomspace(0.005, 0.25, 9)  # changes of log level a pixel that may count as even
_DARK_SHARE = 0.03  # of the mean level; under it, noise would hide what is even
_AREAS_PX = 9, 6400  # a larger patch is found at a smaller size
_LEAST_SOLIDITY, _MOST_ELONGATION = 0.9, 3
_NEIGHBOURS = 160  # each patch is found many times over
_MOST_STRAY = 0.17  # of the pitch, from a patch's centre to its place in the grid
_FEWEST_PATCHES = 6


class Patches(NamedTuple):
    """N regions: the (x, y) of their `centres`, and the 2×2 matrices that take a unit square to each."""

    centres: Array
    shapes: Array


class Grid(NamedTuple):
    """The (column, row) of the `cells` that hold a patch, and the map from those to the picture's (x, y)."""

    cells: Array
    to_picture: ProjectiveTransform


def find_grids(levels: Array) -> list[Grid]:
    """The grids in H×W×C linear levels, from the one with the most patches."""
    found = Patches(*map(np.concatenate, zip(*_even_patches(levels), strict=True)))
    if len(found.centres) < _FEWEST_PATCHES:
        return []
    tree, sides = KDTree(found.centres), np.sqrt(np.linalg.det(found.shapes))
    taken, grids = np.zeros(len(sides), bool), []
    for seed in np.argsort(-sides):
        steps = None if taken[seed] else _steps(found, tree, seed)
        if steps is not None:
            alike = np.flatnonzero(np.abs(np.log(sides / sides[seed])) < np.log(1.7))
            grid, members = _grow(found.centres[alike], found.centres[seed], steps)
            if len(grid.cells) >= _FEWEST_PATCHES:
                grids.append(grid)
                taken[alike[members]] = True
    return sorted(grids, key=lambda grid: -len(grid.cells))


def _even_patches(levels: Array) -> Iterator[Patches]:
    """Solid, even regions at each size of the picture and by each measure of evenness."""
    yield Patches(np.empty((0, 2)), np.empty((0, 2, 2)))
    reduction = 1
    while min(levels.shape[:2]) >= _SHORTEST_SIDE_PX:
        if max(levels.shape[:2]) <= _LONGEST_SIDE_PX:
            logs = np.log(levels.clip(0) + _DARK_SHARE * np.abs(levels).mean() + 1e-12)
            slopes = np.gradient(ndimage.gaussian_filter(logs, 0.7, axes=(0, 1)), axis=(0, 1))
            change = np.sqrt((slopes[0] ** 2 + slopes[1] ** 2).mean(axis=2))
            for step in _EVEN_STEPS:
                centres, shapes = _solid_regions(change < step)
                yield Patches(centres * reduction, shapes * reduction)
        height, width = (side // 2 * 2 for side in levels.shape[:2])
        levels, reduction = block_reduce(levels[:height, :width], (2, 2, 1), np.mean), 2 * reduction


def _solid_regions(mask: Array) -> Patches:
    """The regions whose area is that of a parallelogram with their second moments. No ragged one's is."""
    labels = ndimage.label(mask)[0]
    areas = np.bincount(labels.ravel())
    sized = (areas >= _AREAS_PX[0]) & (areas <= _AREAS_PX[1])
    sized[0] = False
    y, x = np.nonzero(sized[labels])
    owners, areas = (np.cumsum(sized) - 1)[labels[y, x]], areas[sized]
    mx, my, xx, xy, yy = (
        np.bincount(owners, each, len(areas)) / areas for each in (x, y, x * x, x * y, y * y)
    )
    moments = np.stack([xx - mx * mx, xy - mx * my, xy - mx * my, yy - my * my], 1).reshape(-1, 2, 2)
    squares, axes = np.linalg.eigh(12 * moments + np.eye(2))
    sides = np.sqrt(squares)
    kept = (areas > _LEAST_SOLIDITY * sides.prod(axis=1)) & (sides[:, 1] < _MOST_ELONGATION * sides[:, 0])
    return Patches(np.column_stack([mx, my])[kept] + 0.5, (axes * sides[:, None] @ axes.mT)[kept])


def _steps(found: Patches, tree: KDTree, seed: int) -> Array | None:
    """The 2×2 steps to a patch's two nearest neighbours that lie at a right angle, judged by its shape."""
    near = tree.query(found.centres[seed], min(_NEIGHBOURS, len(found.centres)))[1]
    near = near[np.abs(np.log(np.linalg.det(found.shapes[near]) / np.linalg.det(found.shapes[seed]))) < 0.7]
    steps = found.centres[near] - found.centres[seed]
    squared = steps @ np.linalg.inv(found.shapes[seed])
    lengths = np.linalg.norm(squared, axis=1)
    order = [number for number in np.argsort(lengths) if 1 < lengths[number] < 3]
    for other in order[1:]:
        first = order[0]
        cosine = squared[first] @ squared[other] / (lengths[first] * lengths[other])
        if abs(cosine) < 0.3 and lengths[other] < 1.3 * lengths[first]:
            return np.asarray(steps[[first, other]])
    return None


def _grow(centres: Array, origin: Array, steps: Array) -> tuple[Grid, Array]:
    """Take in the patches that lie on the grid beside those in it, and fit it again, until none is new."""
    to_picture: ProjectiveTransform = AffineTransform(np.r_[np.c_[steps.T, origin], [[0, 0, 1]]])
    cells = np.zeros((1, 2))
    while True:
        places = to_picture.inverse(centres)
        nearest = np.rint(places)
        members = np.abs(places - nearest).max(axis=1) < _MOST_STRAY
        members[members] = KDTree(cells).query(nearest[members], p=np.inf)[0] <= 1
        grown = np.unique(nearest[members], axis=0)
        if len(grown) <= len(cells):
            return Grid(cells.astype(int), to_picture), members
        cells = grown
        # Perspective is known only from three patches or more each way.
        kind = (
            ProjectiveTransform if len(cells) >= 8 and np.ptp(cells, axis=0).min() >= 2 else AffineTransform
        )
        to_picture = kind.from_estimate(nearest[members], centres[members]) or to_picture
