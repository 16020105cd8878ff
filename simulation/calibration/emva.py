"""Measuring a sensor as EMVA 1288 (release 3.1, sections 2 and 6) prescribes.

Saturation is the variance's peak nearest the bright end. Gain and response are lines through zero, up to 70%
of it. DSNU, PRNU and defects are measured as in dark_flat.py and not with the standard's filters, on 16
frames of the longer series or on the pairs at half saturation.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from l3.cfa import CFA
from l3.errors import L3Error, about
from l3.io.raw_files import read_raw
from l3.raw import Raw
from l3.simulation.calibration.dark_flat import Calibration, calibrate
from l3.simulation.calibration.emva_descriptor import Descriptor, Series, read_descriptor
from l3.simulation.noise import ROUNDING_VARIANCE
from l3.specs import Input
from l3.util.arrays import Array
from l3.util.files import PathLike
from l3.util.notes import note
from l3.util.progress import track

_FITTED_SHARE = 0.7  # of saturation
_LEAST_DARK_VARIANCE = 0.24  # codes²
_FEWEST_LEVELS = 3
_MOST_SPATIAL_FRAMES = 16
_SOFT_SATURATION = 0.95  # a variance that peaks under this share of the codes is the well's doing
_FLICKER = 1.5
_UNEVEN_SITES = 1.1


class Transfer(NamedTuple):
    """The standard's linear model of a sensor, fitted to its photon transfer curve."""

    gain_codes_per_e: float
    codes_per_photon: float
    saturation: int  # the number of the level at which the variance peaks


def temporal_statistics(first: Array, second: Array) -> tuple[float, float]:
    """The mean of two frames taken alike, and the variance that changes between them."""
    first, second = first.astype(np.float64), second.astype(np.float64)
    return float(first.mean() + second.mean()) / 2, float((first - second).var()) / 2


def fit_transfer(photons: Array, signals: Array, variances: Array) -> Transfer:
    """Fit lines through zero to rising levels, whose signals and variances have the dark's taken off."""
    steady = _steady(signals, variances)
    saturation = int(np.flatnonzero(steady)[_last_peak(variances[steady])])
    used = steady & (signals <= _FITTED_SHARE * signals[saturation]) & (np.arange(len(signals)) < saturation)
    photons, signals, variances = photons[used], signals[used], variances[used]
    if np.count_nonzero(used) < 2 or min(signals @ variances, photons @ signals) <= 0:
        raise L3Error("signal and noise do not rise with the light. Give more levels below saturation.")
    gain, response = signals @ variances / (signals @ signals), photons @ signals / (photons @ photons)
    return Transfer(float(gain), float(response), saturation)


def _steady(signals: Array, variances: Array) -> Array:
    """False for a level with far more variance for its signal than its neighbours, as flicker gives."""
    gains, steady = variances / np.maximum(signals, 1e-9), np.ones(len(signals), bool)
    for level in range(1, len(signals) - 1):
        usual = max(np.median(gains[max(level - 3, 0) : level]), np.median(gains[level + 1 : level + 4]))
        excess = variances[level] - usual * signals[level]
        steady[level] = gains[level] < _FLICKER * usual or excess < 0.2 * np.median(variances)
    if not steady.all():
        note(f"{np.count_nonzero(~steady)} levels vary far more than their neighbours, and are left out")
    return steady


def _last_peak(variances: Array) -> int:
    """The first level from the bright end that tops the two below it, as in the standard's own program."""
    least = np.median(variances[: variances.argmax() + 1])  # what jitters after saturation is no peak
    peaks = (
        level
        for level in reversed(range(len(variances)))
        if variances[level] >= max(least, variances[max(level - 2, 0) :].max())
    )
    return next(peaks)


def measurable(dark_variance: float) -> float:
    """A dark variance in codes², or the least that the standard trusts."""
    if dark_variance < _LEAST_DARK_VARIANCE:
        note("the dark noise is under half a code, where rounding hides it, so its figure is an upper bound")
    return max(dark_variance, _LEAST_DARK_VARIANCE)


def sensitivity_threshold_e(dark_variance: float, gain_codes_per_e: float) -> float:
    """The signal at which the SNR is 1."""
    return math.sqrt(dark_variance) / gain_codes_per_e + 0.5


@dataclass(frozen=True)
class EmvaCalibration(Calibration):
    """A `Calibration` with what known light adds. `quantum_efficiency` is a fraction, for the whole pixel."""

    quantum_efficiency: float
    saturation_capacity_e: float
    dark_current_e_per_s: float

    def info(self) -> dict[str, Any]:
        threshold_e = sensitivity_threshold_e(self.dark_variance, self.gain_codes_per_e)
        return super().info() | {
            "quantum_efficiency": self.quantum_efficiency,
            "saturation_capacity_e": self.saturation_capacity_e,
            "dark_current_e_per_s": self.dark_current_e_per_s,
            "sensitivity_threshold_e": threshold_e,
            "dynamic_range_db": 20 * math.log10(self.saturation_capacity_e / threshold_e),
        }


