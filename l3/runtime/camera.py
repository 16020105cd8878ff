"""l3_camera.h for Python: the stages around a model, from a sensor's codes to a finished picture."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from ctypes import byref, c_int32, c_size_t, c_void_p

import numpy as np

from l3 import runtime
from l3.cfa import CFA
from l3.errors import L3Error
from l3.raw import Raw
from l3.runtime import native
from l3.runtime.control import Controls, Exposure, OpenTuning, Parameters
from l3.runtime.history import History
from l3.runtime.tuning_blob import ONE, pack
from l3.specs import Input, Noise, Output
from l3.tuning import Look, Tuning
from l3.util.arrays import Array

PLACES = "codes", "levels", "results", "linear", "picture"
STAGES = "defects", "defect-search", "shading", "highlights", "colour", "roll-off", "curve"
RECOVERED = 4  # the most channels whose highlights are estimated
_PRIVATE_WORDS = 6144  # of 8 bytes: more than the rest of an l3_camera takes
_LEAST_BAND_ROWS = 128  # a band reads its neighbours' rows again


class Settings(ctypes.Structure):
    _fields_ = (
        ("controls", Controls),
        *((name, c_int32) for name in ("skip", "denoise", "tone_map", "sharpen")),
    )


class _Part(ctypes.Structure):
    _fields_ = (
        *((name, c_int32) for name in ("start", "stop", "floats", "top", "rows")),
        *((name, native.Rows) for name in ("chroma", "infrared", "defects")),
    )


class _State(ctypes.Structure):
    _fields_ = (
        ("settings", Settings),
        ("parameters", Parameters),
        ("format", native.Format),
        ("private", ctypes.c_uint64 * _PRIVATE_WORDS),
    )


@functools.cache
def _library() -> ctypes.CDLL:
    c = native.library()
    c.l3_camera_scratch_bytes.restype = c.l3_camera_image_bytes.restype = c_size_t
    c.l3_camera_meter.argtypes = (c_void_p, c_void_p, native.Rows, c_void_p, c_size_t)
    c.l3_camera_follow.argtypes = (c_void_p, native.Rows, c_void_p, c_size_t)
    c.l3_camera_render.argtypes = (c_void_p, c_void_p, native.Rows, native.Rows, c_void_p, c_size_t)
    return c


def skip_bits(stages: Collection[str]) -> int:
    """`Settings.skip` for those of the names that are in `STAGES`."""
    return sum(1 << bit for bit, name in enumerate(STAGES) if name in stages)


def camera_codes(raw: Raw) -> Array:
    """A frame's codes if a camera can take them as they are, and else its levels."""
    fits = (
        raw.codes.dtype in (np.uint8, np.uint16, np.uint32)
        and not np.mod(raw.cfa.shape, raw.blacks.shape).any()
    )
    return raw.codes if fits else raw.linear()


def format_for(codes: Array, origin: tuple[int, int] = (0, 0)) -> native.Format:
    """The format of H×W codes whose first pixel lies at `origin` (row, column) in the tile.

    They are 8, 16 or 32-bit integers, or float32 with black at 0 and white at 1.
    """
    packings = {"uint8": "u8", "uint16": "u16le", "int16": "u16le", "uint32": "u32le", "int32": "u32le"}
    return native.Format(
        width=codes.shape[1],
        height=len(codes),
        origin_y=origin[0],
        origin_x=origin[1],
        signed_codes=codes.dtype == np.int16,
        packing=native.FLOATS if codes.dtype == np.float32 else native.PACKINGS[packings[codes.dtype.name]],
        samples=native.SAMPLES["srgb8"],
    )


def plain_tuning(input: Input, noise: Noise) -> Tuning:
    """What a model that was not tuned knows of its camera: its levels and its noise."""
    bits = input.white_level.bit_length()
    return Tuning(input.cfa, bits, input.black_level, input.white_level, noise=((1.0, noise),))


