"""Finding and filling hot and dead pixels."""

from dataclasses import replace

import numpy as np

from l3.cfa import CFA
from l3.errors import L3Error
from l3.raw import Raw
from l3.specs import Noise
from l3.util.arrays import Array
from l3.util.strips import bordered, in_strips

__all__ = ["fill_defects", "find_defects"]

_FILLING_NEIGHBOURS = 4
_JUDGING_NEIGHBOURS = 8
_ADJACENT = np.array([(-1, 0), (0, -1), (0, 1), (1, 0)])
_LEAST_CONTRAST = 1 / 8  # of the level
_LEAST_DEVIATIONS = 6
_LEAST_CODES = 5  # some frames' codes go in steps of 4
# A pixel at black or white is likelier a defect, so it may lie in rougher surroundings than another.
_LEAST_RANGES, _STUCK_RANGES = 3, 1.5  # how far it stands out, in ranges of its channel's neighbours
_UNREST, _STUCK_UNREST = 0.06, 0.25  # how far the pixels that touch it may stand out, as a share of that
_SPILL = 0.05  # even a perfect lens spills more of a point of light into the adjacent pixels


def find_defects(raw: Raw, noise: Noise, *, threads: int | None = None) -> Array:
    """An H×W boolean mask of the hot and dead pixels of one frame, whose `noise` has white at 1.

    A defect stands six deviations or more out from the nearest pixels of its channel, and leaves no trace in
    the pixels that touch it. A star or a glint comes through the lens, so it does leave one and is kept.

        raw = fill_defects(raw, find_defects(raw, estimate_noise(raw).noise))
    """
    defects, (height, width) = np.zeros(raw.codes.shape, bool), raw.cfa.shape
    if min(raw.codes.shape) < 4 * max(height, width, 2):
        return defects
    black = float(raw.blacks.mean())
    span = raw.white_level - black
    noise = Noise(noise.shot * span, max(noise.read * span, 0.5))  # in codes
    neighbours = _nearest_of_channel(raw.cfa)
    border = int(max(np.abs(neighbours).max() + 1, height, width))

    def search(rows: slice) -> None:
        strip = bordered(raw.codes, rows, border, raw.cfa.shape).astype(np.float32)
        strip -= black
        y, x = _suspects(strip, border, raw.cfa.shape, noise.read)

        def surroundings(y: Array, x: Array) -> Array:
            offsets = neighbours[(y + rows.start) % height, x % width]
            return np.sort(
                strip[y[:, None] + border + offsets[..., 0], x[:, None] + border + offsets[..., 1]]
            )

        def excess(y: Array, x: Array) -> Array:
            middle = surroundings(y, x)[:, _JUDGING_NEIGHBOURS // 2 - 1 : _JUDGING_NEIGHBOURS // 2 + 1]
            return np.asarray(strip[y + border, x + border] - middle.mean(axis=1))

        codes = strip[y + border, x + border]
        low, high = surroundings(y, x)[:, [1, -2]].T  # one of them may be a defect too
        stuck = (codes >= 0.99 * span) | (np.abs(codes) < noise.read)
        outlying = _stands_out(codes, low, high, noise, np.where(stuck, _STUCK_RANGES, _LEAST_RANGES))
        y, x, stuck, deviation = y[outlying], x[outlying], stuck[outlying], noise.deviation(high[outlying])
        own, *touching = (excess(y + down, x + right) for down, right in _offsets_by_distance(1))
        spill = np.median(touching[:4], axis=0) * np.sign(own)
        second, first = np.sort(np.abs(touching), axis=0)[-2:]
        unrest = np.where(stuck, second, first)  # stuck pixels may come in pairs
        allowed = np.abs(own) * np.where(stuck, _STUCK_UNREST, _UNREST) + 3 * deviation
        benefit = deviation * np.where(stuck | (own < 0), 0.5, -0.5)  # of the doubt; a faint star gets it
        alone = (spill < _SPILL * np.abs(own) + benefit) & (unrest < allowed)
        defects[y[alone] + rows.start, x[alone]] = True

    in_strips(search, defects.shape, threads)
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


def _nearest_of_channel(cfa: CFA) -> Array:
    """For each site of the tile, the (down, right) of its nearest pixels of that channel: h×w×N×2."""
    tile, offsets = cfa.indices(*cfa.shape), _offsets_by_distance(max(cfa.shape))[1:]
    nearest = [
        offsets[tile[tuple(((offsets + site) % cfa.shape).T)] == channel][:_JUDGING_NEIGHBOURS]
        for site, channel in np.ndenumerate(tile)
    ]
    return np.reshape(nearest, (*cfa.shape, _JUDGING_NEIGHBOURS, 2))


def _suspects(strip: Array, border: int, tile: tuple[int, int], read: float) -> tuple[Array, Array]:
    """A quick first look: the pixels that stand out from those a tile away, both down and across."""
    height, width = strip.shape[0] - 2 * border, strip.shape[1] - 2 * border
    own, *others = (
        strip[border + down :, border + right :][:height, :width]
        for down, right in [(0, 0), *_ADJACENT * tile]
    )
    above, left, right, below = others
    # These are the second highest and second lowest, or nearer the middle.
    high = np.minimum(np.maximum(above, left), np.maximum(right, below))
    low = np.maximum(np.minimum(above, left), np.minimum(right, below))
    margin = max(_LEAST_DEVIATIONS * read, _LEAST_CODES)
    outlying = (own > high * (1 + _LEAST_CONTRAST) + margin) | (own < low * (1 - _LEAST_CONTRAST) - margin)
    return np.divmod(np.flatnonzero(outlying), width)


def _stands_out(own: Array, low: Array, high: Array, noise: Noise, ranges: Array) -> Array:
    # The generalised Anscombe transform counts in deviations at any level.
    own, low, high = (2 * codes / (noise.deviation(codes) + noise.read) for codes in (own, low, high))
    least = np.maximum(_LEAST_DEVIATIONS, ranges * (high - low))
    return np.asarray(np.maximum(own - high, low - own) > least)
