"""Frames on which to measure what an export loses, without a simulator."""

import math

import numpy as np

from l3 import runtime
from l3.models.base import Model
from l3.specs import Input, Noise
from l3.util.arrays import Array

_SIDE = 512
_SAMPLE_SIDE = 1024
_LEAVES = 4000
_STOPS = 9  # from the darkest column to the brightest, for a sensor with shot noise


def probe_frame(input: Input, noise: Noise, *, seed: int = 0) -> Array:
    """Codes of overlapping discs of every size, with a little grain and blur, under the sensor's noise."""
    rng, channels = np.random.default_rng(seed), len(input.cfa.channels)
    # Radii that fall off as r^-3 have the scale invariance of photographs.
    radii = np.sort(2.5 / np.sqrt(rng.uniform(3e-4, 1, _LEAVES)))[::-1]
    leaves = np.zeros((_SIDE, _SIDE), np.intp)
    for number, (radius, (y, x)) in enumerate(zip(radii, rng.uniform(0, _SIDE, (_LEAVES, 2)), strict=True)):
        box = tuple(slice(max(0, int(at - radius)), min(_SIDE, int(at + radius) + 1)) for at in (y, x))
        rows, columns = np.ogrid[box]
        leaves[box][np.hypot(rows - y, columns - x) < radius] = number
    tints = np.exp(rng.normal(0, 0.15, (_LEAVES, channels)))
    colours = (rng.uniform(0.08, 0.8, (_LEAVES, 1)) * tints * input.neutral).astype(np.float32)
    grain = rng.normal(size=leaves.shape) * rng.exponential(0.06, _LEAVES)[leaves]
    planes = colours[leaves] * np.exp(grain, dtype=np.float32)[..., None]
    for axis in (0, 1):
        planes = 0.7 * planes + 0.15 * (np.roll(planes, 1, axis) + np.roll(planes, -1, axis))
    level = input.cfa.sample(planes) * (np.exp2(np.linspace(1 - _STOPS, 1, _SIDE)) if noise.shot else 1)
    codes = input.black_level + input.span * rng.normal(level, noise.deviation(level))
    codes = np.rint(codes).clip(-input.margin, input.white_level + input.margin)
    return np.asarray(
        codes, np.int32 if input.white_level > 65535 else np.int16 if input.margin else np.uint16
    )


def sample_of(codes: Array, origin: tuple[int, int], input: Input) -> Array:
    """The middle of a frame, starting on a tile."""
    codes = input.cfa.pad(codes, (origin[0], 0), (origin[1], 0)) if any(origin) else codes
    top, left = (
        max(0, size - _SAMPLE_SIDE) // 2 // tile * tile
        for size, tile in zip(codes.shape, input.cfa.shape, strict=True)
    )
    return codes[top : top + _SAMPLE_SIDE, left : left + _SAMPLE_SIDE]


def loss(model: Model, integers: runtime.Integers, codes: Array) -> dict[str, float | None]:
    """How far the integers are from the float model, and what that would add to its validation error.

    A least-squares filter's error is orthogonal to any other linear function of its patch, so the two add.
    """
    difference = runtime.render(integers, codes) - model.render_floats(codes)
    added, mse = float(np.mean(np.square(difference, dtype=np.float64))), model.validation.get("mse")
    return {
        "rms_difference": math.sqrt(added),
        "max_difference": float(np.abs(difference).max()),
        "loss_db": 10 * math.log10(1 + added / mse) if mse else None,
    }