class Camera:
    """The C camera for frames of one `format`. For each frame: `meter`, `steer`, and `run`.

    Without `integers` the filter is left to the caller, and `input` and `output` describe the model in its
    place. `settings`, `parameters` and `format` are the C structs, in which 65536 is 1. Call `apply` after
    changing the parameters.
    """

    def __init__(
        self,
        tuning: Tuning,
        format: native.Format,
        integers: runtime.Integers | None = None,
        *,
        input: Input | None = None,
        output: Output | None = None,
    ) -> None:
        if integers:
            input, output = integers.input, integers.output
        self._outputs = len(output.channels if output else tuning.cfa.channels)
        self._tuning = OpenTuning(pack(tuning, input, output))
        self._table = integers and runtime.opened(integers)
        self._state, self._scratches = _State(), dict[int, Array]()
        table = self._table.pointer if self._table else None
        native.check(
            _library().l3_camera_open(byref(self._state), table, self._tuning.pointer, byref(format))
        )
        self.settings: Settings = self._state.settings
        self.parameters: Parameters = self._state.parameters
        self.format: native.Format = self._state.format

    @classmethod
    def for_image(
        cls, shape: tuple[int, ...], noise: Noise | None = None, look: Look | None = None
    ) -> Camera:
        """A camera that only takes H×W×3 linear sRGB with this noise to a picture, at an exposure of 1."""
        tuning = Tuning(
            CFA.parse("W"), 24, 0, (1 << 24) - 1, noise=((1.0, noise),) if noise else (), look=look or Look()
        )
        camera = cls(tuning, native.Format(width=shape[1], height=shape[0], samples=native.SAMPLES["srgb8"]))
        camera.settings.controls.exposure, camera.settings.tone_map, camera.settings.sharpen = ONE, 0, 0
        return camera

    @property
    def scratch_bytes(self) -> int:
        """What each thread needs, beside the camera itself."""
        return int(_library().l3_camera_scratch_bytes(byref(self._state)))

    @property
    def delay_rows(self) -> int:
        """The most rows by which a stream's output trails its input."""
        return int(_library().l3_camera_delay_rows(byref(self._state)))

    def meter(self, frame: Array, at: str = "codes") -> None:
        """Gather the statistics of rows of codes. At `linear`, gather only the tones of an image."""
        frame, part, scratch = _walkable(frame, at), _Part(PLACES.index(at), floats=True), self._scratch(0)
        state, rows = byref(self._state), native.Rows.of(frame)
        native.check(_library().l3_camera_meter(state, byref(part), rows, scratch.ctypes.data, len(scratch)))

    def steer(self, sensor: Exposure | None = None) -> None:
        """Move the parameters toward what the statistics and the settings ask for."""
        native.check(_library().l3_camera_steer(byref(self._state), sensor and byref(sensor)))

    def follow(self, codes: Array, history: History | None, threads: int | None = None) -> None:
        """After steering, move a temporal filter's history onto the frame that `run` takes next."""
        if history and self._table:
            rows = native.Rows.of(codes := _walkable(codes, "codes"))
            follow = functools.partial(_library().l3_camera_follow, byref(self._state), rows)
            history.follow(
                self._table, self.format, follow, self.scratch_bytes, runtime.thread_count(threads)
            )

    def apply(self) -> None:
        """Make the parameters and settings hold as they stand."""
        native.check(_library().l3_camera_apply(byref(self._state)))

    def run(
        self,
        frame: Array,
        start: str = "codes",
        stop: str = "picture",
        *,
        threads: int | None = None,
        infrared: Array | None = None,
        defects: Array | None = None,
    ) -> Array:
        """Take a frame from one of `PLACES` to a later one. Between codes and picture it is float32.

        The picture is H×W×3 for 8 or 16-bit sRGB, and otherwise flat bytes. `infrared` is H×W uint16 to fill
        with that plane, and `defects` H×W booleans to mark where one was filled.
        """
        frame, (result, rows, chroma) = _walkable(frame, start), self._new_result(stop)
        bands = runtime.thread_count(threads)
        step = max(_LEAST_BAND_ROWS, -(-len(rows) // (2 * bands)) * 2)
        tops = range(0, len(rows), step)

        def render(top: int) -> None:
            band, scratch = rows[top : top + step], self._scratch(top // step)
            part = _Part(PLACES.index(start), PLACES.index(stop), True, top, len(band))
            for name, plane, row in (
                ("chroma", chroma, top // 2),
                ("infrared", infrared, top),
                ("defects", defects, top),
            ):
                if plane is not None:
                    setattr(part, name, native.Rows.of(plane[row:]))
            buffers = native.Rows.of(frame), native.Rows.of(band), scratch.ctypes.data, len(scratch)
            native.check(_library().l3_camera_render(byref(self._state), byref(part), *buffers))

        with ThreadPoolExecutor(max(len(tops) - 1, 1)) as pool:
            jobs = [pool.submit(render, top) for top in tops[1:]]
            render(0)
            for job in jobs:
                job.result()
        return result

    def _scratch(self, band: int) -> Array:
        if len(self._scratches.get(band, ())) < self.scratch_bytes:
            self._scratches[band] = np.empty(self.scratch_bytes, np.uint8)
        return self._scratches[band]

    def _new_result(self, place: str) -> tuple[Array, Array, Array | None]:
        """All of it, its rows, and NV12's rows of chroma."""
        height, width, samples = self.format.height, self.format.width, self.format.samples
        if place != "picture":
            has_outputs = place == "results" or self.settings.skip & skip_bits(["colour"])
            values = () if place == "levels" else (self._outputs if has_outputs else 3,)
            return (result := np.empty((height, width, *values), np.float32)), result, None
        if samples in (native.SAMPLES["uint16"], native.SAMPLES["srgb8"]):
            return (result := np.empty((height, width, 3), np.uint8 if samples else np.uint16)), result, None
        if not (size := _library().l3_camera_image_bytes(byref(self._state))):
            raise L3Error("a camera gives no such samples. Ask for 8 or 16-bit sRGB, or for YUV.")
        return native.new_image(self.format, size)


def _walkable(frame: Array, place: str) -> Array:
    """The frame with each row in one piece; a copy only if it is not that already."""
    frame = frame if place == "codes" else np.asarray(frame, np.float32)
    is_walkable = frame.flags.aligned and frame[0].flags.c_contiguous and frame.strides[0] >= frame[0].nbytes
    return frame if is_walkable else frame.copy()
