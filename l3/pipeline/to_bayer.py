"""Any tile as a Bayer mosaic, for a tile that has no filter of its own.

Each Bayer sample is the best linear estimate of a scene whose channels share their fine detail, and whose
colours change slowly (universal kriging). Flat fields come out exact, and nothing is trained.
"""

import math
from dataclasses import replace

import numpy as np

from l3.cfa import CFA
from l3.colour import XYZ_TO_SRGB
from l3.raw import MAX_CODE, Raw
from l3.specs import Noise
from l3.util.arrays import Array
from l3.util.strips import in_strips

BAYER = CFA.parse("RGGB")
_LEAST_REACH_PX = 5
_COLOUR_DETAIL, _COLOUR_BLUR_PX = 0.03, 2.0  # of one channel's own, beside what all share
_MOST_COLOUR_NOISE = 3.5  # the deviation of all three colours about grey, over that of a sample


def to_bayer(levels: Array, raw: Raw, noise: Noise | None, threads: int | None) -> tuple[Raw, Noise | None]:
    """A balanced Bayer frame and its noise, from the H×W `levels` of `raw`. None of it counts as clipped."""
    (neutral, to_srgb), cfa = raw.colours(), raw.cfa
    shares = np.bincount(cfa.indices(*cfa.shape).ravel()) / math.prod(cfa.shape)
    from_srgb = _primaries(to_srgb / np.sqrt(shares * neutral / (shares @ neutral)))
    kernels = _kernels(cfa, from_srgb @ to_srgb, neutral)
    (down, across, side, _), mosaic = kernels.shape, np.empty(levels.shape, np.float32)
    padded = cfa.pad(levels, (side // 2,) * 2, (side // 2,) * 2, mirror=True)
    patches = np.lib.stride_tricks.sliding_window_view(padded, (side, side))

    def fill(rows: slice) -> None:
        for y, x in np.ndindex(down, across):
            own = np.s_[rows.start + (y - rows.start) % down : rows.stop : down, x::across]
            mosaic[own] = np.tensordot(patches[own], kernels[y, x] * MAX_CODE)

    in_strips(fill, levels.shape, threads)
    top = max(1.0, 1.05 * float(mosaic.max()) / MAX_CODE)
    bayer = Raw(mosaic, BAYER, 0, MAX_CODE, neutral=(1.0,) * 3, xyz_to_camera=from_srgb @ XYZ_TO_SRGB)
    gain = float(np.square(kernels).sum(axis=(2, 3)).mean())  # of the variance
    noise = noise and Noise(noise.shot * gain * float(shares @ neutral), noise.read * math.sqrt(gain))
    return replace(bayer, clip_levels=(top,) * 3 if top > 1 else None), noise


def _primaries(noises: Array) -> Array:
    """From sRGB to primaries so pale that their colours are hardly noisier than the filter expects.

    `noises` is 3×C: what each channel's noise adds to sRGB.
    """
    weights = np.linalg.solve(noises @ noises.T, np.ones(3))
    grey = np.tile(weights / weights.sum(), (3, 1))  # the mix with the least noise
    saturation = min(1.0, _MOST_COLOUR_NOISE / float(np.linalg.norm((np.eye(3) - grey) @ noises)))
    return np.asarray(grey + saturation * (np.eye(3) - grey))


def _kernels(cfa: CFA, mixes: Array, neutral: Array) -> Array:
    """For each place in the repeat of both tiles, the square of weights that gives its row of `mixes`."""
    reach = max(_LEAST_REACH_PX, (max(cfa.shape) + 1) // 2)
    side, count = 2 * reach + 1, len(neutral)
    places = np.indices((side, side)).reshape(2, -1).T - reach
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    shared, own = -distances, -_COLOUR_DETAIL * np.hypot(distances, _COLOUR_BLUR_PX)
    middle, kernels = side**2 // 2, np.empty((*(math.lcm(2, size) for size in cfa.shape), side, side))
    for (y, x), target in np.ndenumerate(BAYER.indices(len(kernels), kernels.shape[1])):
        channels = cfa.indices(side, side, (y - reach, x - reach)).ravel()
        members, mix = np.eye(count)[channels], mixes[target]
        system = np.block(
            [[shared + own * (members @ members.T), members], [members.T, np.zeros((count, count))]]
        )
        wanted = np.append(shared[middle] * mix.sum() + own[middle] * mix[channels], mix)
        kernels[y, x] = (np.linalg.solve(system, wanted)[:-count] / neutral[channels]).reshape(side, side)
    return kernels.astype(np.float32)
