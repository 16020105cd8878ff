"""The noise level function of a sensor, from one frame of any scene.

Noise is white and independent from pixel to pixel. A scene is not, however fine its texture: neighbouring
pixels see much the same, even through different filters. So patches of the mosaic are split into principal
components, and the variance is read from the quietest (Pyatykh, Hesser and Zheng, 2013). The louder ones pick
the flattest patches, which does not bias that reading (Ponomarenko and others, 2007). They also tell whether
those patches are flat enough, since noise alone would make every component equally loud.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from l3.cfa import CFA
from l3.errors import L3Error
from l3.measure.patches import sample_patches
from l3.raw import Raw
from l3.specs import Noise
from l3.util.arrays import Array

_SIDE = 8
_SAMPLED_PIXELS = 1_500_000
_FEWEST_PATCHES = 100
_BINS = 16
_FLATTEST_SHARE = 0.05
_CLIPPING_DEVIATIONS = 2.5
_LEAST_HEIGHT = 0.25  # of a mean above the lowest code, in deviations; noise about that code gives 0.4
_HIGHEST = 0.97
_QUIET, _CHOOSING, _CHECKING = range(3)  # the groups of components
_TEXTURE_LEAK = 0.4  # in photographs, the quietest components rise as this power of the others
_TEXTURE_LIMIT = 0.25
_MISFIT_LIMIT = 0.07  # the points of a sensor alone lie within 0.05 of their line
_LEAST_ERROR = 0.02  # of one point; less would let a large flat area decide the line
_DOUBTFUL_ERROR, _USELESS_ERROR = 0.08, 0.25  # of the shot term
_USUAL_READ_NOISE_E = 5


@dataclass(frozen=True)
class NoiseFit:
    """A noise level function and the points behind it, with black at 0 and white at 1.

    `levels` and `variances` are the N points that `noise` was fitted to. `texture` is how much louder than
    the quietest components the others are in the flattest patches: 0 for noise alone. `shot_error` is the
    relative standard error of the shot term. Where either of them or `misfit` is large, `noise` is a guess
    and `doubt` says so.
    """

    noise: Noise
    levels: Array
    variances: Array
    cfa: CFA
    black_level: float
    white_level: int
    texture: float = 0.0
    shot_error: float = 0.0

    @property
    def textured(self) -> bool:
        """Whether even the flattest parts of the frame hold more than noise."""
        return self.texture > _TEXTURE_LIMIT

    @property
    def grainy(self) -> bool:
        """Whether the scene may have added to the variances."""
        return self.textured or self.misfit > _MISFIT_LIMIT

    @property
    def misfit(self) -> float:
        """The median share by which the points' variances depart from the line."""
        return float(np.median(np.abs(self.variances / self.noise.deviation(self.levels) ** 2 - 1)))

    @property
    def doubt(self) -> str | None:
        """Why the result cannot be trusted, or None if it can."""
        if self.textured:
            return "cannot tell noise from texture, since no part of the frame is flat"
        if self.shot_error > _DOUBTFUL_ERROR:
            return "cannot tell shot noise from read noise, for want of flat parts both dark and bright"
        if self.misfit > _MISFIT_LIMIT:  # grain can be as white as noise, but it differs between surfaces
            return "cannot tell noise from the scene's own grain, since the variance does not follow a line"
        return None

    def info(self) -> dict[str, Any]:
        """The result as plain values. One frame cannot tell DSNU from read noise, so they come as one."""
        shot, read, span = self.noise.shot, self.noise.read, self.white_level - self.black_level
        unrounded = math.sqrt(max(read**2 - 1 / (12 * span**2), 0))
        return {
            "cfa": str(self.cfa),
            "black_level": self.black_level,
            "white_level": self.white_level,
            "shot": shot,
            "read": read,
            "gain_codes_per_e": shot * span,
            "full_well_e": 1 / shot if shot else None,
            "read_noise_e": unrounded / shot if shot else None,
            "misfit": self.misfit,
            "doubt": self.doubt,
        }


