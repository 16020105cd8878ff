"""Whether a frame has the tile that it is said to have.

Print, bars and screens repeat too, and a frame full of them looks like a flat field behind another tile. So a
pattern alone proves nothing. It must be that of a usual tile, or change with colour, which ink does not.
"""

import math
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from l3.cfa import CFA
from l3.measure.patches import as_levels
from l3.raw import Raw
from l3.util.arrays import Array

_USUAL_TILES = {
    "Bayer": "RGGB",
    "quad Bayer": "RRGG/RRGG/GGBB/GGBB",
    "X-Trans": "GGRGGB/GGBGGR/BRGRBG/GGBGGR/GGRGGB/RBGBRG",
    "RGB-IR": "B G R G / G IR G IR / R G B G / G IR G IR",
}
_PERIODS = 2, 3, 4, 5, 6, 8
_WINDOW_PX, _SAMPLED_PIXELS, _FEWEST_WINDOWS = 12, 150_000, 32
_MOST_WINDOWS, _FEW_WINDOWS = 0.85, 0.05
_BETTER = 5  # the factor by which a usual tile must fit better
# The rest are shares of a window's level.
_MOST_TEXTURE = 0.2  # above which a frame has no surface whose colour can be told
_LEAST_PATTERN = 0.05  # far above the imbalance between the greens of a real sensor
_LEAST_STEP, _LEAST_CHANGE = 0.015, 0.004


@dataclass(frozen=True)
class _Windows:
    """N lit parts of a frame, over their own levels: the mean of each site of `shape`, and the roughness."""

    shape: tuple[int, int]
    sites: Array
    roughness: Array

    @property
    def are_flat(self) -> Array:
        return np.asarray(self.roughness <= np.median(self.roughness))

    @property
    def texture(self) -> float:
        return float(np.quantile(self.roughness, 0.25))

    def channels(self, cfa: CFA) -> Array:
        return cfa.indices(*self.shape).ravel()

    def means(self, sites: Array, cfa: CFA) -> Array:
        members = np.eye(len(cfa.channels), dtype=np.float32)[self.channels(cfa)]
        return np.asarray(sites @ (members / members.sum(axis=0)))

    def misfit(self, sites: Array, cfa: CFA) -> Array:
        """By how much the sites of one channel differ."""
        return _rms(sites - self.means(sites, cfa)[..., self.channels(cfa)])


def tile_misfit(raw: Raw) -> str | None:
    """A note with the remedy if, all over the frame, pixels that should be of one channel are not alike."""
    if not (reason := _reason(raw)):
        return None
    return f"the frame does not fit the tile {raw.cfa}: {reason}. Give its own tile with --cfa"


def _reason(raw: Raw) -> str | None:
    folded, (rows, columns) = cache(partial(_folded, raw)), raw.cfa.shape
    for name, spelling in _USUAL_TILES.items():
        period = (usual := CFA.parse(spelling)).shape[0]
        windows = folded((math.lcm(period, rows), math.lcm(period, columns)))
        if windows and (shift := _better_shift(windows, raw.cfa, usual)):
            return f"it looks like {name}, such as {shift}"
    for period in _PERIODS:
        windows = folded((math.lcm(period, rows), math.lcm(period, columns)))
        if windows and _follows_colour(windows, raw.cfa):
            return f"pixels of one channel differ in a pattern of {windows.shape[1]}x{windows.shape[0]}"
    return None


