"""Estimates for the samples that the sensor clipped, from the channels that it did not.

A surface that brightens gradually into clipping shows its colour on the way, and keeps that colour. Where
there is no such clue, or the unclipped channels contradict it, the surface is taken to be as near to neutral
as the samples allow. Where every channel is clipped it is white.
"""

import itertools
import math

import numpy as np

from l3.cfa import CFA
from l3.util.arrays import Array
from l3.util.strips import bordered, box_sums, in_strips

MOST_HEADROOM = 8  # in multiples of white
_CELLS = 200  # across the shorter side, at most
_NEARLY_CLIPPED = 0.6, 0.9  # the levels over which a cell becomes a clue
_WHITENING = 0.45, 0.8  # the levels of the last unclipped channel over which colour fades
_CONTRADICTION = 0.15  # in the logarithm of a channel
_DARKEST = 1e-3


def recover_highlights(levels: Array, clipped: Array, cfa: CFA, neutral: Array, threads: int | None) -> None:
    """Raise the `clipped` samples of an H×W mosaic in place. `neutral` is each channel's level on white."""
    cell = np.multiply(
        cfa.shape, max(math.ceil(8 / max(cfa.shape)), min(levels.shape) // _CELLS // cfa.shape[0])
    )
    if (levels.shape < 2 * cell).any() or not clipped.any():
        return
    neutral = neutral.astype(np.float32)[:, None]
    tints = _tints(levels, clipped, cfa, neutral[:, 0], cell)
    reach, width = _reach(cfa), levels.shape[1]
    sites = cfa.indices(cfa.shape[0], width + 2 * reach, (-reach, -reach))
    masks = sites == np.arange(len(neutral))[:, None, None]

    def estimate(rows: slice) -> tuple[Array, Array]:
        places = np.flatnonzero(clipped[rows])
        if not len(places):
            return places, np.empty(0, np.float32)
        members = masks[:, np.arange(rows.start, rows.stop + 2 * reach) % cfa.shape[0]]

        def sums(planes: Array) -> Array:
            return box_sums(planes, reach).reshape(len(planes), -1).take(places, axis=1)

        means = sums(bordered(levels, rows, reach, cfa.shape) * members) / sums(members.astype(np.uint16))
        lost = sums(bordered(clipped, rows, reach, cfa.shape) & members)
        y, x = np.divmod(places + rows.start * width, width)
        tint = tints[
            :, np.minimum(y // cell[0], tints.shape[1] - 1), np.minimum(x // cell[1], tints.shape[2] - 1)
        ]
        own = sites[(y + reach) % cfa.shape[0], x + reach]
        balanced = np.exp(_completed(means, lost, neutral, tint)[own, np.arange(len(own))])
        return places + rows.start * width, np.minimum(balanced, MOST_HEADROOM) * neutral[own, 0]

    for places, estimates in in_strips(estimate, levels.shape, threads):
        levels.put(places, np.maximum(levels.take(places), estimates))


def _completed(means: Array, lost: Array, neutral: Array, tint: Array) -> Array:
    """The logarithms of the C×N balanced channels of a surface whose `lost` channels are at least `means`."""
    logs, kept = np.log(np.maximum(means, _DARKEST) / neutral), ~lost
    counts = kept.sum(axis=0, dtype=np.float32)
    misfit = logs - tint
    misfit -= (misfit * kept).sum(axis=0) / np.maximum(counts, 1)
    misfit = np.maximum(misfit, -misfit * kept).max(axis=0)
    # One channel cannot contradict a colour, but its nearing the clip suggests a cloud or a lamp.
    doubt = np.where(counts > 1, 0, _ramp(means.min(axis=0), _WHITENING))
    tint = tint * (np.exp(-np.square(misfit / _CONTRADICTION)) * (1 - doubt))
    logs -= tint
    brightness = np.where(counts > 0, (logs * kept).sum(axis=0) / np.maximum(counts, 1), logs.max(axis=0))
    for _ in range(2):  # a clipped channel counts too, where it is above what the others suggest
        telling = kept | (logs >= brightness - 1e-6)
        brightness = (logs * telling).sum(axis=0) / telling.sum(axis=0, dtype=np.float32)
    return np.asarray(brightness + tint)


def _tints(levels: Array, clipped: Array, cfa: CFA, neutral: Array, cell: Array) -> Array:
    """C×rows×columns: the log colour of the nearest cells that are about to clip, or 0 without any."""
    (rows, columns), (height, width) = levels.shape // cell, cfa.shape

    def site_means(mosaic: Array) -> Array:
        down = mosaic[: rows * cell[0], : columns * cell[1]].reshape(rows, -1, height, columns * cell[1])
        sums = down.sum(axis=1, dtype=np.float32).reshape(rows, height, columns, -1, width)
        return np.asarray(
            np.einsum("ryctx->yxrc", sums).reshape(-1, rows, columns) * height * width / cell.prod()
        )

    channels, sites = cfa.indices(height, width).ravel(), site_means(levels)
    means = np.array([sites[channels == channel].mean(axis=0) for channel in range(len(neutral))], np.float32)
    blown = site_means(clipped).any(axis=0)
    weights = _ramp(means.max(axis=0), _NEARLY_CLIPPED) * (box_sums(np.pad(blown, 2), 2) & ~blown)
    logs = np.log(np.maximum(means, _DARKEST) / neutral[:, None, None])
    return _spread(np.concatenate([(logs - logs.mean(axis=0)) * weights, weights[None]]))


def _spread(sums: Array) -> Array:
    """Fill a grid from weighted sums and, last, their weights: pull and push (Gortler and others, 1996)."""
    count, rows, columns = sums.shape
    coarse = np.zeros((count - 1, 1, 1), np.float32)
    if rows * columns > 1:
        even = np.pad(sums, ((0, 0), (0, rows % 2), (0, columns % 2)))
        coarse = _spread(even.reshape(count, -1, 2, even.shape[2] // 2, 2).sum(axis=(2, 4)))
    filled = (sums[:-1] + coarse.repeat(2, 1).repeat(2, 2)[:, :rows, :columns] / 2) / (sums[-1] + 1 / 2)
    return box_sums(np.pad(filled, ((0, 0), (1, 1), (1, 1)), "edge"), 1) / 9


def _reach(cfa: CFA) -> int:
    """How far from any pixel there is a sample of every channel."""
    for reach in itertools.count(1):
        sites = cfa.indices(cfa.shape[0] + 2 * reach, cfa.shape[1] + 2 * reach)
        if box_sums(sites == np.arange(len(cfa.channels))[:, None, None], reach).all():
            break
    return reach


def _ramp(values: Array, ends: tuple[float, float]) -> Array:
    return np.asarray(((values - ends[0]) / (ends[1] - ends[0])).clip(0, 1))
