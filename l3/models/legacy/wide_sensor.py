"""Models that release 0.2 trained for a simulated sensor of over 16 bits, whose frames it scaled down."""

from dataclasses import replace
from typing import Any

from l3.raw import MAX_CODE, MAX_WIDE_CODE
from l3.specs import Input

# A recipe leaves out the values that were defaults in that release.
_DEFAULTS = {
    "bits": 12,
    "clip_level": 0,
    "full_well_e": 9000,
    "conversion_gain_ratio": 1,
    "small_sensitivity": 0,
    "small_full_well_e": 9000,
    "companding": (),
    "digital_gain": 1,
}


def with_sensor_white(input: Input, recipe: dict[str, Any]) -> Input:
    """An input that knows its sensor's own range, so that the simulator's codes still suit the model."""
    camera = recipe.get("camera")
    if input.sensor_white_level or input.white_level != MAX_CODE or not isinstance(camera, dict):
        return input
    sensor: dict[str, Any] = _DEFAULTS | camera.get("sensor", {})
    black = input.black_level
    span = ((sensor["clip_level"] or 2 ** sensor["bits"] - 1) - black) * sensor["conversion_gain_ratio"]
    if sensor["small_sensitivity"]:
        span *= sensor["small_full_well_e"] / sensor["small_sensitivity"] / sensor["full_well_e"]
    if sensor["companding"]:
        span = min(span, sensor["companding"][-1][0] - black)
    white = black + round(span / sensor["digital_gain"])
    return replace(input, sensor_white_level=min(white, MAX_WIDE_CODE)) if white > MAX_CODE else input
