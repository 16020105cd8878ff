"""A DNG's colour calibrations and white balance (specification 1.7, chapter 6)."""

import struct
from contextlib import suppress

import numpy as np

from l3.colour import D65_XYZ, observer
from l3.colour_profile import Calibration, interpolated, nearest_daylight, temperature_of
from l3.io.tiff import Tags
from l3.util.arrays import Array

# The correlated colour temperature of each EXIF light source.
TEMPERATURES_K = {
    **{1: 5500, 2: 4150, 3: 2850, 4: 5500, 9: 5500, 10: 6500, 11: 7500, 12: 6400, 13: 5050, 14: 4150},
    **{15: 3525, 16: 2925, 17: 2856, 18: 4874, 19: 6774, 20: 5503, 21: 6504, 22: 7504, 23: 5003, 24: 3200},
}
IN_KELVIN = 1 << 15  # added to a temperature that stands in place of a light source, as in TIFF/EP
# The tags of each calibration: its light, ColorMatrix, CameraCalibration, ForwardMatrix and IlluminantData.
CALIBRATION_TAGS = (
    (50778, 50721, 50723, 50964, 52533),
    (50779, 50722, 50724, 50965, 52534),
    (52529, 52531, 52530, 52532, 52535),
)
_OTHER_LIGHT, _UNKNOWN_K = 255, 5000


def read_colour(
    tags: Tags, order: list[int], planes: int, notes: dict[str, str]
) -> tuple[Array | None, tuple[Calibration, ...]]:
    """The neutral and the calibrations, for the planes in `order`. What is guessed goes into `notes`."""
    calibrations = _calibrations(tags, order, planes, notes)
    neutral, white_xy = tags.numbers("AsShotNeutral"), tags.numbers("AsShotWhiteXY")
    if _is_neutral(neutral, planes):
        return neutral[order], calibrations
    if calibrations and white_xy.size == 2 and white_xy.min() > 0 and white_xy.sum() < 1:
        white = np.append(white_xy, 1 - white_xy.sum())
        neutral = interpolated(calibrations, temperature_of(white)).xyz_to_camera @ white
        if _is_neutral(neutral, len(order)):
            return neutral, calibrations
    if calibrations and _is_neutral(
        neutral := nearest_daylight(calibrations).xyz_to_camera @ D65_XYZ, len(order)
    ):
        notes["neutral"] = "records no usable white balance, so daylight is assumed. Give --white-balance"
        return neutral, calibrations
    notes["neutral"] = "records no usable white balance. Give --white-balance"
    return None, calibrations


def _calibrations(
    tags: Tags, order: list[int], planes: int, notes: dict[str, str]
) -> tuple[Calibration, ...]:
    """One for each temperature. Its `xyz_to_camera` is AnalogBalance × CameraCalibration × ColorMatrix."""
    balance = tags.numbers("AnalogBalance")
    balance = balance if _is_neutral(balance, planes) else np.ones(planes)
    same_reference = tags.text("CameraCalibrationSignature") == tags.text("ProfileCalibrationSignature")
    found: dict[float, Calibration] = {}
    for light, *matrix_tags, light_data in CALIBRATION_TAGS:
        matrix, unit, forward = map(tags.numbers, matrix_tags)
        if not _is_matrix(matrix, 3 * planes):
            if matrix.size:
                notes["xyz_to_camera"] = f"a colour matrix does not fit its {planes} colours, and is left out"
            continue
        if not _is_matrix(unit, planes * planes) or not same_reference:
            unit = np.eye(planes)
        unit = balance[:, None] * unit.reshape(planes, planes)
        usable = _is_matrix(forward, 3 * planes) and forward.reshape(3, planes).sum(axis=1).min() > 0
        if forward.size and not usable:
            notes["xyz_to_camera"] = "a ForwardMatrix is not possible, and is left out"
        kelvin = _temperature_k(tags.integers(light, [0])[0], tags.data(light_data), tags.byte_order)
        own = Calibration(
            kelvin,
            (unit @ matrix.reshape(planes, 3))[order],
            forward.reshape(3, planes)[:, order] if usable else None,
            unit[np.ix_(order, order)],
        )
        found.setdefault(kelvin, own)
    return tuple(found.values())


def _temperature_k(light: int, data: bytes, byte_order: str) -> float:
    """Of an EXIF light source, or of the chromaticity or spectrum that IlluminantData gives for another."""
    if light == _OTHER_LIGHT:
        with suppress(struct.error, ValueError, IndexError), np.errstate(all="ignore"):
            (is_spectrum,) = struct.unpack_from(f"{byte_order}H", data)
            pairs = np.frombuffer(data[6 if is_spectrum else 2 :], f"{byte_order}u4").reshape(-1, 2)
            first, second, *powers = pairs[:, 0] / pairs[:, 1]
            white = np.array([first, second, 1 - first - second])
            if is_spectrum:
                white = observer(first + second * np.arange(len(powers))) @ powers
            if np.isfinite(white).all() and white.min() > 0:
                return round(temperature_of(white))
    return light - IN_KELVIN if light > IN_KELVIN else TEMPERATURES_K.get(light, _UNKNOWN_K)


def _is_neutral(values: Array, planes: int) -> bool:
    return values.size == planes and bool(np.isfinite(values).all() and values.min() > 0)


def _is_matrix(values: Array, size: int) -> bool:
    return values.size == size and bool(np.isfinite(values).all() and values.any())
