"""Measuring a real sensor from dark and flat frames.

Each value is measured in this way:

    black, read noise, DSNU   the darks' mean, changing variance and fixed variance, which include dark
                              current and row noise. Clipped darks are fitted as a cut Gaussian
    gain                      the slope of the flats' temporal variance against signal
    full well                 the range from black to where the flats clip, over the gain
    PRNU                      what the high-pass filtered flats share
    vignetting                a cos⁴ law fitted to the brightest unclipped flat. Uneven light counts too
    defects                   outliers of 7 deviations in the darks, or of that and 15% in a flat
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from l3.cfa import CFA
from l3.errors import L3Error
from l3.raw import Raw
from l3.simulation.calibration.photon_transfer import SMALLEST_PLANE, Dark, Flat, measure_dark, measure_flat
from l3.simulation.noise import ROUNDING_VARIANCE
from l3.util.arrays import Array
from l3.util.progress import track

_BRIGHTEST_DARK = 0.3  # of the white level
_MOST_DEFECTS = 0.1
_RINGS = 20


@dataclass(frozen=True)
class Calibration:
    """A sensor's measured values, in the terms of a camera file, and the points behind them."""

    cfa: CFA
    black_level: float
    white_level: int
    gain_codes_per_e: float
    read_noise_e: float
    dsnu_e: float
    prnu: float
    vignetting: float
    hot_pixels: tuple[tuple[int, int], ...]
    dead_pixels: tuple[tuple[int, int], ...]
    transfer: Array  # rows of channel number, signal and temporal variance, in codes
    falloff: Array  # rows of radius (1 at the corner) and relative illumination

    @property
    def full_well_e(self) -> float:
        """Electrons from black to where the sensor clips."""
        return (self.white_level - self.black_level) / self.gain_codes_per_e

    @property
    def dark_variance(self) -> float:
        """The temporal variance without light, in codes²."""
        return (self.read_noise_e * self.gain_codes_per_e) ** 2 + ROUNDING_VARIANCE

    def info(self) -> dict[str, Any]:
        """The result as plain values. `misfit` is the median share by which a point misses the line."""
        names = ("black_level", "white_level", "gain_codes_per_e", "full_well_e", "read_noise_e", "dsnu_e")
        line = self.gain_codes_per_e * self.transfer[:, 1] + self.dark_variance
        return {
            "cfa": str(self.cfa),
            **{name: getattr(self, name) for name in (*names, "prnu", "vignetting")},
            "misfit": float(np.median(np.abs(self.transfer[:, 2] / line - 1))),
            "highest_level": float(self.transfer[:, 1].max() / (self.white_level - self.black_level)),
            "hot_pixels": list(self.hot_pixels),
            "dead_pixels": list(self.dead_pixels),
        }


def calibrate(darks: Sequence[Raw], flats: Sequence[Raw], *, progress: bool = True) -> Calibration:
    """Measure a sensor by photon transfer, from two or more frames of each kind, taken at one gain.

    Flats show an evenly lit surface out of focus, best at several levels up to saturation.

        result = calibrate(darks, flats)
        print(result.gain_codes_per_e, result.read_noise_e, result.full_well_e)
    """
    _check(darks, flats)
    cfa, (height, width) = darks[0].cfa, darks[0].cfa.shape
    white = _clipping_level(flats)
    sites: dict[tuple[int, int], tuple[Dark, Flat]] = {}
    for y, x in track(list(np.ndindex(height, width)), "Measuring", show=progress):
        unlit, lit = (np.stack([raw.codes[y::height, x::width] for raw in raws]) for raws in (darks, flats))
        dark = measure_dark(unlit)
        if dark.black > _BRIGHTEST_DARK * white or dark.black > np.median(lit) + 1:
            raise L3Error(
                f"the dark frames have a level of {dark.black:.0f}. Cap the lens, or swap the two sets."
            )
        sites[y, x] = dark, measure_flat(lit, dark, white)

    channels = cfa.indices(height, width)
    points = np.array(
        [(channels[site], *point) for site, (_, flat) in sites.items() for point in flat.points]
    )
    if not len(points):
        raise L3Error("no two flat frames lie between black and saturation. Add some at about half of white.")
    black, temporal, fixed = np.mean(
        [(dark.black, dark.temporal_variance, dark.fixed_variance) for dark, _ in sites.values()], axis=0
    ).tolist()
    gain = _gain(points[:, 1], points[:, 2], points[:, 3], temporal)
    powers = np.sum([(flat.fixed_power, flat.signal_power) for _, flat in sites.values()], axis=0)
    hot, dead = _defects(sites, cfa, darks[0].codes.shape)
    vignetting, falloff = _vignetting(sites, cfa, darks[0].codes.shape)
    return Calibration(
        cfa=cfa,
        black_level=max(black, 0),
        white_level=white,
        gain_codes_per_e=gain,
        read_noise_e=math.sqrt(max(temporal - ROUNDING_VARIANCE, 0)) / gain,
        dsnu_e=math.sqrt(fixed) / gain,
        prnu=math.sqrt(max(powers[0], 0) / max(powers[1], 1)),
        vignetting=vignetting,
        hot_pixels=hot,
        dead_pixels=dead,
        transfer=points[:, :3],
        falloff=falloff,
    )