def _folded(raw: Raw, shape: tuple[int, int]) -> _Windows | None:
    """None if too few windows are lit and unclipped."""
    height, width = (2 * period * math.ceil(_WINDOW_PX / 2 / period) for period in shape)
    count = min(_SAMPLED_PIXELS, raw.codes.size) // (height * width)
    if count < _FEWEST_WINDOWS or (np.array(raw.codes.shape) < (height, width)).any():
        return None
    down, across = map(math.lcm, shape, raw.blacks.shape)
    patches = np.lib.stride_tricks.sliding_window_view(raw.codes, (height, width))[::down, ::across]
    # Windows on a grid would all meet a pattern of some other period in the same phase.
    patches = as_levels(
        raw, patches[*np.random.default_rng(0).integers(patches.shape[:2], size=(count, 2)).T]
    )
    levels = patches.mean(axis=(1, 2))
    lit = (levels > 0) & (patches.max(axis=(1, 2)) < 0.99 * raw.ceilings.min())
    if lit.sum() < _FEWEST_WINDOWS:
        return None
    lit &= levels >= np.quantile(levels[lit], 0.3)
    folds = height // shape[0], shape[0], width // shape[1], shape[1]
    patches = (patches[lit] / levels[lit, None, None]).reshape(-1, *folds)
    # Under a tent, every site has its centre in the same place, so a slope of light favours none.
    tent = np.outer(*(side - np.abs(2 * np.arange(side) + 1 - side) for side in (height, width))).reshape(
        folds
    )
    sites = (patches * tent).sum(axis=(1, 3), keepdims=True) / tent.sum(axis=(0, 2), keepdims=True)
    roughness = np.sqrt((np.square(patches - sites) * tent).sum(axis=(1, 2, 3, 4)) / tent.sum())
    return _Windows(shape, sites.reshape(len(sites), -1), roughness)


def _better_shift(windows: _Windows, stated: CFA, usual: CFA) -> CFA | None:
    """The shift of a usual tile that fits most windows better, and far better on the whole."""
    flat = windows.sites[windows.are_flat]
    best = min(map(usual.shifted, np.ndindex(usual.shape)), key=lambda cfa: windows.misfit(flat, cfa).mean())
    own, other = (windows.misfit(windows.sites, cfa) for cfa in (stated, best))
    contradict = other > np.maximum(2 * own, windows.roughness / 8)
    if np.mean((other < own)[windows.are_flat]) < _MOST_WINDOWS or contradict.mean() > _FEW_WINDOWS:
        return None
    # Red and blue may be equal on average, so the redder and the bluer half are judged apart.
    red, _, blue = windows.means(flat, best).T[:3]
    halves, error = _halves(flat, red - blue)
    doubt = max(_LEAST_STEP, windows.texture / 4, error)
    least = max(doubt * (1 if windows.shape == (2, 2) else 2.4), _BETTER * windows.misfit(halves, best).max())
    steps = np.diff(np.sort(windows.means(halves, best))).min(axis=1)  # ink and paper make only two levels
    return best if ((windows.misfit(halves, stated) > least) & (steps > doubt)).any() else None


def _follows_colour(windows: _Windows, stated: CFA) -> bool:
    """Whether nearly all windows have one pattern, which differs a little between colours."""
    colours, flat = windows.means(windows.sites, stated).clip(0.02), windows.are_flat
    patterns = windows.sites / colours[:, windows.channels(stated)] - 1
    usual = np.median(patterns[flat], axis=0)
    if windows.texture > _MOST_TEXTURE or _rms(usual) < max(_LEAST_PATTERN, windows.texture / 2):
        return False
    if np.quantile(patterns @ usual, _FEW_WINDOWS) < 0.2 * usual @ usual:
        return False
    for colour in colours[flat].T:
        (one, other), error = _halves(patterns[flat], colour)
        has_colours = np.ptp(np.quantile(colour, (0.25, 0.75))) > max(_LEAST_STEP, windows.texture / 2)
        if has_colours and max(_LEAST_CHANGE, 4 * error) < _rms(one - other) < _rms(one + other) / 2:
            return True
    return False


def _halves(rows: Array, keys: Array) -> tuple[Array, float]:
    """The medians of the N×P rows with the lower and with the higher keys, and about their standard error."""
    halves = np.array_split(rows[keys.argsort()], 2)
    low, middle, high = np.stack([np.quantile(half, (0.25, 0.5, 0.75), axis=0) for half in halves], axis=1)
    return middle, float(_rms(high - low).max()) / math.sqrt(len(rows) / 2)


def _rms(values: Array) -> Array:
    return np.asarray(np.sqrt(np.square(values).mean(axis=-1)))
