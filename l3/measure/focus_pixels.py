"""Finding the lattice of phase-detection pixels, which are too slight to stand out one by one."""

import math

import numpy as np

from l3.raw import Raw
from l3.util.arrays import Array

_PERIODS = 8, 12, 16, 24, 32, 48, 64
_SIDE = 768  # of the middle part that is searched
_FEWEST_REPEATS = 24
_LEAST_CONTRAST = 0.06  # of (own − neighbours) / (own + neighbours), which is a gain of 1.13
_LEAST_STANDARD_ERRORS = 8
_MOST_SHARE = 1 / 16
_SPILL = 0.3  # the share of a scene's detail that the pixels around it show, at least


def find_focus_pixels(raw: Raw) -> Array | None:
    """An H×W mask of the pixels that, period after period, see more or less than their channel; or None."""
    (height, width), (down, across) = raw.codes.shape, raw.cfa.shape
    top, left = (max(0, size - _SIDE) // 2 // step * step for size, step in ((height, down), (width, across)))
    part = raw.codes[top : top + _SIDE, left : left + _SIDE].astype(np.float32) - np.float32(
        raw.blacks.mean()
    )
    if min(part.shape) < 4 * _PERIODS[0] + 2 * max(down, across):
        return None
    own = part[down:-down, across:-across].clip(0)
    one, two = part[: -2 * down, across:-across], part[2 * down :, across:-across]
    three, four = part[down:-down, : -2 * across], part[down:-down, 2 * across :]
    medians = np.minimum(np.maximum(one, two), np.maximum(three, four))
    medians += np.maximum(np.minimum(one, two), np.minimum(three, four))
    medians = medians.clip(0) / 2
    contrasts = (own - medians) / (own + medians + 1)
    # A multiple of the true period shows the same pixels, and a divisor shows them fainter among others.
    strength, best = 0.0, None
    for period in _PERIODS:
        found, sites = _lattice(contrasts, (math.lcm(period, down), math.lcm(period, across)), raw.cfa.shape)
        if found > 1.3 * strength:
            strength, best = found, sites
    if best is None:
        return None
    best = np.roll(best, (top + down, left + across), (0, 1))
    return np.tile(best, (-(-height // len(best)), -(-width // best.shape[1])))[:height, :width]


def _lattice(contrasts: Array, period: tuple[int, int], tile: tuple[int, int]) -> tuple[float, Array]:
    """The mean contrast of the sites of this period that stand out alone, or 0; and those sites."""
    rows, columns = contrasts.shape[0] // period[0], contrasts.shape[1] // period[1]
    if rows * columns < _FEWEST_REPEATS:
        return 0.0, np.zeros(period, bool)
    folded = contrasts[: rows * period[0], : columns * period[1]].reshape(rows, period[0], columns, period[1])
    means = folded.sum(axis=0).sum(axis=1) / (rows * columns)
    sizes = np.abs(means - np.median(means))  # texture lowers them all
    for step in (-1, 1):  # a site makes those that are compared with it stand out the other way
        for axis in (0, 1):
            sizes[sizes < 0.6 * np.roll(sizes, step * tile[axis], axis)] = 0
    sites = sizes > max(_LEAST_CONTRAST, 0.4 * sizes.max())
    if not 0 < sites.mean() <= _MOST_SHARE:
        return 0.0, sites
    repeats = folded.transpose(1, 3, 0, 2)[sites].reshape(-1, rows * columns)
    steady = sizes[sites] > _LEAST_STANDARD_ERRORS * repeats.std(axis=1) / math.sqrt(rows * columns)
    around = np.sort([np.roll(sizes, (y - 1, x - 1), (0, 1))[sites] for y, x in np.ndindex(3, 3)], axis=0)
    alone = around[-3] < _SPILL * sizes[sites]  # but for itself, and for one that shares its lens
    return float(sizes[sites].mean()) * bool(steady.all() and alone.all()), sites
