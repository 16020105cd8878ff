"""A stream's frames through all the stages of the C camera."""

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from l3.errors import L3Error
from l3.finish import Finish, sensor_exposure
from l3.levelling import channel_gains
from l3.pipeline.plan import Plan
from l3.raw import Raw
from l3.runtime import native
from l3.runtime.camera import Camera, plain_tuning
from l3.runtime.history import History
from l3.runtime.tuning_blob import ONE
from l3.specs import Noise
from l3.tuning import Tuning
from l3.util.arrays import Array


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


class FinishedStream:
    """The camera for frames with the levels, the tile and any matrix of `like`."""

    def __init__(
        self, plan: Plan, format: native.Format, like: Raw, history: History | None, threads: int | None
    ) -> None:
        self.levels, self.history, self.threads = (
            (int(like.blacks.item()), like.white_level),
            history,
            threads,
        )
        self._input, self._tuning = (
            plan.kernel.input,
            plan.tuning or plain_tuning(plan.kernel.input, plan.kernel.noise),
        )
        self._outputs = plan.kernel.output.channels
        if like.xyz_to_camera is not None:
            own = Tuning.of(replace(like, neutral=None))
            self._tuning = replace(self._tuning, neutrals=own.neutrals, matrices=own.matrices)
        self._format = native.Format.from_buffer_copy(format)  # which keeps its levels alive
        if self.levels != (round(self._tuning.blacks.mean()), self._tuning.white_level):
            self._format.levels = ctypes.pointer(native.Levels(*self.levels))
        self._camera = Camera(self._tuning, self._format, plan.kernel.integers)

    def set(
        self, finish: Finish, like: Raw, gains: Sequence[float] | Array | None, noise: Noise | None
    ) -> None:
        """For the next frame, whose white balance is that of `like` unless there are `gains`."""
        balance = self._tuning.balance_for(like.neutral) if like.neutral else None
        if gains is not None:  # in the device's arithmetic
            neutral = np.rint(np.clip(self._input.neutral, 2**-8, None) * ONE) / ONE
            balance = (channel_gains(gains, like.cfa) / neutral)[: len(gains)]
        finish.set(self._camera, self._tuning.look, noise, balance)

    def render(
        self, rows: Array, sensor: tuple[float, float] | None, infrared: Array | None
    ) -> tuple[Array, Steering]:
        camera, cfa, shape = self._camera, self._input.cfa, (self._format.height, self._format.width)
        if infrared is not None and "IR" not in cfa.channels:
            raise L3Error(f"the tile {cfa} has no channel named IR. Leave --infrared out.")
        if infrared is not None and (infrared.shape != shape or infrared.dtype != np.uint16):
            raise L3Error(f"the infrared plane does not fit. Give uint16 of shape {shape}.")
        if infrared is not None and "IR" not in self._outputs:
            raise L3Error("the model gives no infrared plane. Train it with --target camera.")
        if (controls := camera.settings.controls).longest.time_us and not controls.first.time_us:
            if not (sensor and sensor[0]):
                raise L3Error("a sensor_range needs the exposure that the sensor starts with. Give `sensor`.")
            controls.first = sensor_exposure(sensor)
        camera.meter(rows)
        camera.steer(sensor and sensor_exposure(sensor))
        chosen, request = camera.parameters, camera.parameters.request
        steering = Steering(
            chosen.exposure / ONE,
            tuple(level / ONE for level in chosen.neutral[: len(cfa.channels)]),
            chosen.kelvin,
            chosen.night / ONE,
            (request.time_us / 1e6, request.gain / ONE) if request.time_us else None,
        )
        camera.follow(rows, self.history, self.threads)
        return camera.run(rows, threads=self.threads, infrared=infrared).reshape(-1).view(np.uint8), steering
