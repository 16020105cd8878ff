"""Finding and filling hot and dead pixels."""

from dataclasses import replace

import numpy as np

from l3.cfa import CFA
from l3.errors import L3Error
from l3.raw import Raw
from l3.runtime.camera import Camera, camera_codes, format_for, skip_bits
from l3.specs import Noise
from l3.tuning import Tuning
from l3.util.arrays import Array

__all__ = ["fill_defects", "find_defects"]

_FILLING_NEIGHBOURS = 4


def find_defects(raw: Raw, noise: Noise, *, threads: int | None = None) -> Array:
    """An H×W boolean mask of the hot and dead pixels of one frame, whose `noise` has white at 1.

    A defect stands six deviations or more out from the nearest pixels of its channel, and leaves no trace in
    the pixels that touch it. A star or a glint comes through the lens, so it does leave one and is kept.

        raw = fill_defects(raw, find_defects(raw, estimate_noise(raw).noise))
    """
    codes, defects = camera_codes(raw), np.zeros(raw.codes.shape, bool)
    if (np.array(codes.shape) >= raw.cfa.shape).all():
        plain = Raw(raw.codes, raw.cfa, raw.black_level, raw.white_level, noise=noise)
        camera = Camera(Tuning.of(plain), format_for(codes))
        camera.settings.skip = skip_bits(["highlights"])
        camera.apply()
        camera.run(codes, stop="levels", threads=threads, defects=defects)
    return defects


def fill_defects(raw: Raw, defects: Array) -> Raw:
    """A copy of a frame in which each defect is the median of the four nearest sound pixels of its channel.

    `defects` is H×W booleans, like the frame's codes, and True at a defect.

        defects = np.zeros(raw.codes.shape, bool)
        defects[120, 345] = True
        raw = fill_defects(raw, defects)
    """
    defects, (height, width) = np.asarray(defects), raw.codes.shape
    if defects.dtype != bool or defects.shape != raw.codes.shape:
        raise L3Error(
            f"the defects are {defects.dtype} of shape {defects.shape}. Give {height}×{width} booleans."
        )
    codes, (y, x) = raw.codes.copy(), np.divmod(np.flatnonzero(defects), width)
    defects = defects.copy()
    while len(y):  # a large patch fills from its rim
        found = _sound_neighbours(codes, defects, raw.cfa, y, x)
        if not (reached := ~np.isnan(found[:, 0])).any():
            place = f"row {y[0]}, column {x[0]}"
            raise L3Error(
                f"no sound pixel lies near the defect at {place}. Mark defects True and the rest False."
            )
        medians, filled = np.nanmedian(found[reached], axis=1), (y[reached], x[reached])
        codes[filled], defects[filled] = medians if codes.dtype.kind == "f" else np.rint(medians), False
        y, x = y[~reached], x[~reached]
    return replace(raw, codes=codes)


def _sound_neighbours(codes: Array, defects: Array, cfa: CFA, y: Array, x: Array) -> Array:
    """N×4: the nearest sound codes of each pixel's channel, or NaN where there are too few."""
    tile, (period_y, period_x), (height, width) = cfa.indices(*cfa.shape), cfa.shape, codes.shape
    found, counts = np.full((len(y), _FILLING_NEIGHBOURS), np.nan), np.zeros(len(y), int)
    for down, right in _offsets_by_distance(3 * max(cfa.shape)):
        if not len(lacking := np.flatnonzero(counts < _FILLING_NEIGHBOURS)):
            break
        rows, columns = y[lacking] + down, x[lacking] + right
        alike = (
            tile[rows % period_y, columns % period_x] == tile[y[lacking] % period_y, x[lacking] % period_x]
        )
        alike &= (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
        alike[alike] = ~defects[rows[alike], columns[alike]]
        found[lacking[alike], counts[lacking[alike]]] = codes[rows[alike], columns[alike]]
        counts[lacking[alike]] += 1
    return found


def _offsets_by_distance(reach: int) -> Array:
    offsets = np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach
    return np.asarray(offsets[np.square(offsets).sum(axis=1).argsort(kind="stable")])
