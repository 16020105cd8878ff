"""From electrons to codes: the mosaic, its noise and the converter (thesis 3.2)."""

import numpy as np

from l3.companding import Companding
from l3.simulation.camera import Camera
from l3.simulation.hardware import Sensor
from l3.simulation.hdr import merge_reads
from l3.simulation.noise import DEFECTS, ROUNDING_VARIANCE, add_noise, fixed_pattern
from l3.simulation.pixel_sites import microlens_gains, phase_sensitivities
from l3.specs import Noise
from l3.util.arrays import Array


def read_out(
    camera: Camera,
    electrons: Array,
    rng: np.random.Generator | None,
    *,
    mosaicked: bool = False,
    same_sensor: bool = False,
    origin: tuple[int, int] = (0, 0),
) -> Array:
    """Turn mean electrons, ...×H×W×C (or ...×H×W if `mosaicked`), into linear codes, ...×H×W.

    They are uint16, or uint32 for a sensor of over 16 bits. Every frame comes from a new random sensor, as
    training needs. With `same_sensor`, PRNU, DSNU and defects are those of the camera's own, whatever `rng`
    is. Without an `rng` there is no noise of any kind. `origin` is the place of the first pixel in the tile.
    A binned group counts as one pixel.
    """
    camera = camera.binned()
    sensor, place_rng = camera.sensor, None if same_sensor else rng
    mosaic = electrons if mosaicked else camera.cfa.shifted(origin).sample(electrons)
    mosaic = np.maximum(mosaic, 0, dtype=np.float32)
    if sensor.microlens_imbalance:
        mosaic *= microlens_gains(camera, mosaic.shape, origin, place_rng)
    mosaic = collect(camera, mosaic, origin)
    if sensor.phase_pixels:
        mosaic *= (masking := phase_sensitivities(camera, mosaic.shape, origin, place_rng))

    channel = camera.cfa.indices(mosaic.shape[-2], mosaic.shape[-1], origin)
    gain = camera.codes_per_electron.astype(np.float32)[channel]
    if rng is not None:
        mosaic += (sensor.dark_current_e_per_s * camera.exposures_s).astype(np.float32)[channel]
    if sensor.is_hdr:
        mosaic = merge_reads(sensor, mosaic, gain / sensor.frame_scale, rng, same_sensor)
    elif rng is not None:
        read_variance_e2 = sensor.read_noise_e**2 + (sensor.adc_noise_codes / gain) ** 2
        mosaic = add_noise(sensor, mosaic, read_variance_e2, rng, same_sensor)
    if sensor.phase_pixels and sensor.phase_correction == "gain":
        mosaic /= masking

    codes = _convert(sensor, mosaic, gain)
    if rng is not None:
        _add_defects(camera, codes, rng, same_sensor)
    return codes


def dark_variance_e2(
    sensor: Sensor, exposure_s: Array | float, codes_per_electron: Array | float, *, rounding: bool = True
) -> Array:
    """The variance over the pixels of a frame without light, in electrons², at these times and whole gains.

    It holds read noise, DSNU, dark current, row noise, the converter's noise and, with `rounding`, its steps.
    """
    finest, rounded = sensor.reads[0], ROUNDING_VARIANCE * rounding
    dark_e2 = sensor.dark_current_e_per_s * exposure_s + sensor.row_noise_e**2
    variance = finest.noise_e**2 + sensor.dsnu_e**2 + dark_e2
    adc_gain = codes_per_electron / sensor.frame_scale
    variance = variance + (sensor.adc_noise_codes**2 + rounded) / adc_gain**2
    # A merged value is rounded again, to the frame's codes.
    return np.asarray(variance + sensor.is_hdr * rounded / codes_per_electron**2)


def camera_noise(camera: Camera, *, rounding: bool = True) -> Noise:
    """The noise of its frames, at the mean gain of its channels."""
    sensor, gain = camera.sensor, float(camera.codes_per_electron.mean())
    electron = gain / (sensor.white_level - sensor.black_level)
    dark_e2 = dark_variance_e2(sensor, sensor.exposure_s, gain, rounding=rounding)
    return Noise(electron, float(np.sqrt(dark_e2)) * electron)


def collect(camera: Camera, mosaic: Array, origin: tuple[int, int] = (0, 0)) -> Array:
    """The mean electrons that stay in each pixel of ...×H×W, after crosstalk and Gr/Gb imbalance."""
    sensor, cfa = camera.sensor, camera.cfa
    if sensor.crosstalk:
        leaked = np.zeros_like(mosaic)
        for axis, period in zip((-2, -1), cfa.shape, strict=True):
            # The neighbour beyond an edge is the same channel one tile inside.
            size = mosaic.shape[axis]
            places = np.r_[period - 1, :size, size - period].clip(0, size - 1)
            leaked += mosaic.take(places[:-2], axis) + mosaic.take(places[2:], axis)
        mosaic = (1 - sensor.crosstalk) * mosaic + sensor.crosstalk / 4 * leaked
    if sensor.green_imbalance:
        signs = np.array([[(name == "G") * (1 if "R" in row else -1) for name in row] for row in cfa.tile])
        rows, columns = (
            (np.arange(size) + start) % period
            for size, start, period in zip(mosaic.shape[-2:], origin, cfa.shape, strict=True)
        )
        mosaic = mosaic * (1 + sensor.green_imbalance / 2 * signs[np.ix_(rows, columns)]).astype(np.float32)
    return mosaic


def _convert(sensor: Sensor, electrons: Array, codes_per_electron: Array) -> Array:
    if (table := sensor.linearisation()) is not None:
        linear = sensor.black_level + electrons * (codes_per_electron / sensor.frame_scale)
        return np.asarray(table[Companding(sensor.companding).compress(linear)])
    electrons *= codes_per_electron
    electrons += sensor.black_level
    return np.asarray(np.rint(electrons.clip(0, sensor.white_level, out=electrons)), sensor.code_type)


def _add_defects(camera: Camera, codes: Array, rng: np.random.Generator, same_sensor: bool) -> None:
    sensor = camera.sensor
    if sensor.hot_share or sensor.dead_share:
        uniform = np.random.Generator.random
        shape = codes.shape
        lots = (
            fixed_pattern(sensor, DEFECTS, shape, uniform) if same_sensor else rng.random(shape, np.float32)
        )
        codes[..., lots < sensor.hot_share] = sensor.white_level
        codes[..., lots >= 1 - sensor.dead_share] = sensor.black_level
    if same_sensor:
        for places, code in (sensor.hot_pixels, sensor.white_level), (sensor.dead_pixels, sensor.black_level):
            for row, column in places:
                codes[..., row : row + 1, column : column + 1] = code
