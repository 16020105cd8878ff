"""From linear sRGB to a picture, through the exposure and the tone of the C camera."""

from dataclasses import replace

import numpy as np

from l3.finish import Finish
from l3.runtime import native
from l3.runtime.camera import Camera
from l3.runtime.control import Meter
from l3.runtime.tuning_blob import WHITE
from l3.specs import Noise
from l3.tuning import Look
from l3.util.arrays import Array

_EXACT_GAINS = 1 / 2, 2**10  # at which the camera's integers hold an image as it is


class Viewer:
    """Shows the images of one sensor, and keeps a sequence of them steady.

    The sensor has `codes` from black to white, and grey starts to clip at the level `ceiling`.
    """

    def __init__(
        self,
        noise: Noise | None = None,
        codes: int = WHITE - 1,
        ceiling: float = 1.0,
        look: Look | None = None,
    ) -> None:
        self.noise, self.codes, self.ceiling, self.look = noise, codes, ceiling, look or Look()
        self._meters: dict[bool, Meter] = {}
        self._cameras: dict[tuple[int, ...], Camera] = {}

    def gain(self, linear: Array, tone_map: bool) -> float:
        """The automatic exposure of the next H×W×3 image."""
        if tone_map not in self._meters:
            noise, codes = self.noise and self.noise.scaled(1, self.ceiling), round(self.codes * self.ceiling)
            self._meters[tone_map] = Meter(noise, tone_map, max(codes, 1))
        # The meter never darkens what is clipped, which must be white.
        gain, _ = self._meters[tone_map].measure(linear if self.ceiling == 1 else linear / self.ceiling)
        return float(gain / self.ceiling * 2**self.look.stops)

    def picture(self, linear: Array, gain: float, finish: Finish, depth: int, threads: int | None) -> Array:
        """The next image as H×W×3 sRGB of 8 or 16 bits."""
        if linear.shape not in self._cameras:
            self._cameras[linear.shape] = Camera.for_image(linear.shape, look=self.look)
        camera, noise = self._cameras[linear.shape], self.noise
        if (rest := gain / min(max(gain, _EXACT_GAINS[0]), _EXACT_GAINS[1])) != 1:
            linear, noise, gain = linear * np.float32(rest), noise and noise.scaled(1, 1 / rest), gain / rest
        replace(finish, gain=gain).set(
            camera, self.look, noise and Noise(min(noise.shot, 1), min(noise.read, 1))
        )
        camera.format.samples = native.SAMPLES["srgb8" if depth == 8 else "uint16"]
        camera.meter(linear, "linear")
        camera.steer()
        return camera.run(linear, "linear", threads=threads)
