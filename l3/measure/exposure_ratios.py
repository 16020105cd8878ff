"""How much more light one frame of a scene took than another."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from l3.raw import Raw
from l3.table.table import SATURATED
from l3.util.arrays import Array

_SIDE_PX = 8
_LEAST_SQUARES = 4


def stated_exposures(frames: Sequence[Raw]) -> list[float] | None:
    """Time × gain × aperture area, if every file gives its time. The others count if all give them."""
    facts = [frame.exif for frame in frames]
    times, gains, stops = (
        [(own and getattr(own, name)) or 0.0 for own in facts] for name in ("exposure_s", "iso", "f_number")
    )
    if not all(times):
        return None
    exposures = np.array(times) * (gains if all(gains) else 1) / np.square(stops if all(stops) else 1)
    return [float(exposure) for exposure in exposures]


def measured_exposures(frames: Sequence[Raw]) -> list[float]:
    """From the levels of equal rank, which need no alignment. Each frame is held against the next darker."""
    ranks = [np.sort(_unclipped_means(own, own.linear()), axis=None) for own in frames]
    order = sorted(range(len(ranks)), key=lambda number: ranks[number].clip(max=1).mean())
    exposures = [1.0] * len(ranks)
    for darker, brighter in pairwise(order):
        both = int(0.9 * min(np.isfinite(ranks[number]).sum() for number in (darker, brighter)))
        low, high = (float(ranks[number][both // 4 : both].sum()) for number in (darker, brighter))
        exposures[brighter] = exposures[darker] * (high / low if min(low, high) > 0 else 1)
    return exposures


def aligned_ratio(frame: Raw, levels: Array, expected: Array, headroom: float = 1.0) -> float:
    """Of a frame's levels to those expected of it: the median of the brighter squares that neither clips.

    What is expected clips at `headroom` times the frame's own ceiling, if that is lower.
    """
    headroom = min(headroom, 1)
    own, other = _unclipped_means(frame, levels), _unclipped_means(frame, expected / headroom) * headroom
    usable = np.isfinite(own + other) & (other > 0) & (own > 0)
    if usable.sum() < _LEAST_SQUARES:
        return 1.0
    usable &= own * other >= np.median((own * other)[usable])
    return float(np.median(own[usable] / other[usable]))


def _unclipped_means(frame: Raw, levels: Array) -> Array:
    """Of squares of whole tiles; infinite where a sample is clipped."""
    down, across = (
        min(side * math.ceil(_SIDE_PX / side), size)
        for side, size in zip(frame.cfa.shape, levels.shape, strict=True)
    )
    height, width = levels.shape[0] // down * down, levels.shape[1] // across * across
    squares = levels[:height, :width].reshape(-1, down, width)
    tops = SATURATED * frame.ceilings[frame.cfa.indices(down, width)]
    sums = np.where(squares < tops, squares, np.inf).sum(1)
    return np.asarray(sums.reshape(len(sums), -1, across).sum(2) / (down * across))
