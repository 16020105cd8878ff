"""How long a camera exposes a scene. Levels are shares of the range, at the sensor's `exposure_s`."""

from typing import Any

import numpy as np

from l3.simulation.hardware import Sensor
from l3.util.arrays import Array

_AUTO_PERCENTILE = 99
_HIGHLIGHT_PERCENTILE = 99.9
_HIGHLIGHT_LEVEL = 0.9  # where a camera that shortens its exposure puts the brightest parts
# Lamps are left to clip once saving them would take the mean under either of these.
_LEAST_MEAN_LEVEL, _LEAST_MEAN_E = 1 / 8, 1000
# Lamps can make up most of the mean, so the median has its floors too, as long as few pixels clip for it.
_LEAST_MEDIAN_LEVEL, _LEAST_MEDIAN_E, _KEPT_PERCENTILE = 1 / 1024, 500, 95
_TINY = 1e-15  # float32 must hold its square, in a gradient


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
    return float(shortening(sensor, np.r_[fullest, landmarks(balanced)[1:]]))


def landmarks(levels: Array) -> Array:
    """What a camera meters: the highlights, the mean, the median, and the brightest that it must keep."""
    highlights, median, kept = np.percentile(levels, [_HIGHLIGHT_PERCENTILE, 50, _KEPT_PERCENTILE])
    return np.array([highlights, levels.mean(), median, kept], np.float64)


def shortening(sensor: Sensor, levels: Any) -> Any:
    """The factor on `exposure_s`, up to 1, for the 4×... levels of `landmarks`. They may be torch's."""
    highlights, mean, median, kept = levels.clip(min=_TINY)
    electron = sensor.codes_per_electron / (sensor.white_level - sensor.black_level)
    darkest = min(_LEAST_MEAN_LEVEL, _LEAST_MEAN_E * electron) / mean
    shadows = (min(_LEAST_MEDIAN_LEVEL, _LEAST_MEDIAN_E * electron) / median).clip(
        max=_HIGHLIGHT_LEVEL / kept
    )
    return (_HIGHLIGHT_LEVEL / highlights).clip(min=darkest).clip(min=shadows).clip(max=1)
