"""Moving a frame to the tile, the levels and the white balance that a model takes."""

from collections.abc import Sequence

import numpy as np

from l3.cfa import CFA
from l3.colour import SRGB_TO_XYZ
from l3.errors import L3Error
from l3.raw import MAX_CODE, Raw
from l3.specs import Input
from l3.util.arrays import Array

MOST_GAIN = 256
_STRIP_ROWS = 256


def input_for(raw: Raw) -> Input:
    """The input of a model made for a frame, with its tile, levels and white balance."""
    neutral = np.array(raw.neutral or [1.0] * len(raw.cfa.channels))
    # A clear channel beside three colours may saturate early; any other limits the range.
    colours = neutral[[name not in ("W", "P") for name in raw.cfa.channels]]
    neutral /= (colours if len(colours) >= 3 else neutral).max()
    white = min(int(raw.white_level), MAX_CODE)
    black = int(raw.blacks.mean() * white / raw.white_level + 0.5)
    return Input(raw.cfa, black, white, tuple(neutral.tolist()))


def codes_for(raw: Raw, input: Input) -> tuple[Array, tuple[int, int]]:
    """The frame in a model's levels and white balance, and where it starts in the model's tile.

    The codes are uint16, int16 with a margin, or int32 if wider. They are not copied if nothing differs.
    """
    origin = origin_in(raw, input)
    raw.check_range(input.margin)
    dtype = np.int32 if input.white_level > MAX_CODE else np.int16 if input.margin else np.uint16
    gains = gains_for(raw, input)
    if input.auto_exposure:
        gains /= np.clip(bright_level(raw), 1 / MOST_GAIN, 1)
    same_levels = raw.white_level == input.white_level and (raw.blacks == input.black_level).all()
    as_they_are = same_levels and raw.codes.dtype == dtype and raw.clip_levels is None
    if as_they_are and np.allclose(gains, 1, rtol=0, atol=1e-4):
        return raw.codes, origin
    codes = np.empty(raw.codes.shape, dtype)
    top, tops = input.white_level + input.margin, _tops(raw, input, gains)
    for site, channel, black in raw.sites():
        scale = np.float32(gains[channel] * input.span / (raw.white_level - black))
        for row in range(0, len(codes[site]), _STRIP_ROWS):
            source = raw.codes[site][row : row + _STRIP_ROWS]
            values = (source.astype(np.float32) - black) * scale + input.black_level
            if gains[channel] < 1:  # or the model would trust samples that are clipped
                values[source >= black + raw.ceilings[channel] * (raw.white_level - black)] = top
            codes[site][row : row + _STRIP_ROWS] = np.rint(values).clip(-input.margin, tops[channel])
    return codes, origin


def bright_level(raw: Raw) -> float:
    """The level that the brightest 1% of the frame reach in some primary, after white balance."""
    colours = np.minimum(raw.tile_colours()[0] / input_for(raw).neutral, 1)
    if raw.xyz_to_camera is not None:
        mixes = raw.xyz_to_camera @ SRGB_TO_XYZ
        colours = colours @ np.linalg.pinv(mixes / mixes.sum(axis=1, keepdims=True)).T
    return float(np.quantile(colours, 0.99, axis=0).max())


def origin_in(raw: Raw, input: Input) -> tuple[int, int]:
    """The (row, column) of a model's tile at which the frame starts."""
    monochrome = len(raw.cfa.channels) == len(input.cfa.channels) == 1
    origin = (0, 0) if monochrome else input.cfa.origin_of(raw.cfa)
    if origin is None:
        raise L3Error(
            f"the frame's tile is {raw.cfa}, which is no shift of the model's {input.cfa}. "
            "Train a model for it with `l3 train --like`, or correct the tile with --cfa."
        )
    if any(size < side for size, side in zip(raw.codes.shape, input.cfa.shape, strict=True)):
        height, width = raw.codes.shape
        raise L3Error(f"a frame of {width}x{height} pixels is smaller than the tile {input.cfa}.")
    return origin


def gains_for(raw: Raw, input: Input) -> Array:
    """Channel gains that put the frame's neutral on the model's.

    The channel that clips first on white still reaches its ceiling, so blown highlights stay neutral.
    """
    wanted = np.asarray(input.neutral)
    if raw.neutral is None or wanted.min() <= 0:
        return np.ones(len(wanted))
    measured = np.asarray(raw.neutral) * (wanted / input.as_shot if input.as_shot else 1)
    late = wanted <= max(1 + 1e-6, wanted.min())
    return np.asarray(wanted / measured * measured[late].max() / wanted[late].max())


def _tops(raw: Raw, input: Input, gains: Array) -> Array:
    """The highest code of each channel. If one clips early, all stop with it, so that white is white."""
    neutral, early = np.asarray(input.neutral), raw.ceilings < 1
    reach = (raw.ceilings * gains / neutral)[early].min(initial=1) if neutral.min() > 0 else 1
    tops = np.rint(input.black_level + np.minimum(reach * neutral, 1) * input.span)
    return np.where(reach < 1, tops, input.white_level + input.margin).astype(np.float32)


def channel_gains(gains: Sequence[float] | Array, cfa: CFA) -> Array:
    """`--gains` as a factor for each channel. Any channel that is left out after R, G and B has 1."""
    count = len(cfa.channels)
    least = 3 if cfa.channels[:3] == tuple("RGB") else count
    if not (least <= len(gains) <= count and all(0 < gain <= MOST_GAIN for gain in gains)):
        raise L3Error(
            f"the gains do not fit. Give a factor up to {MOST_GAIN} for each of {', '.join(cfa.channels)}."
        )
    return np.array([*gains, *[1.0] * (count - len(gains))], np.float64)


def neutral_of(gains: Sequence[float] | Array, input: Input) -> tuple[float, ...]:
    """The response to white that these gains bring to a model's own."""
    return tuple((np.array(input.as_shot or input.neutral) / channel_gains(gains, input.cfa)).tolist())
