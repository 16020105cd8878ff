"""An even sample of a frame's patches, so that measuring a frame costs the same at any size."""

import math

import numpy as np

from l3.raw import Raw
from l3.util.arrays import Array


def sample_patches(raw: Raw, shape: tuple[int, int], most_pixels: int) -> Array:
    """Rows×columns patches of `shape`, as float32 with black at 0 and white at 1.

    Each starts on a tile. They overlap in a small frame and lie apart in a large one.
    """
    if (np.array(raw.codes.shape) < shape).any():
        return np.empty((0, 0, *shape), np.float32)
    spacing = math.sqrt(raw.codes.size * math.prod(shape) / most_pixels)
    periods = map(math.lcm, raw.cfa.shape, raw.blacks.shape)
    down, across = (step * math.ceil(spacing / step) for step in periods)
    return as_levels(raw, np.lib.stride_tricks.sliding_window_view(raw.codes, shape)[::down, ::across])


def as_levels(raw: Raw, patches: Array) -> Array:
    """Patches of codes that start where the black level's pattern does, with black at 0 and white at 1."""
    shape = patches.shape[-2:]
    blacks = np.tile(raw.blacks.astype(np.float32), shape)[: shape[0], : shape[1]]
    return np.asarray((patches.astype(np.float32) - blacks) / (np.float32(raw.white_level) - blacks))
