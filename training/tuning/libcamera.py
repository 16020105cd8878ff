"""A tuning from one of Raspberry Pi's libcamera files, for VC4 or for PiSP."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from l3.colour import decode_srgb
from l3.errors import L3Error
from l3.specs import Noise
from l3.tuning import DAYLIGHT_K, ByLight, Look, Tuning
from l3.util.arrays import Array

_MAX_BYTES = 16 << 20
_RANGE = 1 << 16  # of the file's levels, whatever the sensor's bits
_GRIDS = {192: (12, 16), 1024: (32, 32)}
_CURVE_POINTS = 257
_REMEDY = "Give an undamaged tuning file of Raspberry Pi's libcamera."
_Block = dict[str, Any]


def from_libcamera(tuning: Tuning, path: Path) -> dict[str, Any]:
    """The fields of `Tuning` that the file gives, for frames with the white level of `tuning`."""
    blocks, channels = _algorithms(path), tuning.cfa.channels
    in_colour = channels == tuple("RGB")
    if not in_colour and (len(channels) > 1 or "ccm" in blocks):
        raise L3Error(f"is for another tile than {tuning.cfa}. Give a model of the file's sensor.")
    found: dict[str, Any] = {}
    name = "black_level"
    try:
        blacks = _blacks(blocks.get(name, {"black_level": 0}), tuning)
        found["black_level"] = (
            (blacks if np.ptp(blacks) else blacks.mean()) * (tuning.white_level + 1) / _RANGE
        )
        if (name := "noise") in blocks:
            found["noise"] = ((1.0, _noise(blocks[name], _RANGE - blacks.mean(), tuning.white_level)),)
        if in_colour and "ct_curve" in blocks.get(name := "awb", {}):
            found["neutrals"] = _neutrals(blocks[name])
        if (name := "ccm") in blocks:
            found["matrices"] = _by_light(blocks[name]["ccms"], "ccm", (3, 3))
        if (name := "alsc") in blocks:
            found["shading"] = _shading(blocks[name], in_colour)
        curve = _curve(blocks.get(name := "contrast", {}))
        sharpening = _number(blocks.get(name := "sharpen", {"strength": 0}), "strength", 1)
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        cause = (
            f"lacks {error}" if isinstance(error, KeyError) else f"is damaged ({str(error).split('. ')[0]})"
        )
        raise L3Error(f"its rpi.{name} {cause}. {_REMEDY}") from None
    return found | {"look": Look(sharpening=min(max(sharpening, 0), 4), curve=curve)}


def _algorithms(path: Path) -> dict[str, _Block]:
    """Each algorithm that is turned on, without its prefix. Version 1 has them at the top level."""
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise L3Error(f"is over {_MAX_BYTES >> 20} MB. {_REMEDY}")
        document = json.loads(path.read_bytes(), object_pairs_hook=_without_repeats)
    except OSError as error:
        raise L3Error(f"cannot be read ({error.strerror}). {_REMEDY}") from None
    except (ValueError, RecursionError) as error:
        raise L3Error(f"is not whole JSON ({error}). {_REMEDY}") from None
    listed = document.get("algorithms", [document]) if isinstance(document, dict) else None
    entries = [own for own in listed if isinstance(own, dict)] if isinstance(listed, list) else []
    blocks = {key[4:]: block for own in entries for key, block in own.items() if key.startswith("rpi.")}
    if not blocks.keys() & {"black_level", "awb", "ccm", "alsc"}:
        raise L3Error(f"holds none of rpi.black_level, rpi.awb, rpi.ccm and rpi.alsc. {_REMEDY}")
    for name, block in blocks.items():
        if not isinstance(block, dict):
            raise L3Error(f"its rpi.{name} holds no settings. {_REMEDY}")
    return {name: block for name, block in blocks.items() if block.get("enabled", True) or name == "awb"}


def _without_repeats(pairs: list[tuple[str, Any]]) -> _Block:
    block: _Block = {}
    for key, value in pairs:
        if (first := block.setdefault(key, value)) is not value and first != value and key != "comment":
            raise ValueError(f"{key!r} is given twice")
    return block


def _numbers(values: Any, *shape: int) -> Array:
    numbers = np.array(values, np.float64).reshape(shape)
    if not np.isfinite(numbers).all():
        raise ValueError("a number is missing or not finite")
    return numbers


def _number(block: _Block, key: str, default: float) -> float:
    return float(_numbers(block.get(key, default)))


def _by_light(entries: list[_Block], key: str, shape: tuple[int, ...]) -> ByLight:
    entries = sorted(entries, key=lambda entry: float(entry["ct"]))
    return ByLight(
        tuple(own["ct"] for own in entries), np.array([_numbers(own[key], *shape) for own in entries])
    )


def _blacks(block: _Block, tuning: Tuning) -> Array:
    common = _number(block, "black_level", 4096)
    by_channel = [_number(block, f"black_level_{name.lower()}", common) for name in tuning.cfa.channels]
    return np.asarray(np.take(by_channel, tuning.cfa.indices(*tuning.cfa.shape)))


def _noise(block: _Block, span: float, white_level: int) -> Noise:
    """The file's deviation is constant + slope × √level. This agrees with it at black and at mid grey."""
    constant, slope = (float(_numbers(block[key])) for key in ("reference_constant", "reference_slope"))
    grey, rounding = 0.18 * span, 1 / white_level / math.sqrt(12)
    shot = ((constant + slope * math.sqrt(grey)) ** 2 - constant**2) / grey / span
    return Noise(shot, math.hypot(constant / span, rounding)).checked()


