"""Writing a frame of any tile as an uncompressed DNG."""

import json
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from l3.cfa import CFA
from l3.colour import D65_XYZ, XYZ_TO_SRGB
from l3.colour_profile import DAYLIGHT_K, Calibration
from l3.io.dng import COLOURS, LEAST_SHOT, LINEAR_RAW, MOSAIC, SOFTWARE, plane_names
from l3.io.dng_colour import CALIBRATION_TAGS, IN_KELVIN, TEMPERATURES_K
from l3.io.dng_opcodes import bad_pixel_opcodes, gain_map_opcodes
from l3.io.exif_tags import exif_tags
from l3.raw import Raw
from l3.util.arrays import Array

_TYPES = {"U": 7}  # plain bytes, for which tifffile has no letter
_Tags = dict[str | int, tuple[str, Any]]
_ADOBE_CHANNELS, _ADOBE_TILE_SIDE = 4, 8  # the most that Adobe's SDK takes
_BAYER_PHASES = [CFA.parse(tile) for tile in ("RGGB", "GRBG", "GBRG", "BGGR")]
# The shares of sRGB's primaries that a filter of each name passes. Any other is taken as clear.
_STAND_INS = {"R": (1, 0, 0), "G": (0, 1, 0), "B": (0, 0, 1), "C": (0, 1, 1), "M": (1, 0, 1), "Y": (1, 1, 0)}


