"""Levels above a kernel's white, in one render.

A kernel keeps a smooth slope of brightness. So the mosaic is dimmed smoothly around whatever lies above
white, and the image gets the same gains back. The rest of the frame keeps all of its precision.
"""

import numpy as np

from l3.cfa import CFA
from l3.shading import GainMap, Shading
from l3.util.arrays import Array
from l3.util.strips import box_sums

_CLEAR_OF_WHITE = 0.95  # a kernel takes what is nearer to white for clipped
_CELL_PX = 8


def headroom(levels: Array, cfa: CFA, ceilings: Array) -> Shading | None:
    """Smooth gains that are at least an H×W mosaic's `levels` over their ceilings, if any is over."""
    (height, width), period = levels.shape, cfa.shape[0]
    scales = (1 / ceilings).astype(np.float32)[cfa.indices(period, width)]
    rows = np.zeros((-(-height // (side := period * -(-_CELL_PX // period))), width), np.float32)
    for row in range(side):
        own = levels[row::side]
        np.maximum(rows[: len(own)], own * scales[row % period], out=rows[: len(own)])
    peaks = np.maximum.reduceat(rows, np.arange(0, width, side), axis=1)
    if peaks.max() <= 1:
        return None
    gains = np.pad(np.where(peaks > 1, peaks / _CLEAR_OF_WHITE, 1), 3, "edge")
    for _ in range(4):  # two cells each way: one for the blur, and one for the interpolation
        gains = np.maximum(np.maximum(gains[:-2], gains[1:-1]), gains[2:]).T
    spacing = side / height, side / width
    grid = GainMap(
        box_sums(gains, 1) / 9, slice(None), slice(None), (spacing[0] / 2, spacing[1] / 2), spacing
    )
    return Shading((height, width), (grid,))