@dataclass(frozen=True)
class _Readings:
    """Of N patches: by group of components (3×N), the variance and the level that it belongs to."""

    variances: Array
    levels: Array
    means: Array  # N×C, of each channel in the patch
    room: Array  # from the mean of the channel that is nearest to clipping, to its clip


def estimate_noise(raw: Raw) -> NoiseFit:
    """Fit variance = shot × level + read² to one frame of any scene and any tile.

    Levels run from 0 at black to 1 at white. The variance is read from the quietest principal components of
    the flattest patches (Pyatykh, Hesser and Zheng, 2013). Look at the result's `doubt` before you rely on
    it. A frame that is too small or too clipped to measure raises `L3Error`.

        fit = estimate_noise(l3.read_raw("photo.dng"))
        print(fit.noise.shot, fit.noise.read, fit.doubt)
    """
    rows, columns = (period * max(2, math.ceil(_SIDE / period)) for period in raw.cfa.shape)
    patches = sample_patches(raw, (rows, columns), _SAMPLED_PIXELS)
    channels = raw.cfa.indices(rows, columns)
    fit = _fit_readings(_read([(patches, raw.ceilings[channels])], channels), raw)
    if fit is None or (fit.shot_error > _DOUBTFUL_ERROR and not fit.textured):
        # Taken one by one, the channels have different levels, and some may be unclipped.
        height, width = raw.cfa.shape
        patches = sample_patches(raw, (_SIDE * height, _SIDE * width), _SAMPLED_PIXELS)
        planes = [
            (patches[..., y::height, x::width], np.full((_SIDE, _SIDE), raw.ceilings[channels[y, x]]))
            for y, x in np.ndindex(height, width)
        ]
        apart = _fit_readings(_read(planes, np.zeros((_SIDE, _SIDE), int)), raw)
        if fit is None or (apart is not None and _improves(apart, fit)):
            fit = apart
    if fit is None:
        raise L3Error(
            "the frame is too small or too clipped to show its noise. Give a larger, well-exposed one."
        )
    return fit


def _improves(one: NoiseFit, other: NoiseFit) -> bool:
    """Whether a fit is surer of its slope than another, and agrees with it where that one has points."""
    ratios = one.noise.deviation(other.levels) / other.noise.deviation(other.levels)
    agrees = abs(float(np.median(ratios)) - 1) < 1.5 * _LEAST_ERROR
    return agrees and one.shot_error < other.shot_error and not one.textured


def _read(grids: list[tuple[Array, Array]], channels: Array) -> _Readings | None:
    """Measure the unclipped ones of rows×columns patches, given with the level at which each pixel clips."""
    patches = np.concatenate([grid.reshape(-1, channels.size) for grid, _ in grids])
    rows = np.concatenate([np.indices(grid.shape[:2])[0].ravel() for grid, _ in grids])
    clear = np.concatenate([(grid < _HIGHEST * tops).all(axis=(2, 3)).ravel() for grid, tops in grids])
    firsts = np.unique(channels, return_index=True)[1]
    ceilings = np.concatenate(
        [np.tile(tops.ravel()[firsts], (math.prod(grid.shape[:2]), 1)) for grid, tops in grids]
    )
    members = np.eye(channels.max() + 1, dtype=np.float32)[channels.ravel()]
    means = patches @ (members / members.sum(axis=0))
    detail = patches - means @ members.T
    spread = np.sqrt(np.einsum("np,np->n", detail, detail) / channels.size)
    # Constant patches are padding or clipping, unless the whole frame is free of noise.
    varied = spread > 1e-6
    kept = clear & (varied | (2 * varied.sum() < len(varied)))
    if kept.sum() < _FEWEST_PATCHES:
        return None
    means, detail, spread, rows = means[kept], detail[kept], spread[kept], rows[kept]
    # Over each channel's mean, the texture of a surface of any colour is grey. Noise must not set that gain.
    gains = 1 / (means.clip(0) + np.float32(2 * np.quantile(spread, 0.05) + 1e-5))
    detail *= gains @ members.T
    # A patch of noise alone teaches nothing about the scene, and the busiest patches must not teach it all.
    emphasis = np.minimum(spread / (np.quantile(spread, 0.95) + np.float32(1e-9)), 1)
    weighted = detail * (emphasis / (np.linalg.norm(detail, axis=1) + np.float32(1e-9)))[:, None]
    variances, levels = np.empty((2, 3, len(means)), np.float32)
    # Components found in other patches cannot be quiet in these by chance.
    half = rows * 8 // (rows.max() + 1) % 2 == 0
    for own in half, ~half:
        components, groups = _components(weighted[~own], members)
        shares = groups @ np.square(components) @ members
        weights = shares @ np.square(gains[own]).T
        variances[:, own] = groups @ np.square(components @ detail[own].T) / weights
        levels[:, own] = shares @ (np.square(gains) * means)[own].T / weights
    return _Readings(variances, levels, means, (ceilings[kept] - means).min(axis=1))


