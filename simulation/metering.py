"""How long a camera exposes a scene. Levels are shares of the range, at the sensor's `exposure_s`."""

import numpy as np

from l3.simulation.hardware import Sensor
from l3.util.arrays import Array

_AUTO_PERCENTILE = 99
_HIGHLIGHT_PERCENTILE = 99.9
HIGHLIGHT_LEVEL = 0.9  # where a camera that shortens its exposure puts the brightest parts
# Lamps are left to clip once saving them would take the mean under either of these.
_LEAST_MEAN_LEVEL, _LEAST_MEAN_E = 1 / 8, 1000
# Lamps can make up most of the mean, so the median has its floors too, as long as few pixels clip for it.
_LEAST_MEDIAN_LEVEL, _LEAST_MEDIAN_E, _KEPT_PERCENTILE = 1 / 1024, 500, 95
_TINY = 1e-30


def exposure_factor(sensor: Sensor, levels: Array, neutral: Array) -> float:
    """The factor on `exposure_s` for H×W×C noise-free levels, which are `neutral` on the brightest grey.

    It depends on the light only through the electrons, so a more sensitive camera never collects fewer.
    """
    balanced = (levels / neutral).max(axis=-1)
    if sensor.auto_exposure:
        bright = max(float(np.percentile(balanced, _AUTO_PERCENTILE)), _TINY)
        return min(sensor.auto_exposure / bright, sensor.max_exposure_s / sensor.exposure_s)
    # A clear pixel fills before the others, and a weak channel is cut off where it passes white.
    fullest = np.percentile((levels / np.minimum(neutral, 1)).max(axis=-1), _HIGHLIGHT_PERCENTILE)
    median, kept = np.maximum(np.percentile(balanced, [50, _KEPT_PERCENTILE]), _TINY).tolist()
    electron = sensor.codes_per_electron / (sensor.white_level - sensor.black_level)
    darkest = min(_LEAST_MEAN_LEVEL, _LEAST_MEAN_E * electron) / max(float(balanced.mean()), _TINY)
    shadows = min(min(_LEAST_MEDIAN_LEVEL, _LEAST_MEDIAN_E * electron) / median, HIGHLIGHT_LEVEL / kept)
    return float(min(max(HIGHLIGHT_LEVEL / max(float(fullest), _TINY), darkest, shadows), 1))
