"""What a user chooses of the stages around a model."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from l3.errors import L3Error, suggest
from l3.runtime.camera import STAGES, Camera, skip_bits
from l3.runtime.control import Exposure
from l3.runtime.tuning_blob import ONE, WHITE
from l3.specs import Noise
from l3.tuning import Look
from l3.util.arrays import Array

_RANGES = {
    "gain": (2**-16, 2**14),
    "stops": (-16, 16),
    "denoise": (0, 10),
    "tone_map": (0, 1),
    "sharpen": (0, 4),
    "saturation": (0, 4),
    "kelvin": (1000, 50_000),
    "sensor_delay": (0, 7),
    "mains_hz": (0, 1000),
}


@dataclass(frozen=True, kw_only=True)
class Finish:
    """How frames are finished. What is None is left to the camera, or to the look in the model's tuning.

    `skip` names stages to leave out: `defects`, `defect-search`, `shading`, `highlights`, `colour`,
    `roll-off` and `curve`. `gain` is a factor in place of automatic exposure, and `stops` brighten either.
    `denoise` (to 10), `tone_map` (to 1), `sharpen` and `saturation` (to 4) are strengths, of which 0 is off.
    `kelvin` names the light in place of automatic white balance, and `night` holds an RGB-IR camera at grey
    or at colour.

    With `sensor_range`, the (seconds, gain) of the sensor's shortest and longest exposure, the camera asks
    for the next exposure, once it has been told the first. The sensor follows `sensor_delay` frames late,
    and long exposures last whole flickers of a lamp on `mains_hz`.

        VideoRenderer(model, (1920, 1080), finish=Finish(tone_map=1, sharpen=0.5))
    """

    skip: Collection[str] = ()
    gain: float | None = None
    stops: float = 0.0
    denoise: float = 1.0
    tone_map: float | None = None
    sharpen: float | None = None
    saturation: float = 1.0
    kelvin: float | None = None
    night: bool | None = None
    sensor_range: tuple[tuple[float, float], tuple[float, float]] | None = None
    sensor_delay: int = 0
    mains_hz: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "skip", checked_steps(self.skip, STAGES))
        for name, (low, high) in _RANGES.items():
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                least = f"{low:g}" if low else "0 (off)"
                raise L3Error(f"{name.replace('_', ' ')} cannot be {value:g}. Give {least} to {high}.")

    def set(
        self, camera: Camera, look: Look, noise: Noise | None, balance: Sequence[float] | Array | None = None
    ) -> None:
        """Write it into a camera's settings, with a frame's noise and the gains that make its light white."""
        settings, controls = camera.settings, camera.settings.controls
        settings.skip, settings.denoise = skip_bits(self.skip), _fixed(self.denoise)
        settings.tone_map = _fixed(look.local_tone if self.tone_map is None else self.tone_map)
        settings.sharpen = _fixed(look.sharpening if self.sharpen is None else self.sharpen)
        controls.exposure, controls.stops = _fixed(self.gain or 0), _fixed(self.stops)
        controls.saturation, controls.kelvin = _fixed(self.saturation) - ONE, round(self.kelvin or 0)
        controls.night = {None: 0, True: 1, False: -1}[self.night]
        controls.shot_noise = _fixed(noise.shot, WHITE) if noise else 0
        controls.read_noise = max(_fixed(noise.read, WHITE), 1) if noise else 0  # both at 0 mean the tuning's
        gains = [] if balance is None else [_fixed(min(own, 256)) for own in balance]
        controls.balance = type(controls.balance)(*gains)
        controls.shortest, controls.longest = map(sensor_exposure, self.sensor_range or ((0, 0), (0, 0)))
        controls.sensor_delay, controls.mains_hz = self.sensor_delay, self.mains_hz


def checked_steps(names: Collection[str], choices: Collection[str]) -> frozenset[str]:
    """One name or several, each of which is among the choices."""
    names = frozenset([names] if isinstance(names, str) else names)
    for name in sorted(names.difference(choices)):
        raise L3Error(f"there is no step {name!r} to skip. {suggest(name, choices)}")
    return names


def sensor_exposure(exposure: tuple[float, float]) -> Exposure:
    """A sensor's (seconds, gain) as the C library takes them."""
    seconds, gain = exposure
    if not (0 <= seconds <= 2000 and 0 <= gain <= 2**14):
        raise L3Error(
            f"no sensor exposes for {seconds:g} s at a gain of {gain:g}. Give seconds and a factor."
        )
    return Exposure(round(seconds * 1e6), _fixed(gain))


def _fixed(value: float, one: int = ONE) -> int:
    return math.floor(value * one + 0.5)
