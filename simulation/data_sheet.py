"""A camera's data sheet, measured on simulated frames as EMVA 1288 would on real ones."""

import math
from typing import Any, NamedTuple

import numpy as np

from l3.cfa import CFA
from l3.simulation.calibration.emva import (
    fit_transfer,
    measurable,
    sensitivity_threshold_e,
    temporal_statistics,
)
from l3.simulation.camera import Camera
from l3.simulation.capture import Setup
from l3.simulation.hdr import merged_electrons
from l3.simulation.noise import ROUNDING_VARIANCE
from l3.simulation.scene import Scene
from l3.simulation.scenes.materials import WAVELENGTHS_NM
from l3.simulation.sensor import dark_variance_e2, read_out
from l3.util.arrays import Array

_SIDE_PX = 128
_LEVELS_PER_DECADE = 8
_SATURATED_SHARE = 0.002  # of the pixels clip; the variance peaks about there, but too flatly to find
_MTF_WIDTH_PX, _MTF_OVERSAMPLE = 400, 4
_MTF_CYCLES = np.arange(3, _MTF_WIDTH_PX, 10)  # across the frame; none aliases onto another


class _Flats(NamedTuple):
    """What pairs of flat frames show at each of some levels, in codes."""

    electrons: Array
    means: Array
    temporal_variances: Array
    total_variances: Array
    clipped_shares: Array


def measure_camera(camera: Camera, seed: int = 0) -> dict[str, Any]:
    """Figures, and under `curves` the points behind them, for the channel that gets most of daylight.

    Codes are those of the sensor's most sensitive read. An HDR sensor is measured over its whole range.
    """
    camera = camera.binned()
    name = camera.cfa.channels[int(np.argmax(Setup(camera, target="camera").input.neutral))]
    plain = _one_channel(camera, name)
    figures, curves = _noise(plain, np.random.default_rng(seed))
    full_e = (plain.sensor.white_level - plain.sensor.black_level) / plain.codes_per_electron.item()
    if plain.sensor.frame_scale < 1 or plain.sensor.digital_gain > 1:
        figures["frame_dynamic_range_db"] = _frame_range_db(plain, full_e)

    frequencies, mtf = _MTF_CYCLES / _MTF_WIDTH_PX, {"centre": _mtf(plain)}
    if corner_um := camera.optics.corner_blur_um:
        mtf["corner"] = _mtf(plain.replace(blur_um=min(math.hypot(camera.optics.blur_um, corner_um), 500)))
    curves |= {
        "cycles_per_px": frequencies.tolist(),
        "mtf": {place: own.tolist() for place, own in mtf.items()},
    }
    return {
        "channel": name,
        **figures,
        "electrons_per_cd_m2": full_e / Setup(plain, target="camera").white_luminance_cd_m2,
        "mtf50_cycles_per_px": {place: _mtf50(frequencies, own) for place, own in mtf.items()},
        "mtf_at_nyquist": {place: float(np.interp(0.5, frequencies, own)) for place, own in mtf.items()},
        "curves": curves,
    }


def _noise(camera: Camera, rng: np.random.Generator) -> tuple[dict[str, Any], dict[str, Any]]:
    """The figures and the curves of photon transfer and SNR."""
    sensor = camera.sensor
    first_e = (sensor.adc_white - sensor.black_level) / _gain(camera)
    ends_e = [
        first_e * read.full_well_e / read.sensitivity / sensor.reads[0].full_well_e for read in sensor.reads
    ]
    linear = _flats(camera, np.linspace(0, 0.85 * first_e, 32), rng)
    black, dark_variance = linear.means[0], linear.temporal_variances[0]
    gain = fit_transfer(linear.electrons, linear.means - black, linear.temporal_variances - dark_variance)[0]
    dark_variance = measurable(dark_variance)
    threshold_e = sensitivity_threshold_e(dark_variance, gain)

    # The merge changes reads at these levels; just clear of them, no pixel's noise takes it across.
    switches_e = sensor.merge_threshold * np.array(ends_e[:-1])
    sides_e = switches_e[:, None] + np.outer(np.sqrt(switches_e) + sensor.prnu * switches_e, [-4, 4])
    steps = max(math.ceil(_LEVELS_PER_DECADE * math.log10(2 * ends_e[-1] / threshold_e)), 2)
    levels_e = np.geomspace(threshold_e / 2, 0.85 * ends_e[-1], steps), np.linspace(0.9, 1, 21) * ends_e[-1]
    flats = _flats(camera, np.unique(np.concatenate([*levels_e, sides_e.ravel().clip(threshold_e)])), rng)
    kept = flats.clipped_shares <= max(_SATURATED_SHARE, flats.clipped_shares[0])
    flats = _Flats(*(column[kept] for column in flats))
    snr_db = 10 * np.log10((flats.electrons * gain) ** 2 / flats.total_variances.clip(ROUNDING_VARIANCE))
    dips = zip(switches_e.tolist(), np.interp(sides_e, flats.electrons, snr_db).tolist(), strict=True)
    return {
        "gain_codes_per_e": gain,
        "dark_noise_e": math.sqrt(dark_variance - ROUNDING_VARIANCE) / gain,
        "saturation_capacity_e": float(flats.electrons[-1]),
        "sensitivity_threshold_e": threshold_e,
        "dynamic_range_db": 20 * math.log10(flats.electrons[-1] / threshold_e),
        "snr_max_db": float(snr_db.max()),
        "snr_dips": [
            {"at_e": at_e, "from_db": high, "to_db": low} for at_e, (high, low) in dips if low < high
        ],
    }, {
        "electrons": flats.electrons.tolist(),
        "signal_codes": (flats.means - black).tolist(),
        "temporal_variance_codes2": flats.temporal_variances.tolist(),
        "snr_db": snr_db.tolist(),
    }