def write_dng(path: Path, raw: Raw) -> None:
    """Write uint16 or float32 codes. The description keeps what DNG has no tag for, such as channel names."""
    name = raw.camera.encode("ascii", "replace").decode() or "camera"
    codes = raw.codes if raw.planes is None else raw.planes.astype(raw.codes.dtype)
    blacks, repeat = raw.blacks, raw.blacks.shape
    if raw.planes is not None:
        blacks, repeat = raw.channel_blacks, (1, 1)
    has_opcodes = raw.shading is not None or raw.defects is not None
    tags: _Tags = {
        "Make": ("s", SOFTWARE),
        "Model": ("s", name),
        "UniqueCameraModel": ("s", f"{SOFTWARE} {name}"),
        "DNGVersion": ("B", (1, 6 if len(raw.calibrations) > 2 else 4, 0, 0)),
        "DNGBackwardVersion": ("B", (1, 4 if raw.is_wide else 3 if has_opcodes else 1, 0, 0)),
        "Orientation": ("H", (raw.orientation,)),
        "BlackLevelRepeatDim": ("H", repeat),
        "BlackLevel": ("2I", _rationals(blacks.ravel())),
        "WhiteLevel": ("I", (int(raw.white_level),) * np.atleast_3d(codes).shape[2]),
        "DefaultScale": ("2I", _rationals((raw.pixel_aspect, 1))),
    }
    if len(raw.cfa.channels) > 1:
        tags |= _colour_tags(raw)
    if raw.noise is not None:
        tags["NoiseProfile"] = ("d", (max(raw.noise.shot, LEAST_SHOT), raw.noise.read**2))
    if raw.crop is not None:
        top, left, height, width = raw.crop
        tags |= {"DefaultCropOrigin": ("I", (left, top)), "DefaultCropSize": ("I", (width, height))}
    if raw.defects is not None:
        phase = _BAYER_PHASES.index(raw.cfa) if raw.cfa in _BAYER_PHASES else 0
        tags["OpcodeList1"] = ("U", bad_pixel_opcodes(raw.defects, phase))
    if raw.shading is not None:
        tags["OpcodeList2"] = ("U", gain_map_opcodes(raw.shading, np.atleast_3d(codes).shape[2]))
    if raw.linearisation is not None and not raw.is_wide:
        stored = np.searchsorted(raw.linearisation[:-1], codes).astype(np.uint16)
        if np.array_equal(raw.linearisation[stored], codes):  # processed codes lie between the entries
            codes, tags["LinearizationTable"] = stored, ("H", raw.linearisation.astype(int).tolist())
    tifffile.imwrite(
        path,
        codes,
        photometric=MOSAIC if raw.planes is None else LINEAR_RAW,
        planarconfig=None if raw.planes is None else "contig",
        extrasamples=(),
        subfiletype=0,
        rowsperstrip=len(codes),
        software=SOFTWARE,
        description=_description(raw),
        metadata=None,
        extratags=[
            (tag, _TYPES.get(form, form), len(values) // len(form), values, True)
            for tag, (form, values) in (tags | _exif_tags(raw)).items()
        ],
    )
    if len(raw.cfa.channels) == 1:  # tifffile itself writes linear raw only with three samples a pixel
        with tifffile.TiffFile(path, mode="r+") as tiff:
            tiff.pages.first.tags["PhotometricInterpretation"].overwrite(LINEAR_RAW)


def beyond_adobe(cfa: CFA) -> str | None:
    """A note, if programs built on Adobe's SDK cannot open a DNG of this tile."""
    if len(cfa.channels) <= _ADOBE_CHANNELS and max(cfa.shape) <= _ADOBE_TILE_SIDE:
        return None
    return (
        f"Adobe's programs open DNGs of up to {_ADOBE_CHANNELS} channels in a tile of {_ADOBE_TILE_SIDE} a "
        f"side, so they will refuse this one. {SOFTWARE} reads it"
    )


def _description(raw: Raw) -> str:
    facts = {
        "has_calibrations": bool(raw.calibrations),
        "neutral_scale": raw.neutral and float(max(raw.neutral)),
        "clip_levels": raw.clip_levels,
        "make": raw.exif and raw.exif.make,
        "model": raw.exif and raw.exif.model,
    }
    known = {"has_matrix": raw.xyz_to_camera is not None, "has_neutral": raw.neutral is not None}
    return json.dumps({"cfa": str(raw.cfa), **known, **{key: own for key, own in facts.items() if own}})


def _exif_tags(raw: Raw) -> _Tags:
    """As TIFF/EP has them, in the main directory."""
    main, more = exif_tags(raw.exif) if raw.exif else ({}, {})
    tags: _Tags = {}
    for tag, value in (main | more).items():
        if isinstance(value, Fraction):
            tags[tag] = ("2I", value.as_integer_ratio())
        elif tifffile.TIFF.TAGS[tag] not in ("Make", "Model"):
            tags[tag] = ("s", value.encode()) if isinstance(value, str) else ("H", (value,))
    return tags


def _colour_tags(raw: Raw) -> _Tags:
    channels = raw.cfa.channels
    spare = (number for number in range(256) if COLOURS[number : number + 1] not in channels)
    numbers = np.array([COLOURS.index(name) if name in tuple(COLOURS) else next(spare) for name in channels])
    planes = [channels.index(name) for name in plane_names(raw.cfa)]
    tags: _Tags = {}
    if raw.planes is None:
        tags["CFARepeatPatternDim"] = ("H", raw.cfa.shape)
        tags["CFAPattern"] = ("B", numbers[raw.cfa.indices(*raw.cfa.shape)].ravel().tolist())
        tags["CFAPlaneColor"] = ("B", numbers[planes].tolist())
    matrix = _stand_in(raw) if raw.xyz_to_camera is None else raw.xyz_to_camera
    calibrations = raw.calibrations or (Calibration(DAYLIGHT_K, matrix),)
    lights = {kelvin: light for light, kelvin in TEMPERATURES_K.items()}
    for own, (light, colour, unit, forward, _) in zip(calibrations, CALIBRATION_TAGS, strict=False):
        kelvin, reference = round(own.temperature_k), own.xyz_to_camera
        tags[light] = ("H", (lights.get(kelvin, IN_KELVIN + min(kelvin, IN_KELVIN - 1)),))
        if own.forward is not None:
            tags[forward] = ("2i", _rationals(own.forward[:, planes].ravel()))
            if own.reference_to_camera is not None:
                tags[unit] = ("2i", _rationals(own.reference_to_camera[np.ix_(planes, planes)].ravel()))
                reference = np.linalg.pinv(own.reference_to_camera) @ reference
        tags[colour] = ("2i", _rationals(reference[planes].ravel()))
    neutral = np.asarray(raw.neutral or matrix @ D65_XYZ)  # or each converter would guess its own
    if neutral.min() > 0:
        tags["AsShotNeutral"] = ("2I", _rationals(neutral[planes] / neutral.max()))
    return tags


def _stand_in(raw: Raw) -> Array:
    """Adobe's SDK needs a matrix. Here each balanced channel is the mix of sRGB that its name suggests."""
    channels = raw.cfa.channels
    mixes = np.array([_STAND_INS.get(name, (1, 1, 1)) for name in channels], np.float64)
    if np.linalg.matrix_rank(mixes) < min(len(channels), 3):  # names that tell nothing
        mixes = np.eye(3)[np.arange(len(channels)) % 3]
    neutral = np.array(raw.neutral or [1.0] * len(channels))
    return np.asarray((neutral / neutral.max() / mixes.sum(axis=1))[:, None] * mixes @ XYZ_TO_SRGB)


def _rationals(values: Iterable[float]) -> list[int]:
    """Each part stays within 31 bits."""
    fractions = [
        Fraction(float(value)).limit_denominator(int(2e9 / max(abs(value), 2e3))) for value in values
    ]
    return [part for fraction in fractions for part in fraction.as_integer_ratio()]
