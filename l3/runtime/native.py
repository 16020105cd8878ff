"""l3.h for ctypes, which releases the interpreter's lock during each call."""

import ctypes
import functools
import importlib.util
from ctypes import POINTER, c_int32, c_size_t, c_uint64, c_void_p

import numpy as np

from l3.backends.blob import ALIGNMENT
from l3.errors import L3Error
from l3.util.arrays import Array

MAX_SIDE = 1 << 20
PATHS = {"avx512": 3, "avx2": 2, "neon": 4, "cortex-m": 5, "portable": 1}
SAMPLES = {"uint16": 0, "float32": 1, "srgb8": 2, "planes32": 8}
PIXEL_FORMATS = {"rgb24": 2, "rgba": 3, "bgra": 4, "rgb565le": 5, "yuyv422": 6, "nv12": 7, "uint16": 0}
PACKINGS = {"u16le": 0, "u8": 1, "mipi10": 2, "mipi12": 3, "mipi14": 4, "10p": 5, "12p": 6, "12packed": 7}
PACKINGS |= {"u24le": 8, "u32le": 9}
FLOATS = 10  # the packing of float32
_TABLE_WORDS = 64  # more than sizeof(l3_table) / 8


class Rows(ctypes.Structure):
    _fields_ = (("data", c_void_p), ("size", c_size_t), ("stride", c_size_t))

    @classmethod
    def of(cls, array: Array) -> "Rows":
        stride = array.strides[0] if len(array) > 1 else array[0].nbytes
        return cls(array.ctypes.data, stride * (len(array) - 1) + array[0].nbytes, stride)


class Levels(ctypes.Structure):
    _fields_ = (("black_level", c_int32), ("white_level", c_int32), ("gains", c_void_p))


class Statistics(ctypes.Structure):
    _fields_ = (
        ("sums", c_uint64 * 256),
        ("counts", c_uint64 * 256),
        ("histogram", c_uint64 * 256),
        ("bin_width", c_int32),
    )


class Format(ctypes.Structure):
    _fields_ = (
        ("width", c_int32),
        ("height", c_int32),
        ("origin_x", c_int32),
        ("origin_y", c_int32),
        ("signed_codes", c_int32),
        ("samples", c_int32),
        ("path", c_int32),
        ("srgb_matrix", c_void_p),
        ("packing", c_int32),
        ("expansion", c_void_p),
        ("expansion_entries", c_size_t),
        ("levels", POINTER(Levels)),
        ("statistics", POINTER(Statistics)),
        ("yuv_matrix", c_int32),
        ("full_range", c_int32),
        ("chroma", Rows),
        ("shot_noise", ctypes.c_uint32),
        ("read_noise", ctypes.c_uint32),
        ("wide_expansion", c_void_p),
        ("headroom", c_int32),
        ("history", c_void_p),
    )


@functools.cache
def library() -> ctypes.CDLL:
    spec = importlib.util.find_spec("l3.runtime._library")
    if spec is None or spec.origin is None:
        raise L3Error("the C runtime is not built. Install the package again with a C compiler at hand.")
    c = ctypes.CDLL(spec.origin)
    c.l3_open.argtypes = (c_void_p, c_void_p, c_size_t)
    for size in c.l3_scratch_bytes, c.l3_fast_scratch_bytes, c.l3_image_bytes:
        size.argtypes, size.restype = (c_void_p, POINTER(Format)), c_size_t
    c.l3_render.argtypes = (c_void_p, POINTER(Format), c_void_p, Rows, Rows, c_void_p, c_size_t)
    c.l3_follow.argtypes = (c_void_p, POINTER(Format), Rows, c_void_p, c_size_t)
    c.l3_status_text.restype = ctypes.c_char_p
    return c


def check(status: int) -> None:
    if status:
        raise L3Error(f"the C runtime refused: {library().l3_status_text(status).decode()}.")


def new_image(format: Format, size: int) -> tuple[Array, Array, Array | None]:
    """All of an image's `size` bytes, its rows, and NV12's rows of chroma."""
    image, height, width = np.empty(size, np.uint8), format.height, format.width
    if format.samples != PIXEL_FORMATS["nv12"]:
        return image, image.reshape(height, -1), None
    luma, chroma = np.split(image, [height * width])
    return image, luma.reshape(height, width), chroma.reshape((height + 1) // 2, -1)


class OpenTable:
    """An `l3_table` and the aligned blob that it points into."""

    def __init__(self, blob: bytes) -> None:
        memory = np.empty(len(blob) + ALIGNMENT, np.uint8)
        self._blob = memory[-memory.ctypes.data % ALIGNMENT :][: len(blob)]
        self._blob[:] = np.frombuffer(blob, np.uint8)
        self.pointer = (ctypes.c_uint64 * _TABLE_WORDS)()
        check(library().l3_open(self.pointer, self._blob.ctypes.data, len(blob)))

    def scratch_bytes(self, format: Format, *, fast: bool = False) -> int:
        c = library()
        return int((c.l3_fast_scratch_bytes if fast else c.l3_scratch_bytes)(self.pointer, format))

    def image_bytes(self, format: Format) -> int:
        return int(library().l3_image_bytes(self.pointer, format))

    def delay_rows(self) -> int:
        return int(library().l3_delay_rows(self.pointer))

    def render(
        self, format: Format, top: int, codes: Array, band: Array, scratch: ctypes.Array[ctypes.c_char]
    ) -> None:
        """Fill a band of the image, which starts at row `top`."""
        region = (c_int32 * 4)(0, top, format.width, len(band))
        c = library()
        check(c.l3_render(self.pointer, format, region, Rows.of(codes), Rows.of(band), scratch, len(scratch)))
