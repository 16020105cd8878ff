"""Whether a frame has the tile that it is said to have."""

import math

import numpy as np

from l3.measure.patches import sample_patches
from l3.raw import Raw
from l3.util.arrays import Array

_PERIODS = 2, 3, 4, 5, 6, 8
_SAMPLED_PIXELS = 100_000
_FEWEST_PATCHES = 64
_LEAST_DIFFERENCE = 0.05  # far above the imbalance between the greens of a real sensor
_LEAST_STANDARD_ERRORS = 4
_EXTREME_SHARE = 0.03


def tile_misfit(raw: Raw) -> str | None:
    """A note with the remedy if, all over the frame, pixels that should be of one channel are not alike."""
    shapes = {(math.lcm(period, raw.cfa.shape[0]), math.lcm(period, raw.cfa.shape[1])) for period in _PERIODS}
    patterns = {shape: _pattern(raw, shape) for shape in sorted(shapes)}
    differences = {shape: _rms(pattern) for shape, pattern in patterns.items()}
    if any(differences[shape] > _LEAST_DIFFERENCE and _is_ruled(patterns[shape]) for shape in shapes):
        return None
    if (largest := max(differences.values())) > _LEAST_DIFFERENCE:
        height, width = next(shape for shape, own in differences.items() if own > 0.8 * largest)
        reason = f"pixels of one channel differ by {largest:.0%}, in a pattern of {width}x{height}"
    elif _other_diagonal_is_alike(raw):
        reason = "its two like pixels lie on the other diagonal"
    else:
        return None
    return f"the frame does not fit the tile {raw.cfa}: {reason}. Give its own tile with --cfa"


def _lit_patches(raw: Raw, shape: tuple[int, int]) -> Array:
    """N×P patches that are neither blown nor among the darkest; none, if there are too few to judge by."""
    patches = sample_patches(raw, shape, _SAMPLED_PIXELS, period=shape).reshape(-1, math.prod(shape))
    patches = patches[(patches.mean(axis=1) > 0) & (patches.min(axis=1) < 0.99)]
    if len(patches) < _FEWEST_PATCHES:
        return np.asarray(patches[:0])
    brightness = patches.mean(axis=1)
    return np.asarray(patches[brightness >= np.quantile(brightness, 0.3)])


def _pattern(raw: Raw, shape: tuple[int, int]) -> Array:
    """The share by which each site differs from its channel's mean in nearly all patches of this shape."""
    if not len(patches := _lit_patches(raw, shape)):
        return np.zeros(shape)
    channels = raw.cfa.indices(*shape).ravel()
    alike = (channels[:, None] == channels).astype(np.float32)
    means = alike / alike.sum(axis=0)
    shares = (patches - patches @ means) / patches.mean(axis=1, keepdims=True)
    low, pattern, high = np.quantile(shares, (0.25, 0.5, 0.75), axis=0)
    if _rms(pattern) <= _LEAST_STANDARD_ERRORS * _rms(high - low) / math.sqrt(len(shares)):
        return np.zeros(shape)
    # Print and rulings repeat too. But a filter darkens its site always, and ink only now and then.
    for levels in np.quantile(patches, (_EXTREME_SHARE, 1 - _EXTREME_SHARE), axis=0):
        if (levels - levels @ means) @ pattern < 0.2 * max(levels.mean(), 0) * (pattern @ pattern):
            return np.zeros(shape)
    return np.asarray(pattern.reshape(shape))


def _is_ruled(pattern: Array) -> bool:
    """Whether only whole rows and columns stand out, in all channels at once, as lines do."""
    for marked in pattern > 0.2 * pattern.max(), pattern < 0.2 * pattern.min():
        if (marked == (marked.all(axis=0) | marked.all(axis=1, keepdims=True))).all():
            return True
    return False


def _rms(values: Array) -> float:
    return math.sqrt(np.square(values).mean())


def _other_diagonal_is_alike(raw: Raw) -> bool:
    """A Bayer tile that is one pixel out, in a scene whose red and blue are equal on average."""
    if raw.cfa.shape != (2, 2) or len(raw.cfa.channels) != 3 or not len(patches := _lit_patches(raw, (2, 2))):
        return False
    sites, patches = raw.cfa.indices(2, 2).ravel(), patches.clip(0) + 1e-3
    unlike = {
        bool(sites[one] == sites[other]): np.quantile(
            np.abs(np.log(patches[:, one] / patches[:, other])), 0.3
        )
        for one, other in ((0, 3), (1, 2))
    }
    return bool(unlike.get(True, 0) > 2 * unlike[False] + _LEAST_DIFFERENCE / 4)
