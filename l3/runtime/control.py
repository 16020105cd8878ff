"""l3_control.h for Python: automatic exposure and white balance."""

from __future__ import annotations

import ctypes
import functools
from ctypes import POINTER, byref, c_int32, c_int64, c_size_t, c_uint16, c_void_p

import numpy as np

from l3.cfa import CFA
from l3.errors import L3Error
from l3.runtime import native
from l3.runtime.tuning_blob import ONE, WHITE, pack
from l3.specs import Input, Noise, Output
from l3.tuning import DAYLIGHT_K, ByLight, Tuning
from l3.util.arrays import Array

MAX_CHANNELS = 64
_TUNING_WORDS, _ZONES_WORDS, _CONTROL_WORDS = 64, 1280, 40  # of 8 bytes: more than each struct takes
_MOST_LEVEL = 16


def _numbers(names: str) -> list[tuple[str, type[c_int32]]]:
    return [(name, c_int32) for name in names.split()]


class Exposure(ctypes.Structure):
    _fields_ = _numbers("time_us gain")


class Controls(ctypes.Structure):
    _fields_ = (
        *_numbers("exposure stops tone_map kelvin"),
        ("balance", c_int32 * MAX_CHANNELS),
        *_numbers("saturation night shot_noise read_noise"),
        *((name, Exposure) for name in ("shortest", "longest", "first")),
        *_numbers("sensor_delay mains_hz"),
    )


class Parameters(ctypes.Structure):
    _fields_ = (
        ("exposure", c_int32),
        ("neutral", c_int32 * MAX_CHANNELS),
        ("gains", c_int32 * MAX_CHANNELS),
        ("matrix", c_int32 * (3 * MAX_CHANNELS)),
        ("infrared", c_int32 * MAX_CHANNELS),
        *_numbers("middle peak shot_noise read_noise"),
        ("shading", POINTER(c_uint16) * 2),
        *_numbers("shading_share kelvin pace night"),
        ("request", Exposure),
    )


@functools.cache
def _library() -> ctypes.CDLL:
    c = native.library()
    c.l3_open_tuning.argtypes = (c_void_p, c_void_p, c_size_t)
    c.l3_meter_row.argtypes = (c_void_p, c_void_p, c_int32, c_void_p)
    c.l3_expected_exposure.restype = Exposure
    return c


class OpenTuning:
    """An `l3_tuning`, as `pointer`, and the blob that it points into."""

    def __init__(self, blob: bytes) -> None:
        self._blob = np.frombuffer(blob + bytes(-len(blob) % 4), np.uint32).copy()
        self.pointer = (c_int64 * _TUNING_WORDS)()
        if status := _library().l3_open_tuning(self.pointer, self._blob.ctypes.data, len(blob)):
            cause = _library().l3_status_text(status).decode()
            raise L3Error(f"the C runtime refused the tuning: {cause}. Tune the model again.")


class Control:
    """A camera's control algorithms alone, for a model with this `input` and `output`. Set its `controls`."""

    def __init__(self, tuning: Tuning, input: Input | None = None, output: Output | None = None) -> None:
        self.controls = Controls()
        self._tuning = OpenTuning(pack(tuning, input, output))
        self._zones, self._state = (c_int64 * _ZONES_WORDS)(), (c_int64 * _CONTROL_WORDS)()

    def expected_exposure(self) -> Exposure:
        """That of the next frame, from a sensor that follows every request."""
        exposure: Exposure = _library().l3_expected_exposure(self._state, byref(self.controls))
        return exposure

    def observe(self, levels: Array, taken: Exposure | None = None) -> None:
        """Learn from an H×W mosaic with black at 0 and white at 1."""
        c, tuning = _library(), self._tuning.pointer
        c.l3_meter_start(self._zones, tuning, levels.shape[1], len(levels), 0, 0)
        for y, row in enumerate(levels):
            if c.l3_meters_row(self._zones, tuning, y):
                words = (np.nan_to_num(row).clip(-1, _MOST_LEVEL) * WHITE).astype(np.int32)
                c.l3_meter_row(self._zones, tuning, y, words.ctypes.data)
        c.l3_control_observe(self._state, tuning, byref(self.controls), self._zones, taken or Exposure())

    def prepare(self, taken: Exposure | None = None) -> Parameters:
        """What to render a frame with."""
        parameters, controls = Parameters(), byref(self.controls)
        _library().l3_control_prepare(
            self._state, self._tuning.pointer, controls, taken or Exposure(), byref(parameters)
        )
        return parameters


class Meter:
    """The automatic exposure of linear sRGB images. One meter keeps a sequence steady.

    `noise` is the sensor's, and `codes` the number of them from black to white. With `tone_map` it exposes
    for the middle of the scene.
    """

    def __init__(self, noise: Noise | None = None, tone_map: bool = False, codes: int = WHITE - 1) -> None:
        tuning = Tuning(
            CFA.parse("RGB/"),
            24,
            0,
            min(codes, WHITE - 1),
            neutrals=ByLight((DAYLIGHT_K,), np.ones((1, 3))),
            noise=((1.0, noise),) if noise else (),
        )
        self._control = Control(tuning)
        self._control.controls.kelvin, self._control.controls.tone_map = round(DAYLIGHT_K), tone_map

    def measure(self, image: Array) -> tuple[float, float]:
        """The gain for the next H×W×3 image, and the level of its top before that gain."""
        self._control.observe(image.reshape(len(image), -1))
        parameters = self._control.prepare()
        return parameters.exposure / ONE, parameters.peak / WHITE
