"""A plan on a stream: plain, or finished by the C camera."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from l3.cfa import CFA
from l3.companding import Companding
from l3.errors import L3Error
from l3.finish import Finish
from l3.levelling import channel_gains, gains_for
from l3.measure.stream_noise import StreamNoise
from l3.pipeline.finished_stream import FinishedStream, Steering
from l3.pipeline.plain_stream import PlainStream
from l3.pipeline.plan import LEARNED_COLOURS, Planner
from l3.pipeline.stream_layout import Statistics, StreamLayout
from l3.raw import Raw
from l3.specs import Noise
from l3.util.arrays import Array


class VideoRenderer:
    """Renders frames of one `size` (width, height) with a table or neural filters, as a device does.

    `packing` is `u8`, `u16le`, `u24le`, `u32le`, `mipi10`, `mipi12`, `mipi14`, `10p`, `12p` or `12packed`,
    and `stride` the bytes from one row to the next. `cfa` is the tile from the top-left pixel, if that is a
    shift of the model's; `auto` needs it. `expansion` holds the linear code for each code of a sensor that
    compands. `xyz_to_camera` is the colour matrix, for a model that gives the camera's own channels.

    With `finish`, True or a `Finish`, frames go through all the stages of a camera. The attribute `finish`
    may be replaced between frames, and `steering` says what the camera chose for the last one.

    A temporal filter learns from the frames before. Its `history` gives its `bytes`, and can be `reset()`.

    `pixel_format` is `uint16` for the model's own outputs (or finished, 16-bit sRGB), or ffmpeg's name for a
    form of 8-bit sRGB: `rgb24`, `rgba`, `bgra`, `rgb565le`, `yuyv422` or `nv12`. The last two use the matrix
    that `yuv` names, `bt709` or `bt601`, in the limited range unless the name ends in `-full`.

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
        xyz_to_camera: Array | None = None,
        finish: Finish | bool = False,
        threads: int | None = None,
    ) -> None:
        tile = CFA.parse(cfa) if isinstance(cfa, str) else cfa
        self._plan, self._defaults, self._threads = model.plan(tile), model.defaults, threads
        kernel = self._plan.kernel
        self._input = kernel.input
        self.history = kernel.history or kernel.remembering().history
        tile = self._tile = tile or (model.defaults or kernel.input).cfa
        if (origin := kernel.input.cfa.origin_of(tile)) is None:
            raise L3Error(
                f"the tile {tile} is no shift of the model's {kernel.input.cfa}. Use a model for it."
            )
        if kernel.output.space == "bayer" and (pixel_format != "uint16" or origin[0] % 2 or origin[1] % 2):
            raise L3Error(
                "a remosaic gives Bayer frames, and as video only from an even row and column of its tile. "
                "Give --pixel-format uint16, and a model trained for the tile as the frames start."
            )
        if finish and (kernel.output.space in ("bayer", "srgb") or kernel.output.finished):
            raise L3Error("only linear colours can be finished. Leave --finish out, or use another model.")
        if xyz_to_camera is not None and kernel.output.space != "camera":
            raise L3Error(LEARNED_COLOURS)
        self._matrix = None if xyz_to_camera is None else np.asarray(xyz_to_camera, np.float64)
        self.finish = Finish() if finish is True else finish or None
        self.steering: Steering | None = None
        self._finished: FinishedStream | None = None
        self._noise = StreamNoise()

        if expansion is None and model.defaults and model.defaults.companding:
            expansion = Companding(model.defaults.companding).linear_table(model.defaults.white_level)
        self._layout = StreamLayout(kernel.integers, size, origin, packing, stride, pixel_format, yuv)
        self._format = self._layout.format
        self._plain = PlainStream(kernel.integers, self._format, self.history, threads)
        if expansion is not None:
            self._layout.expand(expansion, is_wide=bool(self._plan.tuning))  # as a device reads a tuning's

    @property
    def frame_bytes(self) -> int:
        """What one frame takes, with any padding after its last row."""
        return self._layout.frame_bytes

    def render(
        self,
        frame: bytes | bytearray | memoryview | Array,
        *,
        black_level: int | None = None,
        white_level: int | None = None,
        white_balance: Sequence[float] | Array | None = None,
        gains: Sequence[float] | Array | None = None,
        gain: float = 1.0,
        noise: Noise | None = None,
        denoise: float = 1.0,
        sensor: tuple[float, float] | None = None,
        infrared: Array | None = None,
        statistics: bool = False,
    ) -> tuple[Array, Statistics | None]:
        """The image as a flat array of bytes with nothing between its rows, and the statistics if asked for.

        The levels are the model's unless they are given. `white_balance` is the gain that makes each channel
        of the tile neutral. `gains` say the same as factors on the model's own balance, for R, G, B and any
        other channels, as on a device. Without either, a plain frame has the model's balance, and a finished
        one is balanced automatically. `gain` scales the light, but not that of plain `uint16`.

        A neural filter is told `noise`, scaled by `denoise`. Without it `auto` measures the stream's, again
        whenever its gain seems to change, and a tuned camera follows `sensor`, the frame's (seconds, gain).
        `infrared` is H×W uint16, which a finished RGB-IR frame fills with that plane.
        """
        rows, like = self._layout.rows(frame), self._like(black_level, white_level, white_balance, gains)
        if not 0 < gain < math.inf:
            raise L3Error(f"a gain of {gain} is not possible. Give a positive number.")
        denoise = self._plan.denoising(denoise, bool(noise) and not self.finish)
        noise = noise.checked() if noise else self._plan.noise or self._measured_noise(rows, like)
        if not self.finish:
            if sensor or infrared is not None:
                raise L3Error("a plain stream has no sensor gain and no infrared plane. Give --finish.")
            factors = gains_for(like, self._input) if gains is None else channel_gains(gains, self._tile)
            noise = (noise or self._plan.kernel.noise).scaled(denoise) if noise or denoise != 1 else None
            return self._plain.render(rows, like, factors, gain, noise, statistics)
        if statistics:
            raise L3Error("a finished stream keeps its statistics to itself. Read `steering` in their place.")
        own = self.finish
        finish = replace(own, stops=own.stops + math.log2(gain), denoise=own.denoise * denoise)
        self._plan.denoising(finish.denoise)
        if not self._finished or self._finished.levels != (int(like.blacks.item()), like.white_level):
            self._finished = FinishedStream(self._plan, self._format, like, self.history, self._threads)
        self._finished.set(finish, like, gains, noise)
        image, self.steering = self._finished.render(rows, sensor, infrared)
        return image, None

    def _like(
        self,
        black: int | None,
        white: int | None,
        balance: Sequence[float] | Array | None,
        gains: Sequence[float] | Array | None,
    ) -> Raw:
        """A frame without codes, which holds and checks what is known of this one."""
        if self._defaults:
            black = self._defaults.black_level if black is None else black
            white = self._defaults.white_level if white is None else white
        if white is None:
            raise L3Error("auto does not know the frames' levels. Give white_level, and black_level.")
        if balance is not None and (gains is not None or self._plan.output.space == "bayer"):
            cause = (
                "gains are a white balance too" if gains is not None else "a remosaic leaves it to the ISP"
            )
            raise L3Error(f"cannot take a white balance: {cause}. Leave it out.")
        neutral = None if balance is None else tuple(1 / gain if gain else 0.0 for gain in balance)
        codes = np.broadcast_to(np.uint16(0), (self._format.height, self._format.width))
        like = Raw(codes, self._tile, black or 0, white, neutral=neutral, xyz_to_camera=self._matrix)
        if self._matrix is not None and not (neutral or self.finish):
            return replace(like, neutral=tuple(like.colours()[0]))
        return like

    def _measured_noise(self, rows: Array, like: Raw) -> Noise | None:
        """For a model that knows no sensor."""
        if self._defaults:
            return None
        return self._noise.follow(
            lambda step: replace(like, codes=self._layout.codes(rows[::step])), len(rows)
        )
