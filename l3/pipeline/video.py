"""A plan's kernel on a stream, through the C runtime's own packings and pixel formats."""

import ctypes
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from l3 import runtime
from l3.backends.samples import INT32_MAX, srgb_stage
from l3.cfa import CFA
from l3.errors import L3Error, suggest
from l3.io.packings import PACKINGS
from l3.pipeline.plan import Planner
from l3.raw import Raw, check_size
from l3.runtime import native
from l3.util.arrays import Array

YUV = ("bt709", "bt601", "bt709-full", "bt601-full")
_ONE = 1 << 16  # of the runtime's gains
_MOST_GAIN = 256
_DISPLAY_GAMMA = 2.2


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


class VideoRenderer:
    """Renders frames of one `size` (width, height) with a table or neural filters, as a device does.

    `packing` is `u8`, `u16le`, `mipi10`, `mipi12`, `mipi14`, `10p`, `12p` or `12packed`, and `stride` the
    bytes from one row to the next. `cfa` is the tile from the top-left pixel, if that is a shift of the
    model's. `expansion` holds the linear code for each code of a sensor that compands.

    `pixel_format` is `uint16` for the model's own outputs, or ffmpeg's name for a form of 8-bit sRGB:
    `rgb24`, `rgba`, `bgra`, `rgb565le`, `yuyv422` or `nv12`. The last two use the matrix that `yuv` names,
    `bt709` or `bt601`, in the limited range unless the name ends in `-full`.

        video = VideoRenderer(l3.load("bayer"), (1920, 1080), packing="mipi12", pixel_format="nv12")
        image, statistics = video.render(buffer, white_balance=(1.6, 1, 1.3), statistics=True)
    """

    def __init__(
        self,
        model: Planner,
        size: tuple[int, int],
        *,
        packing: str = "u16le",
        stride: int | None = None,
        cfa: CFA | str | None = None,
        expansion: Array | None = None,
        pixel_format: str = "rgb24",
        yuv: str = "bt709",
        threads: int | None = None,
    ) -> None:
        for kind, word, choices in (
            ("packing", packing, native.PACKINGS),
            ("pixel format", pixel_format, native.PIXEL_FORMATS),
            ("YUV matrix", yuv, YUV),
        ):
            if word not in choices:
                raise L3Error(f"video has no {kind} {word!r}. {suggest(word, choices)}")
        check_size(size[1], size[0])
        tile = CFA.parse(cfa) if isinstance(cfa, str) else cfa
        kernel = model.plan().kernel
        integers, tile = kernel.integers, tile or kernel.input.cfa
        if (origin := kernel.input.cfa.origin_of(tile)) is None:
            raise L3Error(
                f"the tile {tile} is no shift of the model's {kernel.input.cfa}. Use a model for it."
            )
        if kernel.output.space == "bayer" and (pixel_format != "uint16" or origin[0] % 2 or origin[1] % 2):
            raise L3Error(
                "a remosaic gives Bayer frames, and as video only from an even row and column of its tile. "
                "Give --pixel-format uint16, and a model trained for the tile as the frames start."
            )
        self._kernel, self._integers, self._threads, self._pixel_format = (
            kernel,
            integers,
            threads,
            pixel_format,
        )
        self._channels = kernel.input.cfa.indices(*kernel.input.cfa.shape).ravel()  # by site

        format = self._format = runtime.format_of(integers, size[::-1], origin, "uint16", None)
        format.packing, format.samples = native.PACKINGS[packing], native.PIXEL_FORMATS[pixel_format]
        format.full_range, format.yuv_matrix = divmod(YUV.index(yuv), 2)
        if expansion is not None:
            self._expansion = np.array(expansion, np.uint16).ravel()
            format.expansion, format.expansion_entries = self._expansion.ctypes.data, self._expansion.size
        self._row_bytes, self._stride = (
            PACKINGS[packing].row_bytes(size[0]),
            row_stride(size[0], packing, stride),
        )

    @property
    def frame_bytes(self) -> int:
        """What one frame takes, with any padding after its last row."""
        return self._stride * int(self._format.height)

    def render(
        self,
        frame: bytes | bytearray | memoryview | Array,
        *,
        black_level: int | None = None,
        white_level: int | None = None,
        white_balance: Sequence[float] | Array | None = None,
        gain: float = 1.0,
        statistics: bool = False,
    ) -> tuple[Array, Statistics | None]:
        """The image as a flat array of bytes with nothing between its rows, and the statistics if asked for.

        The levels are the model's unless they are given. `white_balance` is the gain that makes each channel
        of the tile neutral; without it the frame has the model's own balance. `gain` scales the light of
        every pixel format but `uint16`.
        """
        format, input = native.Format.from_buffer_copy(self._format), self._kernel.input
        black = input.black_level if black_level is None else black_level
        white = input.white_level if white_level is None else white_level
        gains, matrix = self._site_gains(black, white, white_balance), self._srgb_matrix(gain)
        if (black, white) != (input.black_level, input.white_level) or (gains != _ONE).any():
            format.levels = ctypes.pointer(native.Levels(black, white, gains.ctypes.data))
        format.srgb_matrix = matrix.ctypes.data
        image, rows, chroma = self._new_image()
        parts = runtime.fill(
            self._integers,
            format,
            self._rows(frame),
            rows,
            chroma=chroma,
            count=statistics,
            threads=self._threads,
        )
        return image, self._total(parts) if statistics else None

    def _rows(self, frame: bytes | bytearray | memoryview | Array) -> Array:
        data = np.frombuffer(
            np.ascontiguousarray(frame).data if isinstance(frame, np.ndarray) else frame, np.uint8
        )
        if not 0 <= self.frame_bytes - len(data) <= self._stride - self._row_bytes:
            raise L3Error(
                f"a frame has {len(data)} bytes, but {self._format.height} rows of {self._stride} take "
                f"{self.frame_bytes}. Check the size, the packing and the stride."
            )
        data = data.copy() if data.ctypes.data % 2 and not self._format.packing else data
        return np.lib.stride_tricks.sliding_window_view(data, self._row_bytes)[:: self._stride]

    def _site_gains(self, black: int, white: int, white_balance: Sequence[float] | Array | None) -> Array:
        input = self._kernel.input
        if white_balance is not None and self._kernel.output.space == "bayer":
            raise L3Error("a remosaic leaves white balance to the ISP. Leave it out.")
        neutral = (
            None if white_balance is None else tuple(1 / gain if gain else 0.0 for gain in white_balance)
        )
        like = Raw(np.zeros(input.cfa.shape, np.uint16), input.cfa, black, white, neutral=neutral)
        return np.asarray(
            np.rint(like._gains(input).clip(max=_MOST_GAIN)[self._channels] * _ONE).astype(np.int32)
        )

    def _srgb_matrix(self, gain: float) -> Array:
        if not 0 < gain < math.inf:
            raise L3Error(f"a gain of {gain} is not possible. Give a positive number.")
        output = self._kernel.output
        factor = gain ** (1 / _DISPLAY_GAMMA) if output.space == "srgb" else gain
        matrix = np.rint(srgb_stage(output)[0] * factor).clip(-INT32_MAX, INT32_MAX)
        return np.ascontiguousarray(matrix, np.int32)

    def _new_image(self) -> tuple[Array, Array, Array | None]:
        """All of its bytes, its rows, and NV12's rows of chroma."""
        height, width = self._format.height, self._format.width
        image = np.empty(runtime.image_bytes(self._integers, self._format), np.uint8)
        if self._pixel_format != "nv12":
            return image, image.reshape(height, -1), None
        luma, chroma = np.split(image, [height * width])
        return image, luma.reshape(height, width), chroma.reshape((height + 1) // 2, -1)

    def _total(self, parts: list[native.Statistics]) -> Statistics:
        sums, counts, histogram = (
            np.asarray(sum(np.array(getattr(part, name), np.int64) for part in parts))
            for name in ("sums", "counts", "histogram")
        )
        members = np.eye(self._channels.max() + 1, dtype=np.int64)[self._channels]
        by_channel = (by_site[: len(members)] @ members for by_site in (sums, counts))
        return Statistics(
            next(by_channel), next(by_channel), histogram, max(part.bin_width for part in parts)
        )


def row_stride(width: int, packing: str, stride: int | None) -> int:
    """The bytes from one row to the next, checked."""
    own = PACKINGS[packing]
    row_bytes = own.row_bytes(width)
    if stride is None and own.continuous and width % len(own.codes):
        raise L3Error(
            f"a row of {width} {packing} pixels ends within a byte, and video needs each to start on one. "
            "Give the stride if rows are padded, or a width that is a multiple of 4."
        )
    if stride is not None and (stride < row_bytes or (own.bits == 16 and stride % 2)):
        raise L3Error(f"rows of {width} {packing} pixels cannot be {stride} bytes apart. Check the stride.")
    return stride or row_bytes
