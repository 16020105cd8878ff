"""A tuning from a simulated camera."""

from typing import Any

import numpy as np

from l3.colour import XYZ_TO_SRGB
from l3.companding import Companding
from l3.raw import MAX_CODE
from l3.simulation import Camera, Setup
from l3.simulation.optics import relative_illumination
from l3.simulation.scenes.charts import SIZE
from l3.simulation.scenes.materials import materials
from l3.simulation.sensor import camera_noise
from l3.simulation.spectral.illuminants import load_illuminant
from l3.simulation.spectral.reference_data import observer
from l3.simulation.spectral.spectra import GRID_NM
from l3.training.tuning.colours import Patches, fitted_lights
from l3.tuning import DAYLIGHT_K, MAX_SHADING_GAIN, ByLight, Look

_LIGHTS = {2300: "2300K", 2856: "A", 3400: "3400K", 4100: "4100K", 5003: "D50", 6504: "D65", 7504: "D75"}
_INFRARED_FROM_NM = 700
_GAINS = 1, 2, 4, 8, 16
_GRID_SCALE = 16  # the grid has a point for so many pixels of a built-in scene


def from_camera(camera: Camera) -> tuple[dict[str, Any], list[Patches]]:
    """The fields of `Tuning`, and the built-in materials under each light. The chart is not among them."""
    sensor, cfa = camera.sensor, camera.cfa
    reflectances = materials().resample(GRID_NM, hold=True).values
    daylight = observer() * load_illuminant("D65").values[0]
    truth = reflectances @ (XYZ_TO_SRGB @ daylight).T
    truth /= XYZ_TO_SRGB @ daylight.sum(axis=1)
    lights = []
    for kelvin, name in _LIGHTS.items():
        white, *levels = Setup(camera, illuminant=name).even_levels(
            np.vstack([np.ones_like(GRID_NM), reflectances])
        )
        lights.append(Patches(kelvin, np.array(levels), white.clip(white.max() / 256), truth))
    infrared: tuple[float, ...] = ()
    if "IR" in cfa.channels:
        beyond_red = (GRID_NM >= _INFRARED_FROM_NM)[None].astype(float)
        infrared = tuple(Setup(camera, illuminant="A").even_levels(beyond_red)[0].clip(1e-9).tolist())
    curve = Companding(sensor.companding) if sensor.companding else None
    found: dict[str, Any] = {
        "bits": (curve.top_code if curve else sensor.white_level).bit_length(),
        "black_level": sensor.black_level,
        "white_level": sensor.white_level,
        "companding": curve,
        "noise": tuple(
            (float(gain), camera_noise(camera.replace(gain=gain))) for gain in _gains(sensor.gain)
        ),
        "infrared": infrared,
        **fitted_lights(cfa, lights, infrared),
    }
    if places := [*sensor.hot_pixels, *sensor.dead_pixels]:
        found["defects"] = np.array(places, np.int32)
    if vignetting := camera.optics.vignetting:
        light = relative_illumination(vignetting, *(side // _GRID_SCALE + 1 for side in SIZE))
        found["shading"] = ByLight((DAYLIGHT_K,), np.minimum(1 / light, MAX_SHADING_GAIN - 0.01)[None, None])
    if sensor.white_level > MAX_CODE:
        found["look"] = Look(local_tone=1.0)
    return found, lights


def _gains(own: float) -> list[float]:
    """A frame whose gain is not known is taken to have the first."""
    return [own * step for step in _GAINS if own * step <= 1024]
