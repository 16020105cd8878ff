"""Lens shading: measuring it in a flat frame, and undoing the falloff that a kernel must not see."""

import numpy as np

from l3.errors import L3Error
from l3.raw import Raw
from l3.shading import GainMap, Shading
from l3.util.arrays import Array
from l3.util.strips import in_strips

_CELLS = 48  # across the longer side, at most
_FEWEST_TILES = 6  # a side of a cell, to average the noise
_DARKEST = 0.005
_MOST_CLIPPED_SHARE = 0.01
_MOST_CURVATURE = 0.1


def shading_from_flat(flat: Raw) -> Shading:
    """The gains that make a frame of an evenly lit, plain surface as bright everywhere as in its centre.

    `flat` is an H×W frame through the same lens and aperture, out of focus and at about half of white. The
    result serves as the `shading` of any frame of that size. Its `gain()` is the H×W float32 factor on each
    pixel's signal above black. The centre keeps its colour, so a white balance for it still holds. A flat
    that is clipped, almost black or shows a scene raises `L3Error`.

        raw = dataclasses.replace(raw, shading=shading_from_flat(l3.read_raw("flat.dng")))
    """
    shape, tile = np.array(flat.codes.shape), np.array(flat.cfa.shape)
    side = max(_FEWEST_TILES, (shape // tile).max() // _CELLS)
    counts = shape // (side * tile)
    if counts.min() < 3:
        raise L3Error("the flat frame is too small to show shading. Give a whole frame.")
    corner = (shape - counts * side * tile) // 2 // tile * tile
    levels = flat.linear()[corner[0] :, corner[1] :][
        : counts[0] * side * tile[0], : counts[1] * side * tile[1]
    ]
    cells = levels.reshape(counts[0], side, tile[0], counts[1], side, tile[1])
    means = cells.mean(axis=1).mean(axis=3).transpose(1, 3, 0, 2)  # by site, then by cell
    _check_flat(levels, means)
    middle = tuple(slice((count - 1) // 2, count // 2 + 1) for count in counts)
    centres, channels = means[:, :, middle[0], middle[1]].mean(axis=(2, 3)), flat.cfa.indices(*flat.cfa.shape)
    maps = []
    for (y, x), channel in np.ndenumerate(channels):
        # One more point all round carries the slope on to the frame's edge.
        logs = np.pad(
            np.log(centres[channels == channel].mean() / means[y, x]), 1, "reflect", reflect_type="odd"
        )
        origin = (corner + np.array([y, x]) + 0.5 - (side + 1) * tile / 2) / shape
        spacing = side * tile / shape
        rows, columns = np.s_[y :: tile[0], x :: tile[1]]
        maps.append(GainMap(np.exp(logs), rows, columns, (origin[0], origin[1]), (spacing[0], spacing[1])))
    return Shading(flat.codes.shape, tuple(maps))


def _check_flat(levels: Array, means: Array) -> None:
    if np.mean(levels[::3, ::3] >= 0.99) > _MOST_CLIPPED_SHARE:
        raise L3Error("the flat frame is clipped. Expose it to about half of white.")
    if means.min() < _DARKEST:
        raise L3Error("the flat frame is almost black in places. Expose it to about half of white.")
    logs = np.log(means.mean(axis=(0, 1)))
    if max(np.quantile(np.abs(np.diff(logs, 2, axis)), 0.98) for axis in (0, 1)) > _MOST_CURVATURE:
        raise L3Error("the flat frame shows a scene. Photograph an evenly lit, plain surface out of focus.")


def shared_falloff(grids: Array, raw: Raw) -> Shading:
    """The mean over a frame's tile of a tuning's P×V×U grids, which is undone after the kernel."""
    sites = raw.cfa.indices(*raw.cfa.shape).ravel()
    gains = (grids[sites] if len(grids) == len(raw.cfa.channels) else grids).mean(axis=0)
    spacing = 1 / (gains.shape[0] - 1), 1 / (gains.shape[1] - 1)
    return Shading(raw.codes.shape, (GainMap(gains, slice(None), slice(None), (0, 0), spacing),))


def apply_gains(image: Array, shading: Shading, threads: int | None, divide: bool = False) -> None:
    """Multiply or divide H×W or H×W×O floats in place by the gains of `shading`."""

    def apply(rows: slice) -> None:
        gains = shading.gain(rows.start, rows.stop)
        for plane in np.moveaxis(np.atleast_3d(image[rows]), -1, 0):
            (np.divide if divide else np.multiply)(plane, gains, out=plane)

    in_strips(apply, image.shape, threads)