def _one_channel(camera: Camera, name: str) -> Camera:
    """The middle of the field, with one filter on every pixel, and no pixel that is defective or masked."""
    return camera.replace(
        cfa=CFA(((name,),)),
        router=None,
        **dict.fromkeys(
            ("green_imbalance", "microlens_imbalance", "hot_share", "dead_share", "auto_exposure"), 0
        ),
        **dict.fromkeys(("vignetting", "corner_blur_um", "lateral_colour_px"), 0),
        **dict.fromkeys(("phase_pixels", "hot_pixels", "dead_pixels"), ()),
    )


def _gain(camera: Camera) -> float:
    return float(camera.codes_per_electron[0] / camera.sensor.frame_scale)


def _flats(camera: Camera, levels_e: Array, rng: np.random.Generator) -> _Flats:
    def frames(light_e: Array, rng: np.random.Generator | None) -> Array:
        if camera.sensor.is_hdr:
            return merged_electrons(camera, light_e, rng, same_sensor=True) * _gain(camera)
        return read_out(camera, light_e, rng, mosaicked=True, same_sensor=True)

    white = frames(np.full((1, 1), 100 * levels_e.max()), None).item()
    pairs = frames(np.multiply.outer(levels_e, np.ones((2, _SIDE_PX, _SIDE_PX)), dtype=np.float32), rng)
    rows = [
        (*temporal_statistics(*pair), pair.var(dtype=np.float64), np.mean(pair >= white)) for pair in pairs
    ]
    return _Flats(levels_e, *np.transpose(rows))


def _frame_range_db(camera: Camera, full_e: float) -> float:
    """From the noise model, since a dark frame that rounds to one code shows no noise at all."""
    variance_e2 = dark_variance_e2(camera.sensor, camera.exposures_s, camera.codes_per_electron).item()
    return 20 * math.log10(full_e / sensitivity_threshold_e(variance_e2, 1))


def _mtf(camera: Camera) -> Array:
    """The contrast left of upright gratings, all in one noise-free frame, wherever each one aliases to."""
    places = (np.arange(_MTF_WIDTH_PX * _MTF_OVERSAMPLE) + 0.5) / _MTF_OVERSAMPLE / _MTF_WIDTH_PX
    signs = np.random.default_rng(0).choice([-1, 1], len(_MTF_CYCLES))  # spread the peaks out
    waves = signs @ np.cos(2 * np.pi * np.outer(_MTF_CYCLES, places))
    contrast = 0.9 / np.abs(waves).max()
    data = np.tile(1 + contrast * waves, (16 * _MTF_OVERSAMPLE, 1))[..., None]
    setup = Setup(camera, target="camera", oversample=_MTF_OVERSAMPLE)
    scene = Scene(data, WAVELENGTHS_NM, basis=np.ones((1, len(WAVELENGTHS_NM))))
    frame = setup.capture(scene, 0.45 * setup.white_luminance_cd_m2, noise=False).raw.linear()
    spectrum = np.abs(np.fft.fft(frame.mean(axis=0)))
    return np.asarray(2 * spectrum[_MTF_CYCLES] / spectrum[0] / contrast)


def _mtf50(frequencies: Array, mtf: Array) -> float | None:
    frequencies, mtf = np.append(0, frequencies), np.append(1, mtf)
    below = int(np.argmax(mtf < 0.5))
    return float(np.interp(0.5, mtf[[below, below - 1]], frequencies[[below, below - 1]])) if below else None
