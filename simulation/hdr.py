"""HDR pixels: dual conversion gain and split photodiodes, merged and companded on the sensor.

All electrons are those that the large photodiode would collect if it never filled.
"""

import numpy as np

from l3.companding import Companding
from l3.simulation.camera import Camera
from l3.simulation.hardware import Sensor
from l3.simulation.noise import LARGE_PHOTODIODE, SMALL_PHOTODIODE, add_noise
from l3.util.arrays import Array


def merged_electrons(
    camera: Camera, mosaic_e: Array, rng: np.random.Generator | None, *, same_sensor: bool = False
) -> Array:
    """What the sensor reports for ...×H×W mean electrons, over its whole range and at any digital gain."""
    camera = camera.binned()
    sensor, channel = camera.sensor, camera.cfa.indices(*mosaic_e.shape[-2:])
    gain = (camera.codes_per_electron / sensor.frame_scale)[channel]
    dark_e = 0 if rng is None else (sensor.dark_current_e_per_s * camera.exposures_s)[channel]
    electrons = merge_reads(sensor, (mosaic_e + dark_e).astype(np.float32), gain, rng, same_sensor)
    if not sensor.companding:
        return electrons
    curve = Companding(sensor.companding)
    linear = np.interp(
        curve.compress(sensor.black_level + electrons * gain), *np.transpose(curve.knees)[::-1]
    )
    return np.asarray((linear - sensor.black_level) / gain, np.float32)


def merge_reads(
    sensor: Sensor, mean_e: Array, gain: Array, rng: np.random.Generator | None, same_sensor: bool
) -> Array:
    """Convert each read, and keep the most sensitive that is not nearly full.

    `gain` is each pixel's codes for an electron in the first read.
    """
    charges = {1.0: mean_e.copy()}  # both conversion gains read one charge, and so share its shot noise
    if sensor.small_sensitivity:
        charges[sensor.small_sensitivity] = mean_e * sensor.small_sensitivity
    if rng is not None:
        for sensitivity, stream in zip(charges, (LARGE_PHOTODIODE, SMALL_PHOTODIODE), strict=False):
            charges[sensitivity] = add_noise(sensor, charges[sensitivity], 0.0, rng, same_sensor, stream)

    span, merged = sensor.adc_white - sensor.black_level, None
    for read in reversed(sensor.reads):
        codes_per_electron = gain * (sensor.reads[0].full_well_e / read.full_well_e)
        codes = charges[read.sensitivity] * codes_per_electron
        if rng is not None:
            deviation = np.hypot(read.noise_e * codes_per_electron, sensor.adc_noise_codes)
            codes += deviation * rng.standard_normal(codes.shape, np.float32)
        codes = np.rint(codes.clip(-sensor.black_level, span))
        electrons = codes / (codes_per_electron * read.sensitivity)
        merged = (
            electrons
            if merged is None
            else np.where(codes < sensor.merge_threshold * span, electrons, merged)
        )
    return np.asarray(merged, np.float32)
