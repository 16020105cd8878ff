"""One camera's shots of one scene, and the grid of pixels on which they are scored."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from l3.simulation import Motion, Scene, Setup, read_out
from l3.training.evaluation.scoring import Truth
from l3.util.arrays import Array


class Shot(NamedTuple):
    """Noisy `codes` and mean `electrons`, and on the output grid the `truth` and its electrons.

    In a sequence they are the last frame's, and `earlier` has the codes and the electrons of those before.
    """

    codes: Array
    electrons: Array
    truth: Truth
    ideal_electrons: Array
    earlier: Sequence[Array] = ()
    earlier_electrons: Sequence[Array] = ()


class Framing:
    """Forms the optical image once, for shots at any luminance.

    The ideal image is that of `reference`, which is `setup` with the output's pixels. Its last
    `border_px` rows and columns are left out, since a camera with larger pixels may stop short of them.
    """

    def __init__(self, scene: Scene, setup: Setup, reference: Setup, border_px: int = 0) -> None:
        self._scene, self._setup = scene, setup
        self._moved: dict[tuple[int, Motion], list[Array]] = {}
        self._own = setup.expose(scene, 1.0)
        self._ideal = self._own if reference is setup else reference.expose(scene, 1.0)
        self._zoom = setup.camera.sensor.pixel_um / reference.camera.sensor.pixel_um
        self.shape = self._ideal.ideal.shape[0] - border_px, self._ideal.ideal.shape[1] - border_px
        own_e, ideal_e = (
            each.electrons.mean(axis=(0, 1), dtype=np.float64) for each in (self._own, self._ideal)
        )
        self._electron_gains = (own_e / np.maximum(ideal_e, 1e-30)).astype(np.float32)

    def shoot(self, luminance_cd_m2: float, seed: int, frames: int = 1, motion: Motion | None = None) -> Shot:
        """What `Setup.capture` gives at this mean luminance, after `frames` less one that are in motion."""
        setup, nominal = self._setup, self._own.scaled(luminance_cd_m2)
        camera, exposure = setup.metered(self._scene, luminance_cd_m2, nominal)
        electrons, amount = exposure.electrons, exposure.white.max() / self._own.white.max()
        moved, rng = (
            self._before(exposure.electrons, amount, frames, motion or Motion()),
            np.random.default_rng(seed),
        )
        codes, *earlier = (read_out(camera, own, rng, same_sensor=True) for own in (electrons, *moved))
        inside, white = np.s_[: self.shape[0], : self.shape[1]], exposure.white
        ideal = self._ideal.ideal[inside] * np.float32(white.max() / self._ideal.white.max())
        ideal_electrons = self._ideal.electrons[inside] * (self._electron_gains * np.float32(amount))
        return Shot(codes, electrons, Truth(ideal, white, setup.output), ideal_electrons, earlier, moved)

    def _before(self, electrons: Array, amount: float, frames: int, motion: Motion) -> list[Array]:
        """Every camera sees the same motion. It is drawn once, unless the exposure changes its blur."""
        if frames == 1:
            return []
        if (frames, motion) not in self._moved or any(self._setup.camera.optics.motion_px_per_s):
            unit = electrons / np.float32(amount)
            self._moved[frames, motion] = list(motion.earlier(unit, frames - 1, pixel_px=self._zoom))
        return [own * np.float32(amount) for own in self._moved[frames, motion]]

    @property
    def resamples(self) -> bool:
        """Whether the camera's pixels are larger than the output's."""
        return self._zoom != 1

    def to_output(self, image: Array) -> Array:
        """A rendering on the output grid, by cubic splines. The grids share their top-left corner."""
        if not self.resamples:
            return image[: self.shape[0], : self.shape[1]]
        step = 1 / self._zoom
        planes = [
            ndimage.affine_transform(plane, [step, step], (step - 1) / 2, self.shape, mode="reflect")
            for plane in np.moveaxis(image, 2, 0)
        ]
        return np.dstack(planes)
