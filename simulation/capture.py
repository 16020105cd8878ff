"""A camera, a light and a target together: from a scene to a raw frame and its ideal image."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from l3.errors import L3Error, about
from l3.raw import Raw
from l3.simulation.camera import Camera, Optics
from l3.simulation.camera_file import load_camera
from l3.simulation.metering import exposure_factor
from l3.simulation.optics import OpticalPath, irradiance_per_radiance
from l3.simulation.oversampling import check_oversample, frame_shape, oversampled_images
from l3.simulation.router import Router
from l3.simulation.scene import Scene
from l3.simulation.scene_bands import bands_to_grid, check_overlap
from l3.simulation.scenes.materials import materials
from l3.simulation.sensor import collect, read_out
from l3.simulation.spectral.colour_fit import colour_matrix, limiting_channel
from l3.simulation.spectral.illuminants import Light, is_infrared, load_illuminant, luminous
from l3.simulation.spectral.reference_data import observer
from l3.simulation.spectral.spectra import PHOTONS_PER_JOULE, Spectra, covered
from l3.simulation.targets import load_target
from l3.specs import Input, Output
from l3.util.arrays import Array
from l3.util.files import PathLike

AS_CAPTURED = "as-captured"
MAX_LUMINANCE_CD_M2 = 1e10
_FAINT_RESPONSE = 0.05  # of the limiting channel's
_BRIGHT_PERCENTILE = 99


@dataclass(frozen=True)
class Exposure:
    """Noise-free `electrons` of every channel at every pixel (H×W×C), and the `ideal` image (H×W×O).

    `white` is the ideal value of a perfect white in the same light. All three are linear in luminance.
    """

    electrons: Array
    ideal: Array
    white: Array

    def scaled(self, factor: float) -> Exposure:
        """The same in so many times the light."""
        single = np.float32(factor)
        return Exposure(self.electrons * single, self.ideal * single, self.white * factor)


@dataclass(frozen=True)
class Capture:
    """A simulated frame, with the image that a perfect pipeline would make of it.

    `raw` holds the H×W codes, which were exposed for `exposure_s`. `ideal` is H×W×O, without noise or
    clipping, in the space that `output` describes. `white` is the O values of a perfect white in the scene's
    light.
    """

    raw: Raw
    ideal: Array
    white: Array
    output: Output
    exposure_s: float


class Setup:
    """A camera under a light, and the image wanted from it.

    The ideal image is the `target` under `target_illuminant` (or `as-captured`), through the camera's own
    lens, or a flawless one of `target_f_number`. With `extend`, a reflectance keeps its first and last
    values beyond the scene's wavelengths; without, the scene is dark there. `oversample` is the scene's
    samples to a pixel along each axis, from 1 to 16 and not always whole. `self.camera` is the camera as it
    is read, in which a binned group is one pixel. Without `fixed_exposure`, it shortens its exposure before
    highlights clip, as it does in `compare`. A sensor with `auto_exposure` follows that either way.

        setup = Setup("rgbw", illuminant="A", target="linear-srgb")
        capture = setup.capture(load_scene("still-life"), luminance_cd_m2=20)
    """

    def __init__(
        self,
        camera: Camera | PathLike,
        *,
        target: PathLike | Spectra = "xyz",
        illuminant: Light = "D65",
        target_illuminant: Light = "D65",
        target_f_number: float | None = None,
        extend: bool = True,
        oversample: float = 1,
        fixed_exposure: bool = True,
    ) -> None:
        self.camera = camera = load_camera(camera).binned()
        self.oversample = check_oversample(oversample)
        self.illuminant = load_illuminant(illuminant)
        as_captured = isinstance(target_illuminant, str) and target_illuminant.lower() == AS_CAPTURED
        if is_infrared(self.illuminant.values[0]) and isinstance(target, str) and target.lower() == "camera":
            as_captured = True  # nothing that such a lamp shows tells what daylight would
        self.target_illuminant = self.illuminant if as_captured else load_illuminant(target_illuminant)
        self.extend, self.fixed_exposure = extend, fixed_exposure
        self._light = self.illuminant.values[0]
        self._target = load_target(target, camera, self.target_illuminant.values[0])
        self.output = self._target.output
        self.target_optics = camera.optics.replace(
            lateral_colour_px=0, motion_px_per_s=(0, 0), veiling_glare=0
        )
        if target_f_number is not None:
            with about("the target's lens"):
                self.target_optics = Optics(f_number=target_f_number, vignetting=camera.optics.vignetting)

        sensor = camera.sensor
        area_m2 = sensor.fill_factor * (sensor.pixel_um * 1e-6) ** 2
        photons = irradiance_per_radiance(camera.optics) * area_m2 * PHOTONS_PER_JOULE
        self._photons = photons * camera.exposures_s[:, None]
        self._electrons_per_radiance = camera.curves.values * self._photons
        # A curve with no end (`flat`) sees just the wavelengths that a scene has.
        self._endless = camera.curves.values[:, -1] > 1e-6
        self._lit = lit = self._electrons_per_radiance * self._light
        lit[self._endless] *= covered(materials().wavelengths_nm)
        responses = self._responses(lit.sum(axis=1))
        if not responses.max() > 0:
            raise L3Error(
                f"{camera.name}: sees none of the light {self.illuminant.names[0]}. Choose another."
            )
        # The share of the range that a perfect white of 1 cd/m² fills.
        self._level = float(responses[limiting_channel(responses, lit, self._target.weights)])
        neutral = np.where(responses < _FAINT_RESPONSE * self._level, 1, responses / self._level)
        self.input = Input(camera.cfa, sensor.black_level, sensor.white_level, tuple(neutral.tolist()))

    @property
    def white_luminance_cd_m2(self) -> float:
        """The luminance of the brightest neutral that the sensor can measure, `output.white`."""
        return 1 / self._level

    def frame_shape(self, scene: Scene) -> tuple[int, int]:
        """The height and width of this scene's frame, in pixels."""
        return frame_shape(scene, self.oversample)

    def expose(
        self, scene: Scene, luminance_cd_m2: float = 100.0, *, router: Router | None = None
    ) -> Exposure:
        """The scene at this mean luminance for the sensor's `exposure_s`, before mosaic and noise.

        Under the camera's own router, a channel has the light of its own sites at every pixel. Under a
        `router` that is given, it has what each pixel would collect behind its curve, for choosing a layout.
        """
        return self._expose(scene, luminance_cd_m2, 1.0, router)

    def capture(
        self, scene: Scene, luminance_cd_m2: float = 100.0, *, seed: int = 0, noise: bool = True
    ) -> Capture:
        """Photograph the scene. `seed` draws the noise of the shot; the fixed pattern is the sensor's own."""
        if seed < 0:
            raise L3Error(f"the seed is {seed}. Give a whole number from 0 up.")
        camera, exposure = self.metered(scene, luminance_cd_m2, self.expose(scene, luminance_cd_m2))
        return self.read(camera, exposure, np.random.default_rng(seed) if noise else None)

    def read(self, camera: Camera, exposure: Exposure, rng: np.random.Generator | None) -> Capture:
        """The frame that a `metered` camera makes of its exposure. Without an `rng` it has no noise."""
        sensor, codes = camera.sensor, read_out(camera, exposure.electrons, rng, same_sensor=True)
        raw = Raw(
            codes, camera.cfa, sensor.black_level, sensor.white_level, linearisation=sensor.linearisation()
        )
        return Capture(raw, exposure.ideal, exposure.white, self.output, sensor.exposure_s)

    def metered(self, scene: Scene, luminance_cd_m2: float, nominal: Exposure) -> tuple[Camera, Exposure]:
        """The camera at the time that it chooses, and the exposure then. `nominal` is that of `expose`."""
        camera, sensor = self.camera, self.camera.sensor
        if self.fixed_exposure and not sensor.auto_exposure:
            return camera, nominal
        levels = nominal.electrons * self._responses(np.ones(len(camera.channels))).astype(np.float32)
        factor = exposure_factor(sensor, levels, np.array(self.input.neutral, np.float32))
        if factor == 1:
            return camera, nominal
        smeared = any(camera.optics.motion_px_per_s)
        exposure = self._expose(scene, luminance_cd_m2, factor) if smeared else nominal.scaled(factor)
        return camera.replace(exposure_s=sensor.exposure_s * factor), exposure

    def even_levels(self, reflectances: Array) -> Array:
        """The N×C levels that even fields of N reflectances on `GRID_NM` give, with white's limiting at 1."""
        camera = self.camera
        channel = camera.cfa.indices(*camera.cfa.shape)
        tiles = collect(camera, (reflectances @ self._lit.T)[:, channel])
        means = np.column_stack([tiles[:, channel == own].mean(axis=1) for own in range(len(self._lit))])
        return np.asarray(means * camera.codes_per_electron / self.input.span / self._level)

    def with_colour(self, raw: Raw) -> Raw:
        """A frame with what a real camera adds for a converter: its as-shot white and its colour matrix.

        l3.write_raw("frame.dng", setup.with_colour(capture.raw))  # as `l3 simulate` does
        """
        daylight = load_illuminant("D65").values[0]
        sensed = self._electrons_per_radiance * self.camera.codes_per_electron[:, None] * daylight
        sensed[self._endless] *= covered(materials().wavelengths_nm)
        matrix = colour_matrix(sensed, observer() * daylight) if len(sensed) >= 3 else None
        return replace(raw, neutral=self.input.neutral, xyz_to_camera=matrix, camera=self.camera.name)

    def _expose(
        self, scene: Scene, luminance_cd_m2: float, stretch: float, router: Router | None = None
    ) -> Exposure:
        """`stretch` multiplies the exposure time."""
        if not 0 <= luminance_cd_m2 <= MAX_LUMINANCE_CD_M2:
            raise L3Error(
                f"the luminance is {luminance_cd_m2:g}. Give from 0 to {MAX_LUMINANCE_CD_M2:g} cd/m²."
            )
        camera, light, wanted = self.camera, self._light, self._target.weights
        with about(scene.name):
            to_grid, inside = bands_to_grid(scene, self.extend)
            check_overlap(inside, camera.curves, self._endless, self._target)
            if as_it_is := scene.kind == "radiance" and scene.illuminant is None:
                light, wanted = np.ones_like(light), self._radiance_weights()
        sensed = camera.efficiencies * self._photons * light * (inside | ~self._endless[:, None])
        routing, times_s = None, camera.exposures_s * stretch
        if sharing := router or camera.router:
            routing = sharing.routing(sensed, None if router else camera.cfa.indices(*camera.cfa.shape))
            sensed, times_s = routing.weights, times_s[routing.owners]
        if self.output.space == "camera":
            wanted = wanted * (inside | ~self._endless[:, None])
        to_luminance = to_grid @ luminous(light)[:, None]

        def paths(amount: float) -> tuple[OpticalPath, OpticalPath]:
            ideal = wanted * amount * self._level
            return (
                OpticalPath(camera.optics, camera.sensor, sensed * amount, times_s),
                OpticalPath(self.target_optics, camera.sensor, ideal, np.zeros(len(ideal))),
            )

        if self.oversample == 1:
            luminances = scene.project(to_luminance)
            amount = luminance_cd_m2 * stretch / _mean(luminances)
            electrons, ideal = (path.image(scene, to_grid) for path in paths(amount))
        else:  # a fine scene is read only once, so its mean is known last
            electrons, ideal, luminances = oversampled_images(
                scene, self.oversample, to_grid, paths(1), to_luminance
            )
            amount = luminance_cd_m2 * stretch / _mean(luminances)
            electrons *= amount
            ideal *= amount
        electrons = routing.apply(electrons) if routing else electrons
        white = np.array(self.output.white) * amount * self._level
        if as_it_is:  # no white is known, so the scene's bright parts stand for it
            white *= max(np.percentile(luminances, _BRIGHT_PERCENTILE), _mean(luminances))
        return Exposure(electrons.clip(0, out=electrons), ideal, white)

    def _radiance_weights(self) -> Array:
        """The target's weights for a scene that cannot be relit."""
        if self.output.space == "reflectance":
            raise L3Error(
                "is radiance with no illuminant, so its reflectance is unknown. Choose another target."
            )
        light = self.target_illuminant.values[0]
        if not np.allclose(light, self._light, atol=0):
            remedy = f"Leave the illuminant out, or make the target's illuminant {AS_CAPTURED}."
            raise L3Error(f"is radiance with no illuminant of its own, so it cannot be relit. {remedy}")
        return np.asarray(self._target.weights / np.where(light > 0, light, np.inf))

    def _responses(self, electrons: Array) -> Array:
        """The share of its range that each channel fills in a flat field, at its fullest site in the tile."""
        camera = self.camera
        channel = camera.cfa.indices(*camera.cfa.shape)
        tile = collect(camera, electrons[channel])
        fullest = np.array([tile[channel == index].max() for index in range(len(electrons))])
        return np.asarray(
            fullest * camera.codes_per_electron / (camera.sensor.white_level - camera.sensor.black_level)
        )


def _mean(luminances: Array) -> float:
    mean = float(luminances.mean(dtype=np.float64))
    return mean if mean > 0 else 1.0  # a black scene stays black
