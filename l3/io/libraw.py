"""Cameras' own raw formats, through LibRaw."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np

from l3.cfa import CFA
from l3.colour import XYZ_TO_SRGB
from l3.errors import L3Error
from l3.exif import Exif
from l3.io.exif_tags import positive, read_exif, text
from l3.io.stored import StoredFrame
from l3.raw import Raw, check_size
from l3.util.arrays import Array

# LibRaw guesses a camera from the size of a file that it does not recognise, so it sees only these.
SIGNATURE = re.compile(
    rb"II(\*\0|U\0|R[OS]|II|\x1a\0\0\0HEAP)|MM(\0\*|OR|MM)|FUJIFILM|\0MRM|FOVb|ARRI|NOKIARAW|....ftyp(crx|qt)",
    re.DOTALL,
)
_ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)  # EXIF numbers, by LibRaw's `flip`
_EARLY_CAMERA_PIXELS = 6_000_000
_MOST_CAST = 1.6
_PATTERN_SIDE = 48  # whole periods of every tile that LibRaw knows


def read_libraw(path: Path) -> StoredFrame:
    """The visible part of the mosaic, and what LibRaw knows about it."""
    import rawpy

    try:
        with _opened(path) as file:
            return _frame(file, _exif(file, path))
    except rawpy.LibRawFileUnsupportedError:
        raise L3Error("LibRaw does not know its camera or its encoding. Convert it to DNG.") from None
    except (rawpy.LibRawError, RuntimeError) as error:
        cause = error.args[0].decode() if error.args and isinstance(error.args[0], bytes) else error
        raise L3Error(f"LibRaw cannot read it ({cause}). Copy it again, or convert it to DNG.") from None


def decode_with_libraw(path: Path) -> Array | None:
    """Every stored pixel as a linear code, or None if LibRaw cannot decode them."""
    import rawpy

    with suppress(rawpy.LibRawError, RuntimeError), _opened(path) as file:
        return np.array(file.raw_image)
    return None


def smallest_tile(pattern: Array) -> Array:
    """The smallest tile that repeats to this pattern."""
    height, width = (
        next(step for step in range(1, side + 1) if (np.roll(pattern, step, axis) == pattern).all())
        for axis, side in enumerate(pattern.shape)
    )
    return pattern[:height, :width]


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import rawpy

    with rawpy.RawPy() as file, path.open("rb") as stream:
        file.open_buffer(stream)
        check_size(file.sizes.raw_height, file.sizes.raw_width)
        yield file


def _exif(file: Any, path: Path) -> Exif | None:
    """The file's own tags, and for the rest what LibRaw has found in its maker's notes."""
    facts: dict[str, Any] = {}
    with suppress(AttributeError, ValueError, OSError):  # an early rawpy does not show them
        other = file.other
        facts = {
            "exposure_s": positive(other.shutter_speed),
            "f_number": positive(other.aperture),
            "focal_length_mm": positive(other.focal_length),
            "iso": round(positive(other.iso_speed) or 0) or None,
            "taken": other.timestamp if other.timestamp and other.timestamp.year > 1970 else None,
        }
        if facts["taken"] and path.suffix.lower() == ".crw":  # its clock counts seconds in no time zone
            facts["taken"] = facts["taken"].astimezone(UTC).replace(tzinfo=None)
        facts["lens"] = text(file.lens.model)
    return Exif(**facts | read_exif(path)) or None


def _frame(file: Any, exif: Exif | None) -> StoredFrame:
    sizes = file.sizes
    if file.raw_image.ndim == 3 and file.num_colors > 1:
        raise L3Error(
            f"is not a mosaic: it has {file.num_colors} colours at every pixel, like a film scan or a "
            "demosaicked file. Convert it to a linear DNG, or give a mosaic."
        )
    visible = file.raw_image_visible
    if visible.shape[:2] != (sizes.height, sizes.width):
        raise L3Error("its pixels lie on a diagonal grid, which no tile describes. Use a raw converter.")
    planes = _planes(file)
    names = file.color_desc.decode() if file.num_colors > 1 else "W"
    cfa = CFA(tuple(map(tuple, smallest_tile(np.array(list(names))[planes]).tolist())))
    order = [names.index(name) for name in cfa.channels]
    blacks = smallest_tile(np.array(file.black_level_per_channel, np.float64)[planes])
    balances = np.array([file.camera_whitebalance, file.daylight_whitebalance])[:, order]
    usable = [np.isfinite(gains).all() and gains.min() > 0 for gains in balances]
    gains = balances[usable.index(True)] if any(usable) else None
    codes, notes = np.array(visible if visible.ndim == 2 else visible[..., 0], order="C"), {}
    if not usable[0] and len(order) > 1:
        guess = "" if gains is None else ", so one near daylight is estimated"
        notes["neutral"] = f"records no usable white balance{guess}. Give --white-balance"
        if gains is not None:
            gains = _estimated_gains(Raw(codes, cfa, blacks, file.white_level), gains)
    facts = {
        "cfa": cfa,
        "exif": exif,
        "black_level": blacks if np.ptp(blacks) else float(blacks[0, 0]),
        "white_level": file.white_level,
        "neutral": None if gains is None else tuple((gains.min() / gains).tolist()),
        "xyz_to_camera": _matrix(file, order),
        "orientation": _ORIENTATIONS[sizes.flip & 7],
        "pixel_aspect": sizes.pixel_aspect,
    }
    return StoredFrame(codes, facts=facts, notes=notes)


def _estimated_gains(raw: Raw, daylight: Array) -> Array:
    """Those that make the frame grey on average, as far as a lamp could differ from daylight."""
    try:
        changes = 1 / (np.array(raw.grey_world()) * daylight)
    except L3Error:
        return daylight
    return np.asarray(daylight * (changes / np.median(changes)).clip(1 / _MOST_CAST, _MOST_CAST))


def _planes(file: Any) -> Array:
    """LibRaw's colour numbers from the first visible pixel on. `raw_pattern` would start in the margin."""
    planes = np.zeros((_PATTERN_SIDE, _PATTERN_SIDE), int)
    if file.num_colors > 1:
        top, left = file.sizes.top_margin, file.sizes.left_margin
        for y, x in np.ndindex(planes.shape):
            planes[y, x] = file.raw_color(top + y, left + x)
    return planes


