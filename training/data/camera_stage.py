"""From the light in each channel to a noisy mosaic, for a camera that has no simulated sensor."""

import math

import numpy as np
from scipy import ndimage

from l3.cfa import CFA
from l3.specs import Input
from l3.util.arrays import Array


def fringed(colours: Array, rng: np.random.Generator, spreads_px: Array) -> Array:
    """N×H×W×3 with red and blue moved by a fraction of a pixel, as lateral chromatic aberration does."""
    colours = colours.copy()
    for number in np.flatnonzero(spreads_px):
        for (side, axis), shift in np.ndenumerate(rng.normal(0, spreads_px[number], (2, 2)).clip(-1, 1)):
            plane, taps = colours[number, ..., 2 * side], [max(shift, 0), 1 - abs(shift), max(-shift, 0)]
            plane[...] = ndimage.correlate1d(plane, taps, axis, mode="nearest")
    return colours


def read_out(
    input: Input,
    levels: Array,
    noises: Array,
    rng: np.random.Generator,
    *,
    imbalance: Array | float = 0.0,
    rounded: bool = True,
) -> Array:
    """N×H×W mosaics of N×H×W×C `levels`, both with black at 0 and white at 1.

    `noises` holds each one's shot and read noise. A channel's sites in the tile differ in gain by a share of
    `imbalance`, which is one number or N×1×1. Levels that are not `rounded` to codes stand for any bit depth.
    """
    cfa, (count, height, width) = input.cfa, levels.shape[:3]
    mosaics, channels = cfa.sample(levels), cfa.indices(*cfa.shape)
    if np.any(imbalance):
        gains = rng.normal(1, imbalance, (count, *cfa.shape)).astype(np.float32)
        for own in (channels == channel for channel in range(len(cfa.channels))):
            gains[:, own] /= gains[:, own].mean(axis=1, keepdims=True)
        mosaics *= np.tile(gains, [math.ceil(height / len(channels)), math.ceil(width / cfa.shape[1])])[
            :, :height, :width
        ]
    if noises.any():
        shot, read = noises.T.astype(np.float32)[..., None, None]
        mosaics += np.sqrt(shot * mosaics.clip(0) + read**2) * rng.standard_normal(mosaics.shape, np.float32)
    if not rounded:
        return mosaics.clip(-input.black_level / input.span, 1)
    # Normalising clips at code 0, as a sensor with a black level of 0 does.
    return input.normalise(np.rint(mosaics * input.span + input.black_level))


def as_whole_frame(mosaic: Array, cfa: CFA, rim: int) -> Array:
    """The mosaic as a wide filter sees it if the frame ends `rim` pixels inside: mirrored, noise and all."""
    return cfa.pad(mosaic[rim:-rim, rim:-rim], (rim, rim), (rim, rim), mirror=True)