def calibrate_emva(descriptor: PathLike, *, progress: bool = True, **options: Any) -> EmvaCalibration:
    """Measure a sensor from an EMVA 1288 descriptor file and the frames that it lists.

    `options` are those of `read_raw`. Frames are monochrome unless they, or `cfa`, say otherwise; a colour
    sensor is measured in the channel that responds most.

        calibrate_emva("EMVA1288_Data.txt").quantum_efficiency  # 0.45
    """
    path = Path(descriptor)
    listed = read_descriptor(path)
    read = _reader(listed, options)
    with about(path):
        pairs = _pairs(listed)
        flat, unlit = (read(series.frames[0]) for series in pairs[len(pairs) // 3])
        channel, sites = _brightest_channel(unlit, flat)
        needed = {series.line: series.frames for pair in pairs for series in pair}
        statistics = {
            line: temporal_statistics(*(read(own).codes[sites] for own in needed[line]))
            for line in track(list(needed), "Measuring", show=progress)
        }
        bright, dark = (np.array([statistics[pair[side].line] for pair in pairs]) for side in (0, 1))
        photons, exposures_s = np.array([(own.photons, own.exposure_s) for own, _ in pairs]).T
        signals, variances = (bright - dark).T
        gain, codes_per_photon, saturation = fit_transfer(photons, signals, variances)
        spatial = _spatial(listed, pairs[int(np.abs(signals - signals[saturation] / 2).argmin())], read)

    # Dark current raises both with time. The standard wants them at no time at all.
    slopes, (black, dark_variance) = (
        np.polyfit(exposures_s, dark, 1) if len(set(exposures_s)) > 2 else ([0], dark[0])
    )
    white, capacity = flat.white_level, float(codes_per_photon * photons[saturation])
    if saturation == len(pairs) - 1:
        note("the light never saturates the sensor, so its saturation capacity is only a lower bound", path)
    elif capacity < _SOFT_SATURATION * (white - black):
        white = round(min(bright[:, 0].max(), black + capacity / _SOFT_SATURATION))
    if codes_per_photon > gain:
        note("the quantum efficiency is over 1: check the photon counts, and the noise reduction", path)
    whole = replace(
        spatial,
        black_level=max(float(black), 0),
        white_level=white,
        gain_codes_per_e=gain,
        read_noise_e=math.sqrt(measurable(dark_variance) - ROUNDING_VARIANCE) / gain,
        dsnu_e=spatial.dsnu_e * spatial.gain_codes_per_e / gain,
        transfer=np.column_stack([np.full(len(pairs), channel), signals, bright[:, 1]])[: saturation + 1],
    )
    return EmvaCalibration(
        **vars(whole),
        quantum_efficiency=codes_per_photon / gain,
        saturation_capacity_e=capacity / gain,
        dark_current_e_per_s=max(float(slopes[0]), 0) / gain,
    )


def _reader(listed: Descriptor, options: dict[str, Any]) -> Callable[[Path], Raw]:
    white = 2 ** options.get("bits", listed.bits) - 1
    monochrome = Input(CFA.parse("W"), 0, white, ())
    options = {"bits": listed.bits, "white_level": white, "defaults": monochrome, **options}

    def read(path: Path) -> Raw:
        raw = read_raw(path, **options)
        if raw.codes.shape != listed.shape:
            found, stated = ("x".join(map(str, shape[::-1])) for shape in (raw.codes.shape, listed.shape))
            raise L3Error(
                f"{path}: has {found} pixels, but the descriptor says {stated}. Correct its n line."
            )
        return raw

    return read


def _pairs(listed: Descriptor) -> list[tuple[Series, Series]]:
    """Each bright series of two frames with the dark one of its exposure time, in order of light."""
    temporal = [series for series in listed.series if len(series.frames) == 2]
    darks = {series.exposure_s: series for series in temporal if series.photons is None}
    bright = sorted((own for own in temporal if own.photons is not None), key=lambda own: own.photons or 0)
    for series in bright:
        if series.exposure_s not in darks:
            raise L3Error(
                f"line {series.line}: the dark frames of {series.exposure_s * 1e9:.0f} ns are missing. "
                "Add a d line with that time, and two frames."
            )
    if len(bright) < _FEWEST_LEVELS:
        raise L3Error(
            f"has {len(bright)} bright pairs of frames. Give {_FEWEST_LEVELS} or more, up to saturation."
        )
    return [(series, darks[series.exposure_s]) for series in bright]


def _spatial(listed: Descriptor, middle: tuple[Series, Series], read: Callable[[Path], Raw]) -> Calibration:
    """What stays between frames, from the long dark and bright series, or else from the `middle` pairs."""
    long = {series.photons is None: series for series in listed.series if len(series.frames) > 2}
    darks, flats = (
        [read(path) for path in long.get(is_dark, middle[is_dark]).frames[:_MOST_SPATIAL_FRAMES]]
        for is_dark in (True, False)
    )
    return calibrate(darks, flats, progress=False)


def _brightest_channel(dark: Raw, flat: Raw) -> tuple[int, Array]:
    """The number of the channel that responds most, and the H×W mask of its pixels."""
    signal, channels = flat.codes.astype(np.float32) - dark.codes, flat.cfa.indices(*flat.codes.shape)
    means = [signal[y::2, x::2].mean() for y, x in np.ndindex(2, 2)]
    if len(flat.cfa.channels) == 1 and max(means) > _UNEVEN_SITES * min(means) + 1:
        raise L3Error("the frames show a colour filter array. Give its tile with --cfa, such as RGGB.")
    channel = int(np.argmax(np.bincount(channels.ravel(), signal.ravel()) / np.bincount(channels.ravel())))
    return channel, channels == channel
