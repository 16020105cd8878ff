"""A camera's colours under any light, from calibrations under a few (DNG specification 1.7, chapter 6)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from l3.colour import D50_XYZ, D65_XYZ, SRGB_TO_XYZ, XYZ_TO_SRGB, adaptation
from l3.errors import L3Error
from l3.util.arrays import Array

DAYLIGHT_K = 6504
_MOST_CONDITION = 1e3
_LEAST_CHROMATICITY = 0.02  # no lamp that people see by lies nearer to an edge of the diagram


@dataclass(frozen=True, eq=False)
class Calibration:
    """A camera of C channels under a light of `temperature_k`.

    `xyz_to_camera` is C×3. `forward`, 3×C, takes the white-balanced channels of the maker's reference camera
    to XYZ under D50, and `reference_to_camera`, C×C, takes that camera's channels to this one's.
    """

    temperature_k: float
    xyz_to_camera: Array
    forward: Array | None = None
    reference_to_camera: Array | None = None


def nearest_daylight(calibrations: Sequence[Calibration]) -> Calibration:
    """The calibration that stands for all where one matrix is wanted."""
    return min(calibrations, key=lambda own: abs(1 / own.temperature_k - 1 / DAYLIGHT_K))


def interpolated(calibrations: Sequence[Calibration], temperature_k: float) -> Calibration:
    """Linear in the inverse temperature between the calibrations, and constant beyond them."""

    def blend(matrices: list[Array | None]) -> Array | None:
        pairs = zip(calibrations, matrices, strict=True)
        known = {1 / own.temperature_k: matrix for own, matrix in pairs if matrix is not None}
        places = sorted(known)
        weights = [np.interp(1 / temperature_k, places, row) for row in np.eye(len(places))]
        return np.tensordot(weights, [known[place] for place in places], 1) if known else None

    matrix = blend([own.xyz_to_camera for own in calibrations])
    assert matrix is not None
    same = np.eye(len(matrix))
    return Calibration(
        temperature_k,
        matrix,
        blend([own.forward for own in calibrations]),
        blend([same if own.reference_to_camera is None else own.reference_to_camera for own in calibrations]),
    )


def at_temperature(calibrations: Sequence[Calibration], temperature_k: float) -> tuple[Array, Array]:
    """Under a black body, or daylight from 4000 K: the neutral, its highest at 1, and `balanced_to_srgb`."""
    neutral = interpolated(calibrations, temperature_k).xyz_to_camera @ white_of(temperature_k)
    return neutral / neutral.max(), balanced_to_srgb(calibrations, neutral)


def balanced_to_srgb(calibrations: Sequence[Calibration], neutral: Array) -> Array:
    """The 3×C matrix from channels divided by `neutral` to linear sRGB, for the light of that neutral."""
    own, white = nearest_daylight(calibrations), D65_XYZ
    for _ in range(12):  # the light picks the matrix, and the matrix tells the light
        white = np.linalg.pinv(own.xyz_to_camera) @ neutral
        own = interpolated(calibrations, temperature_of(white))
    if own.forward is not None and own.reference_to_camera is not None:
        to_reference = np.linalg.pinv(own.reference_to_camera)
        forward = own.forward * (D50_XYZ / own.forward.sum(axis=1))[:, None]
        to_xyz = adaptation(D50_XYZ) @ (forward / (to_reference @ neutral)) @ to_reference
    elif white.min() > _LEAST_CHROMATICITY * np.abs(white).sum():
        _check(own.xyz_to_camera)
        to_xyz = adaptation(white) @ np.linalg.pinv(own.xyz_to_camera)
    else:
        return scaled_to_srgb(own.xyz_to_camera)
    matrix = XYZ_TO_SRGB @ to_xyz * neutral
    if not np.isfinite(matrix).all() or matrix.sum(axis=1).min() <= 0:
        return scaled_to_srgb(own.xyz_to_camera)
    return np.asarray(matrix / matrix.sum(axis=1, keepdims=True))


def scaled_to_srgb(xyz_to_camera: Array) -> Array:
    """The same from one daylight matrix, where white balance alone adapts to the light."""
    _check(xyz_to_camera)
    from_srgb = xyz_to_camera @ SRGB_TO_XYZ
    return np.asarray(np.linalg.pinv(from_srgb / from_srgb.sum(axis=1, keepdims=True)))


def temperature_of(white_xyz: Array) -> float:
    """McCamy's cubic (1992) for the correlated colour temperature."""
    x, y, _ = white_xyz / (white_xyz.sum() or 1)
    slope = np.clip((x - 0.3320) / max(y - 0.1858, 1e-3), -1, 1.2)
    return float(np.polyval((-449, 3525, -6823.3, 5520.33), slope))


def white_of(temperature_k: float) -> Array:
    """XYZ of CIE daylight, and below 4000 K of a black body by Krystek's fit (1985)."""
    kelvin = float(np.clip(temperature_k, 1000, 25000))
    if kelvin < 4000:
        u = np.polyval((1.28641212e-7, 1.54118254e-4, 0.860117757), kelvin)
        u /= np.polyval((7.08145163e-7, 8.42420235e-4, 1), kelvin)
        v = np.polyval((4.20481691e-8, 4.22806245e-5, 0.317398726), kelvin)
        v /= np.polyval((1.61456053e-7, -2.89741816e-5, 1), kelvin)
        x, y = np.array([3 * u, 2 * v]) / (2 * u - 8 * v + 4)
    else:
        terms = (
            (-4.6070, 2.9678, 0.09911, 0.244063) if kelvin <= 7000 else (-2.0064, 1.9018, 0.24748, 0.23704)
        )
        x = np.polyval(terms, 1000 / kelvin)
        y = np.polyval((-3, 2.87, -0.275), x)
    return np.array([x / y, 1, (1 - x - y) / y])


def _check(xyz_to_camera: Array) -> None:
    from_srgb = xyz_to_camera @ SRGB_TO_XYZ
    if len(from_srgb) < 3 or from_srgb.sum(axis=1).min() <= 0 or np.linalg.cond(from_srgb) > _MOST_CONDITION:
        raise L3Error("its colour matrix does not describe three colours. Correct it with --matrix.")
