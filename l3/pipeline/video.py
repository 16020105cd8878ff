"""A plan on a stream: plain, or finished by the C camera."""

import ctypes
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from l3 import runtime
from l3.backends.integers import noise_words
from l3.backends.samples import INT32_MAX, srgb_stage
from l3.cfa import CFA
from l3.companding import Companding
from l3.errors import L3Error
from l3.finish import Finish, sensor_exposure
from l3.measure.frame_noise import frame_noise
from l3.pipeline.plan import LEARNED_COLOURS, Planner
from l3.pipeline.stream_layout import Statistics, StreamLayout, total_statistics
from l3.raw import Raw
from l3.runtime import native
from l3.runtime.camera import Camera, plain_tuning
from l3.runtime.tuning_blob import ONE
from l3.specs import Input, Noise
from l3.tuning import Tuning
from l3.util.arrays import Array

_MOST_GAIN = 256
_DISPLAY_GAMMA = 2.2
_SAMPLED_ROWS = 16


@dataclass(frozen=True)
class Steering:
    """What a camera chose for a frame.

    `gain` is the picture's exposure, `neutral` each channel's response to white, and `night` the share of
    grey in an RGB-IR picture. `request` is the (seconds, gain) that the sensor should take next, or None
    without `Finish.sensor_range`.
    """

    gain: float
    neutral: tuple[float, ...]
    kelvin: int
    night: float
    request: tuple[float, float] | None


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
        self._integers, self._input = kernel.integers, kernel.input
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
        self._opened: tuple[Camera, Tuning, native.Format] | None = None  # the format holds its levels
        self._levels = 0, 0
        self._noise: Noise | None = None
        self._light_of_noise = 0.0

        if expansion is None and model.defaults and model.defaults.companding:
            expansion = Companding(model.defaults.companding).linear_table(model.defaults.white_level)
        self._layout = StreamLayout(self._integers, size, origin, packing, stride, pixel_format, yuv)
        self._format = self._layout.format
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
        whenever the light has doubled, and a tuned camera follows `sensor`, the frame's (seconds, gain).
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
            factors = like._gains(self._input) if gains is None else channel_gains(gains, self._tile)
            noise = (noise or self._plan.kernel.noise).scaled(denoise) if noise or denoise != 1 else None
            return self._plain(rows, like, factors, gain, noise, statistics)
        if statistics:
            raise L3Error("a finished stream keeps its statistics to itself. Read `steering` in their place.")
        own = self.finish
        finish = replace(own, stops=own.stops + math.log2(gain), denoise=own.denoise * denoise)
        self._plan.denoising(finish.denoise)
        camera, tuning = self._camera(like)
        balance = tuning.balance_for(like.neutral) if like.neutral else None
        if gains is not None:  # in the device's arithmetic
            neutral = np.rint(np.clip(self._input.neutral, 2**-8, None) * ONE) / ONE
            balance = (channel_gains(gains, self._tile) / neutral)[: len(gains)]
        finish.set(camera, tuning.look, noise, balance)
        return self._finished(camera, rows, sensor, infrared), None

    def _plain(
        self, rows: Array, like: Raw, factors: Array, gain: float, noise: Noise | None, statistics: bool
    ) -> tuple[Array, Statistics | None]:
        format = native.Format.from_buffer_copy(self._format)
        input = self._input
        output = self._integers.output
        channels = input.cfa.indices(*input.cfa.shape).ravel()  # by site
        gains = np.rint(factors.clip(max=_MOST_GAIN)[channels] * ONE).astype(np.int32)
        levels = int(like.blacks.item()), like.white_level
        if levels != (input.black_level, input.white_level) or (gains != ONE).any():
            format.levels = ctypes.pointer(native.Levels(*levels, gains.ctypes.data))
        if noise:
            format.shot_noise, format.read_noise = noise_words(noise)
        mix = np.eye(3) if self._matrix is None else like.colours()[1][:, :3]
        matrix = mix @ srgb_stage(output)[0] * gain ** (1 / _DISPLAY_GAMMA if output.space == "srgb" else 1)
        matrix = np.ascontiguousarray(np.rint(matrix).clip(-INT32_MAX, INT32_MAX), np.int32)
        format.srgb_matrix = matrix.ctypes.data
        size = runtime.opened(self._integers).image_bytes(self._format)
        image, lines, chroma = native.new_image(format, size)
        parts = runtime.fill(
            self._integers,
            format,
            rows,
            lines,
            chroma=chroma,
            count=statistics,
            threads=self._threads,
            history=self.history,
        )
        return image, total_statistics(parts, channels) if statistics else None

    def _finished(
        self, camera: Camera, rows: Array, sensor: tuple[float, float] | None, infrared: Array | None
    ) -> Array:
        shape = self._format.height, self._format.width
        if infrared is not None and "IR" not in self._tile.channels:
            raise L3Error(f"the tile {self._tile} has no channel named IR. Leave --infrared out.")
        if infrared is not None and (infrared.shape != shape or infrared.dtype != np.uint16):
            raise L3Error(f"the infrared plane does not fit. Give uint16 of shape {shape}.")
        camera.meter(rows)
        camera.steer(sensor and sensor_exposure(sensor))
        chosen, request = camera.parameters, camera.parameters.request
        self.steering = Steering(
            chosen.exposure / ONE,
            tuple(level / ONE for level in chosen.neutral[: len(self._tile.channels)]),
            chosen.kelvin,
            chosen.night / ONE,
            (request.time_us / 1e6, request.gain / ONE) if request.time_us else None,
        )
        camera.follow(rows, self.history)
        return camera.run(rows, threads=self._threads, infrared=infrared).reshape(-1).view(np.uint8)

    def _camera(self, like: Raw) -> tuple[Camera, Tuning]:
        """The camera for a frame's levels. One for other levels starts afresh."""
        if (levels := (int(like.blacks.item()), like.white_level)) != self._levels or not self._opened:
            tuning = self._plan.tuning or plain_tuning(self._input, self._plan.kernel.noise)
            if self._matrix is not None:
                own = Tuning.of(replace(like, neutral=None))
                tuning = replace(tuning, neutrals=own.neutrals, matrices=own.matrices)
            format = native.Format.from_buffer_copy(self._format)
            if levels != (round(tuning.blacks.mean()), tuning.white_level):
                format.levels = ctypes.pointer(native.Levels(*levels))
            self._levels, self._opened = levels, (Camera(tuning, format, self._integers), tuning, format)
        return self._opened[:2]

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
        """For a model that knows no sensor. A dark frame shows no shot noise, so a brighter one counts."""
        if self._defaults:
            return None
        sample = self._layout.codes(rows[:: max(1, len(rows) // _SAMPLED_ROWS) | 1])
        light = float(np.mean((sample - like.blacks.item()).clip(0) * (sample < like.white_level)))
        if light > 2 * self._light_of_noise:
            self._noise = frame_noise(replace(like, codes=self._layout.codes(rows)))[0] or self._noise
            self._light_of_noise = light
        return self._noise or Noise()


def channel_gains(gains: Sequence[float] | Array, cfa: CFA) -> Array:
    """`--gains` as a factor for each channel. Any channel that is left out after R, G and B has 1."""
    count = len(cfa.channels)
    least = 3 if cfa.channels[:3] == tuple("RGB") else count
    if not (least <= len(gains) <= count and all(0 < gain <= _MOST_GAIN for gain in gains)):
        raise L3Error(
            f"the gains do not fit. Give a factor up to {_MOST_GAIN} for each of {', '.join(cfa.channels)}."
        )
    return np.array([*gains, *[1.0] * (count - len(gains))], np.float64)


def neutral_of(gains: Sequence[float] | Array, input: Input) -> tuple[float, ...]:
    """The response to white that these gains bring to a model's own."""
    return tuple((np.array(input.as_shot or input.neutral) / channel_gains(gains, input.cfa)).tolist())
