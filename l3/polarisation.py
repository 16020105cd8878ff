"""Linear polarisation, from channels that are named for their polarisers' angles: P0, P45, P90, P135."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from l3.colour import encode_srgb
from l3.errors import L3Error, suggest
from l3.specs import Output
from l3.util.arrays import Array

__all__ = ["polarisation", "polarisation_image"]

QUANTITIES = ("intensity", "degree", "angle")
_NAME = re.compile(r"(\D*)(\d+(?:\.\d+)?)")
_DARKEST = 1 / 65535  # added to the intensity, so that black has no degree
_VIVID_DEGREE = 0.5  # few surfaces polarise more, so a picture's colours are full from here


def polarisers(channels: Sequence[str]) -> dict[str, dict[int, float]]:
    """For each colour (`P` in P45, `R` in R45), its channels' numbers and their angles in degrees.

    It is empty unless every colour has three or more angles, spread evenly over 180°.
    """
    colours: dict[str, dict[int, float]] = defaultdict(dict)
    for number, name in enumerate(channels):
        if not (match := _NAME.fullmatch(name)) or float(match[2]) > 180:
            return {}
        colours[match[1]][number] = float(match[2]) % 180
    for angles_deg in colours.values():
        steps_deg = np.diff(sorted(angles_deg.values()))
        if len(angles_deg) < 3 or not np.allclose(steps_deg, 180 / len(angles_deg), atol=1):
            return {}
    return dict(colours)


def polarisation(image: Array, channels: Sequence[str]) -> Array:
    """Intensity, degree and angle of linear polarisation (...×3) from a model's result (...×C).

    `image` is linear, with black at 0 and white at 1. `channels` are the model's `output.channels`, whose
    names end in three or more angles that are spread evenly over 180°. The Stokes parameters are fitted to
    Malus's law by least squares, so a colour sensor's colours are averaged.

    The intensity is S0, twice the mean of the channels. The degree is √(S1² + S2²) / S0, from 0 to 1. The
    angle is ½ atan2(S2, S1), from 0° to 180°, in the sense in which the channels' names count it.

        >>> polarisation(np.array([0.2, 0.3, 0.2, 0.1]), ["P0", "P45", "P90", "P135"]).round(2).tolist()
        [0.4, 0.5, 45.0]
    """
    check_polarisers(channels)
    angles_deg = dict(pair for colour in polarisers(channels).values() for pair in colour.items())
    doubled = 2 * np.radians([angles_deg[number] for number in range(len(channels))])
    malus = np.array([np.ones_like(doubled), np.cos(doubled), np.sin(doubled)]) / 2
    s0, s1, s2 = np.moveaxis(image @ np.linalg.pinv(malus).astype(np.result_type(image, np.float32)), -1, 0)
    degree = np.minimum(np.hypot(s1, s2) / (np.maximum(s0, 0) + _DARKEST), 1)
    return np.stack([s0, degree, np.degrees(np.arctan2(s2, s1)) / 2 % 180], axis=-1)


def check_polarisers(channels: Sequence[str]) -> None:
    """Refuse channels that do not measure polarisation."""
    if not polarisers(channels):
        raise L3Error(
            f"the channels {', '.join(channels)} are not polarisers. Train a model whose channels are named "
            'for three or more evenly spread angles, as with --cfa "P90 P45 / P135 P0".'
        )


def polarisation_image(
    image: Array, output: Output, quantity: str, *, viewing: bool = True
) -> tuple[Array, Output]:
    """`intensity`, `degree`, `angle` or `all` of a model's result, as the image and output of `write_image`.

    For `viewing`, degree is grey and angle is hue. `all` has angle as hue, degree as saturation and
    intensity as brightness. Otherwise they are the numbers of `polarisation`.
    """
    if quantity not in (choices := (*QUANTITIES, "all")):
        raise L3Error(f"polarisation has no quantity {quantity!r}. {suggest(quantity, choices)}")
    values = polarisation(image, output.channels)
    if quantity == "intensity" or not viewing:
        kept = [number for number, name in enumerate(QUANTITIES) if quantity in (name, "all")]
        names, whites = zip(
            *((QUANTITIES[number], (2.0, 1.0, 180.0)[number]) for number in kept), strict=True
        )
        return values[..., kept], Output("camera", names, whites)
    intensity, degree, angle_deg = np.split(values, 3, axis=-1)
    hues = (np.abs((angle_deg / 30 + np.array([0, 4, 2], np.float32)) % 6 - 3) - 1).clip(0, 1)
    if quantity == "all":
        tints = 1 - (1 - hues) * np.minimum(degree / _VIVID_DEGREE, 1)
        return intensity / 2 * tints**2, Output("linear-srgb", ("R", "G", "B"), (1.0, 1.0, 1.0))
    picture = hues if quantity == "angle" else encode_srgb(degree).repeat(3, axis=-1)
    return picture, Output("srgb", ("R", "G", "B"), (1.0, 1.0, 1.0))
