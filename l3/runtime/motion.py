"""l3_motion.h for NumPy: how a picture must move to match a mosaic, and the picture moved."""

import ctypes
from ctypes import c_int32, c_size_t, c_void_p
from dataclasses import dataclass

import numpy as np

from l3.cfa import CFA
from l3.errors import L3Error
from l3.runtime import native
from l3.util.arrays import Array

CELL_PX, MAX_SIDE, MAX_DEPTH, TOP = 8, 1 << 15, 64, 32767
_SUBPIXEL = 64
VECTOR = np.dtype([("step", "i4", 2), ("means", "i2", 2)])


class _Layout(ctypes.Structure):
    _fields_ = (
        *((name, c_int32) for name in ("width", "height", "depth", "tile_width", "tile_height")),
        ("channels", ctypes.c_uint8 * 256),
        ("path", c_int32),
        ("is_linear", c_int32),
    )


@dataclass(frozen=True)
class Motion:
    """A vector for each cell of 8×8 pixels of a mosaic."""

    vectors: Array
    is_cut: bool = False  # whether the two show different scenes

    @classmethod
    def of(cls, shifts_px: Array) -> "Motion":
        vectors = np.zeros(shifts_px.shape[:2], VECTOR)
        vectors["step"] = np.rint(shifts_px * _SUBPIXEL)
        return cls(vectors)

    @property
    def shifts_px(self) -> Array:
        """rows × columns × 2: how far to the right and down the picture has what each cell shows."""
        return np.asarray(self.vectors["step"] / _SUBPIXEL)

    def warp(self, picture: Array, *, path: str | None = None) -> Array:
        """An H×W×C picture of int16, moved onto the mosaic. Four channels are fastest."""
        layout = _layout(picture, np.zeros((1, 1), int), path)
        if self.vectors.shape != _cells(picture):
            raise L3Error(f"a picture of shape {picture.shape} does not have the size of its motion.")
        picture = np.ascontiguousarray(picture, np.int16)
        moved = np.empty_like(picture)
        native.check(native.library().l3_warp(layout, *map(_address, (picture, self.vectors, moved))))
        return moved


def find_motion(mosaic: Array, cfa: CFA, picture: Array, *, path: str | None = None) -> Motion:
    """For an H×W mosaic, and an H×W×C picture whose first channels are the tile's. Both are 0 to `TOP`."""
    layout, c = _layout(picture, cfa.indices(*cfa.shape), path), native.library()
    if mosaic.shape != picture.shape[:2]:
        raise L3Error(f"a mosaic of shape {mosaic.shape} cannot match a picture of shape {picture.shape}.")
    c.l3_motion_bytes.restype = c_size_t
    work = np.empty(c.l3_motion_bytes(layout), np.uint8)
    frames = [np.ascontiguousarray(each, np.int16) for each in (mosaic, picture)]
    vectors, is_cut = np.empty(_cells(picture), VECTOR), c_int32()
    addresses = map(_address, (*frames, vectors))
    native.check(
        c.l3_find_motion(layout, *addresses, ctypes.byref(is_cut), _address(work), c_size_t(len(work)))
    )
    return Motion(vectors, bool(is_cut.value))


def _layout(picture: Array, tile: Array, path: str | None) -> object:
    height, width, depth = picture.shape
    if max(height, width) > MAX_SIDE or depth > MAX_DEPTH:
        raise L3Error(
            f"frames of {width}x{height} with {depth} channels are too large to follow their motion. "
            f"Give at most {MAX_SIDE} pixels a side and {MAX_DEPTH} channels."
        )
    channels = (ctypes.c_uint8 * 256)(*tile.ravel().tolist())
    number = native.PATHS[path] if path else 0
    return ctypes.byref(_Layout(width, height, depth, tile.shape[1], tile.shape[0], channels, number))


def _cells(picture: Array) -> tuple[int, ...]:
    return tuple(-(-size // CELL_PX) for size in picture.shape[:2])


def _address(array: Array) -> c_void_p:
    return c_void_p(array.ctypes.data)
