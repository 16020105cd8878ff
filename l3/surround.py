"""Wide means of each channel that stop at edges. They let a small patch tell colour in dim light.

The frame is cut into cells of whole tiles, and each channel is averaged in each cell. Then, across and down
and at strides of 1, 2, 4 and 8 cells, two cells exchange a quarter of their difference if they are alike:

    mean |difference| ≤ tolerance / stride + (the lesser of their levels, if above 0) / 4

Every block takes its cell's values after strides 2 and 8 as further taps.
"""

import numpy as np

from l3.arrays import Array
from l3.cfa import CFA
from l3.signals import Input, Noise

STRIDES = 1, 2, 4, 8
KEPT_STRIDES = 2, 8
_ALIKE_DEVIATIONS = 6


def surround_tolerance(input: Input, noise: Noise, cell: tuple[int, int]) -> float:
    """What noise can explain between dark cells. In more light the share of the level covers it."""
    floor = max(noise.read, 2 * noise.shot, 1 / input.span)
    return float(_ALIKE_DEVIATIONS * floor * (len(input.cfa.channels) / (cell[0] * cell[1])) ** 0.5)


def surround_means(frames: Array, cfa: CFA, cell: tuple[int, int], tolerance: float) -> Array:
    """From normalised ...×H×W frames of whole cells, to ...×rows×columns×(kept strides · channels)."""
    height, width = cell
    rows, columns = frames.shape[-2] // height, frames.shape[-1] // width
    sites = np.eye(len(cfa.channels), dtype=np.float32)[cfa.indices(height, width)]
    cells = frames.reshape(-1, rows, height, columns, width)
    means, kept = np.tensordot(sites / sites.sum(axis=(0, 1)), cells, ((0, 1), (2, 4))), []
    for stride in STRIDES:
        for _ in ("across", "down"):
            means = _exchange(means, stride, tolerance).swapaxes(-1, -2)
        if stride in KEPT_STRIDES:
            kept.append(means)
    return np.moveaxis(np.concatenate(kept), 0, -1).reshape(*frames.shape[:-2], rows, columns, -1)


def _exchange(means: Array, stride: int, tolerance: float) -> Array:
    """One pass along the last axis of channels×... means."""
    levels, differences = means.mean(axis=0), means[..., stride:] - means[..., :-stride]
    limits = tolerance / stride + np.minimum(levels[..., stride:], levels[..., :-stride]).clip(0) / 4
    differences *= (np.abs(differences).mean(axis=0) <= limits) * np.float32(0.25)
    means = means.copy()
    means[..., :-stride] += differences
    means[..., stride:] -= differences
    return means
