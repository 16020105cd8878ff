"""How a stream's frames and images lie in memory: the C runtime's own packings and pixel formats."""

from dataclasses import dataclass

import numpy as np

from l3 import runtime
from l3.errors import L3Error, suggest
from l3.io.packings import PACKINGS, Packing
from l3.raw import MAX_CODE, check_size
from l3.runtime import native
from l3.util.arrays import Array

YUV = ("bt709", "bt601", "bt709-full", "bt601-full")


@dataclass(frozen=True)
class Statistics:
    """Of a frame's codes, before its black level and gains.

    `sums` and `counts` are by channel, in the order of the tile's `channels`. `histogram` has 256 bins of
    `bin_width` codes, and the last also takes every higher code.
    """

    sums: Array
    counts: Array
    histogram: Array
    bin_width: int


class StreamLayout:
    """The runtime's `format` for frames of one size. It takes the arguments of `VideoRenderer`."""

    def __init__(
        self,
        integers: runtime.Integers,
        size: tuple[int, int],
        origin: tuple[int, int],
        packing: str,
        stride: int | None,
        pixel_format: str,
        yuv: str,
    ) -> None:
        for kind, word, choices in (
            ("packing", packing, native.PACKINGS),
            ("pixel format", pixel_format, native.PIXEL_FORMATS),
            ("YUV matrix", yuv, YUV),
        ):
            if word not in choices:
                raise L3Error(f"video has no {kind} {word!r}. {suggest(word, choices)}")
        check_size(size[1], size[0])
        format = self.format = runtime.format_of(integers, size[::-1], origin, "uint16", None)
        format.packing, format.samples = native.PACKINGS[packing], native.PIXEL_FORMATS[pixel_format]
        format.full_range, format.yuv_matrix = divmod(YUV.index(yuv), 2)
        self._packing, self._stride = PACKINGS[packing], row_stride(size[0], packing, stride)
        self.frame_bytes = self._stride * size[1]
        self._expansion: Array | None = None

    def expand(self, expansion: Array, is_wide: bool) -> None:
        """Read each code as its entry in `expansion`, in 32 bits if it `is_wide` or needs them."""
        is_wide = is_wide or np.max(expansion) > MAX_CODE
        self._expansion = np.array(expansion, np.int32 if is_wide else np.uint16).ravel()
        setattr(self.format, "wide_expansion" if is_wide else "expansion", self._expansion.ctypes.data)
        self.format.expansion_entries = self._expansion.size

    def codes(self, rows: Array) -> Array:
        """The linear codes in rows of bytes."""
        codes = self._packing.unpack(rows, self.format.width)
        return codes if self._expansion is None else self._expansion.take(codes, mode="clip")

    def rows(self, frame: bytes | bytearray | memoryview | Array) -> Array:
        """A frame's rows of bytes, without their padding."""
        data = np.frombuffer(
            np.ascontiguousarray(frame).data if isinstance(frame, np.ndarray) else frame, np.uint8
        )
        row_bytes = self._packing.row_bytes(self.format.width)
        if not 0 <= self.frame_bytes - len(data) <= self._stride - row_bytes:
            raise L3Error(
                f"a frame has {len(data)} bytes, but {self.format.height} rows of {self._stride} take "
                f"{self.frame_bytes}. Check the size, the packing and the stride."
            )
        data = data.copy() if data.ctypes.data % _word_bytes(self._packing) else data
        return np.lib.stride_tricks.sliding_window_view(data, row_bytes)[:: self._stride]


def total_statistics(parts: list[native.Statistics], channels: Array) -> Statistics:
    sums, counts, histogram = (
        np.asarray(sum(np.array(getattr(part, name), np.int64) for part in parts))
        for name in ("sums", "counts", "histogram")
    )
    members = np.eye(channels.max() + 1, dtype=np.int64)[channels]
    by_channel = (by_site[: len(members)] @ members for by_site in (sums, counts))
    return Statistics(next(by_channel), next(by_channel), histogram, max(part.bin_width for part in parts))


def _word_bytes(packing: Packing) -> int:
    """What C reads at once, and so what rows must be aligned to."""
    return packing.bits // 8 if packing.bits in (16, 32) else 1


def row_stride(width: int, packing: str, stride: int | None) -> int:
    """The bytes from one row to the next, checked."""
    own = PACKINGS[packing]
    row_bytes = own.row_bytes(width)
    if stride is None and own.continuous and width % len(own.codes):
        raise L3Error(
            f"a row of {width} {packing} pixels ends within a byte, and video needs each to start on one. "
            "Give the stride if rows are padded, or a width that is a multiple of 4."
        )
    if stride is not None and (stride < row_bytes or stride % _word_bytes(own)):
        raise L3Error(f"rows of {width} {packing} pixels cannot be {stride} bytes apart. Check the stride.")
    return stride or row_bytes
