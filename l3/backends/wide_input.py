"""From codes of up to 24 bits to 15-bit roots, in the integers of l3_wide.c and l3_wide.h."""

import math

import numpy as np

from l3.specs import MAX_WHITE, Input, Levels
from l3.util.arrays import Array

WIDE_WHITE = 1 << 29  # of levels, so that twice white has a root of 15 bits
_LEAST_SHOT = 32  # 2^-24 of white


def wide_curve(shot: int, read: int, headroom: int) -> tuple[int, int, int]:
    """The variance of roots, their knee, which lies in the middle of a step, and what their squares lose."""
    shot, read = (min(word << 5 - headroom, WIDE_WHITE) for word in (shot, read))
    shot = max(shot, read**2 >> 29, _LEAST_SHOT)
    root = math.isqrt(min(read**2 // shot + shot, WIDE_WHITE) + _LEAST_SHOT)
    return shot << 17, root * (root + 1), (2 * root + 1) ** 2 - shot >> 7 - headroom


def wide_levels(
    codes: Array, origin: tuple[int, int], input: Input, levels: Levels, ceilings: Array
) -> Array:
    """Codes times their gains, up to each channel's ceiling, with the filter's white at `WIDE_WHITE`."""
    black, white, headroom = levels.black, levels.white, levels.headroom
    if codes.dtype.kind == "f":
        sizes = np.minimum(np.abs(codes, dtype=np.float64), 32 - 2.0**-19) * MAX_WHITE
        codes, black, white = np.copysign(np.floor(sizes + 0.5), codes), 0, MAX_WHITE
    span, codes = white - black, codes.astype(np.int64)
    shift = min(max(25 - headroom - span.bit_length(), 0), 24)
    gains = levels.gain_words(len(input.cfa.channels)).astype(np.int64)
    factors = (((gains << 29 - headroom - shift) + span // 2) // span).clip(1, 2**31 - 1)
    steps = factors << shift
    tops = (((ceilings.clip(0, 2 * WIDE_WHITE - 1) << 16) + steps // 2) // steps).clip(max=1 << 30 - shift)
    channels = input.cfa.indices(codes.shape[0], codes.shape[1], origin)
    clipped = (codes >= white) & (headroom <= 0 and not input.margin)
    codes = np.where(clipped, tops[channels], (codes - black).clip(-tops[channels], tops[channels]))
    return np.asarray(codes * steps[channels] >> 16)
