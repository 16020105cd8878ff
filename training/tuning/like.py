"""A tuning from what one raw file states."""

from typing import Any

import numpy as np

from l3.colour_profile import Calibration, at_temperature
from l3.companding import Companding
from l3.errors import L3Error
from l3.raw import Raw
from l3.training.tuning.frames import frame_gain, measured_noise
from l3.tuning import DAYLIGHT_K, ByLight, Tuning
from l3.util.arrays import Array
from l3.util.notes import note

_KELVINS = 2300, 2856, 3400, 4100, 5003, DAYLIGHT_K, 8000


def from_file(raw: Raw) -> dict[str, Any]:
    """The fields of `Tuning` that the frame's tags give, and its noise."""
    own = Tuning.of(raw)
    found: dict[str, Any] = {name: value for name in ("shading", "neutrals") if (value := getattr(own, name))}
    if raw.defects is not None:
        found["defects"] = np.argwhere(raw.defects).astype(np.int32)
    if noise := measured_noise(raw):
        found["noise"] = ((frame_gain(raw), noise),)
    if raw.xyz_to_camera is None:
        note("has no colour matrix. Give --chart, for true colours")
        return found
    calibrations = raw.calibrations or (Calibration(DAYLIGHT_K, raw.xyz_to_camera),)
    stated = {float(calibration.temperature_k) for calibration in calibrations}
    kelvins = sorted({*stated, *(own for own in _KELVINS if min(abs(own - other) for other in stated) > 100)})
    neutrals = np.array([at_temperature(calibrations, kelvin)[0] for kelvin in kelvins]).clip(1 / 256)
    matrices = np.array([raw.colours(neutral)[1] for neutral in neutrals])
    return found | {
        "neutrals": ByLight(tuple(kelvins), neutrals),
        "matrices": ByLight(tuple(kelvins), matrices),
    }


def levels_of(raw: Raw) -> dict[str, Any]:
    """The fields of `Tuning` that describe a frame's codes."""
    curve = None if raw.linearisation is None else _companding(raw.linearisation)
    return {
        "cfa": raw.cfa,
        "bits": int(curve.top_code if curve else raw.white_level).bit_length(),
        "black_level": raw.black_level,
        "white_level": int(raw.white_level),
        "clip_levels": raw.clip_levels or (),
        "companding": curve,
        "shape": raw.codes.shape,
    }


def _companding(table: Array) -> Companding | None:
    """Few knees that give a look-up table to within its rounding, or None if it is no companding curve."""
    table = table[: int(table.argmax()) + 1].astype(np.float64)
    codes = [0, len(table) - 1]
    while (errors := np.abs(np.interp(np.arange(len(table)), codes, table[codes]) - table)).max() > 0.51:
        codes = sorted([*codes, int(errors.argmax())])
    try:
        return Companding(zip(table[codes], codes, strict=True)) if len(codes) > 2 else None
    except L3Error:
        return None