def _matrix(file: Any, order: list[int]) -> Array | None:
    """XYZ to camera, from LibRaw's list of cameras or from the file's matrix of balanced camera to sRGB."""
    listed = np.array(file.rgb_xyz_matrix, np.float64)[order]
    embedded = np.array(file.color_matrix, np.float64)[:, order]
    gains = np.array(file.daylight_whitebalance)[order]
    if len(order) < 3:
        return None
    if embedded.any() and gains.min() > 0 and not listed.any():
        return np.asarray(np.linalg.pinv(embedded) @ XYZ_TO_SRGB / gains[:, None])
    if listed.any():
        return listed
    return None if file.raw_image.size > _EARLY_CAMERA_PIXELS else _probed_matrix(file, order)


def _probed_matrix(file: Any, order: list[int]) -> Array | None:
    """For some early cameras LibRaw has a matrix that rawpy does not show.

    Pale test colours reveal it. They overwrite the pixels of the open file.
    """
    import rawpy

    file.raw_image[...] = (
        np.random.default_rng(0).uniform(0.45, 0.55, file.raw_image.shape) * file.white_level
    )
    plain = {"half_size": True, "gamma": (1, 1), "no_auto_bright": True, "output_bps": 16, "user_wb": [1] * 4}
    camera, srgb = (
        file.postprocess(output_color=space, **plain)[::8, ::8]
        for space in (rawpy.ColorSpace.raw, rawpy.ColorSpace.sRGB)
    )
    if np.array_equal(camera, srgb) or camera.shape[-1] != len(order):
        return None
    to_srgb = np.linalg.lstsq(camera.reshape(-1, len(order)), srgb.reshape(-1, 3))[0].T
    return np.asarray(np.linalg.pinv(to_srgb[:, order]) @ XYZ_TO_SRGB)