def _check(darks: Sequence[Raw], flats: Sequence[Raw]) -> None:
    for kind, frames in ("dark", darks), ("flat", flats):
        if len(frames) < 2:
            raise L3Error(f"noise that changes shows only between frames. Give at least two {kind} frames.")
    first = darks[0]
    for kind, frames in ("dark", darks), ("flat", flats):
        for number, raw in enumerate(frames, 1):
            if raw.codes.shape != first.codes.shape or raw.cfa != first.cfa:
                raise L3Error(
                    f"{kind} frame {number} is {_describe(raw)}, but dark frame 1 is {_describe(first)}. "
                    "Give frames from one sensor in one mode."
                )
            twin = next((n for n, other in enumerate(frames[: number - 1], 1) if _same(raw, other)), None)
            if twin and (kind == "dark" or raw.codes.mean() < 0.9 * raw.white_level):
                raise L3Error(f"{kind} frames {twin} and {number} are identical. Give separate exposures.")
    if min(np.floor_divide(first.codes.shape, first.cfa.shape)) < SMALLEST_PLANE:
        raise L3Error(f"the frames are too small. Give at least {SMALLEST_PLANE} tiles a side.")


def _describe(raw: Raw) -> str:
    return f"{raw.codes.shape[1]}x{raw.codes.shape[0]} with the tile {raw.cfa}"


def _same(raw: Raw, other: Raw) -> bool:
    return np.array_equal(raw.codes[0], other.codes[0]) and np.array_equal(raw.codes, other.codes)


def _clipping_level(flats: Sequence[Raw]) -> int:
    """The stated white level, or a lower code at which a bright frame piles up."""
    levels = [raw.white_level for raw in flats]
    for raw in flats:
        top = raw.codes.max()
        if top > raw.white_level / 2 and np.mean(raw.codes == top) > 0.05:
            levels.append(int(top))
    return min(levels)


def _gain(signals: Array, variances: Array, counts: Array, dark_variance: float) -> float:
    """The slope of the line from the dark variance. Far points, as from a moved camera, count little."""
    excess = variances - dark_variance
    gain = float(np.median(excess / signals))
    if gain <= 0:
        raise L3Error("the flat frames are no noisier than the dark ones. Switch noise reduction off.")
    for _ in range(5):
        line = gain * signals + dark_variance
        weights = counts * signals / line**2 / (1 + ((variances / line - 1) / 0.1) ** 2)
        gain = float(weights @ excess / (weights @ signals))
    return gain


def _defects(
    sites: dict[tuple[int, int], tuple[Dark, Flat]], cfa: CFA, shape: tuple[int, ...]
) -> list[tuple[tuple[int, int], ...]]:
    """The (row, column) of each hot pixel, and of each dead one."""
    hot, dead = np.zeros((2, *shape), bool)
    for (y, x), (dark, flat) in sites.items():
        site = np.s_[y :: cfa.shape[0], x :: cfa.shape[1]]
        hot[site] = dark.hot if flat.high is None else dark.hot | flat.high
        dead[site] = False if flat.low is None else flat.low
    if np.mean(hot | dead) > _MOST_DEFECTS:
        raise L3Error("the flat frames show detail. Photograph an even surface, out of focus.")
    return [tuple((y, x) for y, x in np.argwhere(found).tolist()) for found in (hot, dead & ~hot)]


def _vignetting(
    sites: dict[tuple[int, int], tuple[Dark, Flat]], cfa: CFA, shape: tuple[int, ...]
) -> tuple[float, Array]:
    """The share of light that the corners lose by the cos⁴ law that fits best, and the measured fall-off."""
    y, x = (np.arange(size) - (size - 1) / 2 for size in shape)
    profiles, slopes = [], []
    for (top, left), (_, flat) in sites.items():
        if flat.shading is not None:
            radii = np.hypot(y[top :: cfa.shape[0], None], x[left :: cfa.shape[1]]) / math.hypot(y[0], x[0])
            rings = np.minimum(radii * _RINGS, _RINGS - 1).astype(int).ravel()
            counts = np.bincount(rings)
            squares, light = (
                np.bincount(rings, part.ravel())[counts > 0] / counts[counts > 0]
                for part in (radii**2, flat.shading)
            )
            slope, centre = np.polyfit(
                squares, np.maximum(light, 1) ** -0.5, 1, w=np.sqrt(counts[counts > 0])
            )
            slopes.append(slope / centre)
            profiles.append(np.column_stack([np.sqrt(squares), light * centre**2]))
    return 1 - (1 + max(float(np.mean(slopes)), 0)) ** -2, np.concatenate(profiles)