def _neutrals(block: _Block) -> ByLight:
    kelvins, red, blue = _numbers(block["ct_curve"], -1, 3).T
    scales = _number(block, "sensitivity_r", 1), 1, _number(block, "sensitivity_b", 1)
    if min(scales) <= 0:
        raise ValueError("a sensitivity is not positive")
    return ByLight(tuple(kelvins), np.column_stack([red, np.ones_like(red), blue]) / scales)


def _shading(block: _Block, in_colour: bool) -> ByLight:
    """Red and blue follow green by tables for each light, and a share of the shared falloff is undone."""
    listed = [block.get(key) or [] for key in ("calibrations_Cr", "calibrations_Cb")]
    sizes = [len(own["table"]) for entries in listed for own in entries] + [
        len(block.get("luminance_lut", ()))
    ]
    if (size := max(sizes) or 192) not in _GRIDS:
        raise ValueError(f"a table has {size} cells, not 16×12 or 32×32")
    shape = _GRIDS[size]
    falloff = 1 + (_falloff(block, shape) - 1) * _number(block, "luminance_strength", 1)
    plain = [{"ct": DAYLIGHT_K, "table": np.ones(shape)}]
    red, blue = (_by_light(entries or plain, "table", shape) for entries in listed)
    if min(red.values.min(), blue.values.min()) <= 0:
        raise ValueError("a gain is not positive")
    kelvins = sorted({float(own["ct"]) for entries in listed for own in entries} or {DAYLIGHT_K})
    grids = []
    for kelvin in kelvins:
        tables = [red.at(kelvin), np.ones(shape), blue.at(kelvin)] if in_colour else [np.ones(shape)]
        grids.append([_to_edges(_to_edges(table / table.min() * falloff).T).T for table in tables])
    return ByLight(tuple(kelvins), np.array(grids))


def _falloff(block: _Block, shape: tuple[int, int]) -> Array:
    if "corner_strength" not in block:
        return _numbers(block.get("luminance_lut", np.ones(shape)), *shape)
    corner, asymmetry = _number(block, "corner_strength", 2), _number(block, "asymmetry", 1)
    y, x = np.indices(shape) + 0.5 - np.reshape(shape, (2, 1, 1)) / 2
    radius_squared = (y**2 + (asymmetry * x) ** 2) / (math.prod(shape) / 4 * (1 + asymmetry**2))
    return np.asarray((1 + (math.sqrt(corner) - 1) * radius_squared) ** 2)  # the cos⁴ law


def _to_edges(cells: Array) -> Array:
    """From N rows at cells' centres to 2N + 1 from edge to edge, of which the odd ones are the same."""
    padded = np.pad(cells, ((1, 1), (0, 0)), "reflect", reflect_type="odd")
    points = np.empty((2 * len(cells) + 1, cells.shape[1]))
    points[1::2], points[::2] = cells, (padded[:-1] + padded[1:]) / 2
    return points


def _curve(block: _Block) -> tuple[float, ...]:
    if "gamma_curve" not in block:
        return ()
    linear, encoded = _numbers(block["gamma_curve"], -1, 2).T / (_RANGE - 1)
    if len(linear) < 2 or (np.diff(linear) <= 0).any() or (np.diff(encoded) < 0).any():
        raise ValueError("its curve does not rise")
    return tuple(np.interp(decode_srgb(np.linspace(0, 1, _CURVE_POINTS)), linear, encoded).round(6).tolist())