def _components(detail: Array, members: Array) -> tuple[Array, Array]:
    """The K×P principal components of N×P patches, quietest first, and the 3×K means over their groups."""
    covariance = (detail.T @ detail).astype(np.float64)
    scales = members @ (members.T @ np.diag(covariance) / members.sum(axis=0) + 1e-9) ** -0.5
    varying = np.linalg.svd(members)[0][:, members.shape[1] :] * scales[:, None]  # no channel's mean
    components = (varying @ np.linalg.eigh(varying.T @ covariance @ varying)[1]).T
    rank = np.arange(len(components))
    quiet = rank < len(rank) / 4
    loud = ~quiet & (rank < 0.9 * len(rank))  # a plain gradient does no harm
    groups = np.array([quiet, loud & (rank % 2 == 0), loud & (rank % 2 == 1)])
    return components.astype(np.float32), (groups / groups.sum(axis=1, keepdims=True)).astype(np.float32)


def _fit_readings(readings: _Readings | None, raw: Raw) -> NoiseFit | None:
    if readings is None:
        return None
    black = float(raw.blacks.mean())
    rounding = 1 / (12 * (raw.white_level - black) ** 2)
    floor = (float(raw.codes[:: max(1, len(raw.codes) // 256) | 1].min()) - black) / (raw.white_level - black)
    levels, usable = readings.levels[_QUIET], np.arange(len(readings.means))
    whole = readings.variances  # as they would be if black had cut nothing off
    ratios = 1 + whole / rounding  # to the variance expected, once there is a fit
    for _ in range(5):
        bins = [_flattest(usable[rows], ratios[_CHOOSING]) for rows in _bins(levels[usable])]
        means = np.array([levels[rows].mean() for rows in bins])
        variances = np.array([_trimmed_mean(whole[_QUIET, rows]) for rows in bins])
        quiet, louder = (
            [_trimmed_mean(ratios[group, rows]) for rows in bins] for group in (_QUIET, _CHECKING)
        )
        textures = np.maximum(np.divide(louder, np.add(quiet, 1e-9)) - 1, 0)
        variances = np.maximum(variances / (1 + textures) ** _TEXTURE_LEAK, rounding)
        chance = 1 / np.sqrt([4 * len(rows) for rows in bins])
        errors = np.sqrt(chance**2 + _LEAST_ERROR**2 + (_TEXTURE_LEAK * textures) ** 2)
        noise, shot_error = _fit_line(means, variances, errors, rounding)
        deviations = noise.deviation(readings.means)
        heights = (readings.means - floor) / deviations
        below_white = readings.room > _CLIPPING_DEVIATIONS * deviations.max(axis=1)
        if (
            np.count_nonzero(unclipped := (heights.min(axis=1) > _LEAST_HEIGHT) & below_white)
            >= _FEWEST_PATCHES
        ):
            usable, (kept, lift) = np.flatnonzero(unclipped), _cut_off(heights)
            whole = readings.variances / kept.mean(axis=1)
            levels = readings.levels[_QUIET] - (lift * deviations).mean(axis=1)
        ratios = whole / noise.deviation(readings.levels) ** 2
    texture = float(np.average(textures, weights=errors**-2))
    if texture > _TEXTURE_LIMIT:  # the lowest points hold the least of it
        share = min(float(np.quantile(variances / noise.deviation(means) ** 2, 0.1)), 1)
        noise = Noise(noise.shot * share, math.sqrt(max(noise.read**2 * share, rounding)))
    return NoiseFit(noise, means, variances, raw.cfa, black, raw.white_level, texture, shot_error)


def _cut_off(heights: Array) -> tuple[Array, Array]:
    """For Gaussian noise that is clipped at a floor, and whose mean then lies `heights` deviations above it:
    the share of the variance that is left, and the deviations by which the mean has risen."""
    true = np.linspace(-1, 4, 51)
    density = np.exp(-np.square(true) / 2) / math.sqrt(2 * math.pi)
    above = np.array([math.erfc(-height / math.sqrt(2)) / 2 for height in true])
    seen = true * above + density
    variances = (np.square(true) + 1) * above + true * density - np.square(seen)
    return np.interp(heights, seen, variances), np.interp(heights, seen, seen - true)


def _bins(levels: Array) -> list[Array]:
    """The rows of each range of levels: even in the root of the level, and split where they are crowded."""
    roots = np.sqrt(levels - levels.min())
    edges = np.union1d(np.linspace(0, roots.max(), _BINS), np.quantile(roots, np.linspace(0, 1, _BINS // 2)))
    numbers = np.searchsorted(edges[1:-1], roots)
    bins = [np.flatnonzero(numbers == number) for number in range(len(edges))]
    return [rows for rows in bins if len(rows) >= 20] or [np.arange(len(levels))]


def _flattest(rows: Array, roughness: Array) -> Array:
    """The rows that are no rougher than noise, or else the flattest few."""
    count = max(12, int(_FLATTEST_SHARE * len(rows)), np.count_nonzero(roughness[rows] < 1))
    return rows[np.argsort(roughness[rows])[:count]]


def _trimmed_mean(variances: Array) -> float:
    """The mean of chi-squared estimates, without those that a hot pixel or an edge has raised."""
    return float(variances[variances <= 3 * np.median(variances)].mean())


def _fit_line(levels: Array, variances: Array, errors: Array, rounding: float) -> tuple[Noise, float]:
    """The noise through points with these relative errors, and the relative error of its shot term."""
    powers, expected, trust = np.vander(levels.clip(0).astype(float), 2), variances, np.ones(len(levels))
    for _ in range(6):
        weights = trust / (errors * expected)
        system, wanted = powers * weights[:, None], variances * weights
        shot, constant = np.linalg.lstsq(system, wanted)[0]
        if constant < rounding:
            shot, constant = np.linalg.lstsq(system[:, :1], wanted - rounding * weights)[0][0], rounding
        expected = np.maximum(powers @ [shot, constant], variances.min() / 2)
        trust = 1 / np.hypot(1, np.maximum(variances / expected - 1, 0) / (2 * errors))  # texture only adds
    level, variance = (np.average(values, weights=weights**2) for values in (powers[:, 0], variances))
    # How far the line may tilt, with the points' scatter where that is more than their errors explain.
    scatter = max(1, np.linalg.norm((variances - expected) * weights) / math.sqrt(len(levels)))
    lever = np.linalg.norm((powers[:, 0] - level) * weights) * shot
    shot_error = float(scatter / lever) if lever > 0 else math.inf
    if shot_error > _USELESS_ERROR:  # solve variance = shot × level + (shot × electrons)²
        shot = 2 * variance / (level + math.hypot(level, 2 * _USUAL_READ_NOISE_E * math.sqrt(variance)))
        constant = max((shot * _USUAL_READ_NOISE_E) ** 2, rounding)
    return Noise(float(shot), math.sqrt(constant)), shot_error
