"""Examples from the camera simulator."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import uniform_filter

from l3.errors import L3Error
from l3.graph.operations import MAX_ROOT_CHANNELS
from l3.simulation import Camera, Scene, Setup, load_scene, read_out, training_scenes
from l3.simulation.sensor import camera_noise
from l3.specs import Noise
from l3.training.data.crop_reservoir import CropReservoir
from l3.training.data.dataset import SMALLEST_SIDE, Batch, Examples
from l3.training.data.targets import BRIGHT_EMPHASIS, SeenColour, lightness_slope
from l3.util.arrays import Array
from l3.util.files import PathLike
from l3.util.progress import track

_RESERVOIR_BYTES = 240 << 20
_PART_SIDE = 768
_PARTS_PER_SCENE = 8
_GAIN_STEPS = 4
_DARKEST_LEVEL, _BRIGHTEST_LEVEL = 2.0**-13, 0.8  # of a scene's mean, as a share of white
_DARKEST_WIDE_CODES = 2  # for a sensor of over 16 bits
_BRIGHT_SKEW = 0.7  # more examples in bright light, where more detail needs more filters


class Simulated(Examples):
    """A simulated camera's view of scenes: the built-in ones, or paths, names or `Scene`s.

    Mean luminance varies from where the signal drowns in noise to where much of it clips, or between the
    least and the greatest of `luminances_cd_m2`. Analogue gain varies likewise over `gains`. `reading` holds
    keywords of `load_scene`, and the rest are those of `Setup` (`target`, `illuminant`, ...).

        model = train(Simulated("rgbw", luminances_cd_m2=[2, 200], target="linear-srgb"))
    """

    def __init__(
        self,
        camera: Camera | PathLike,
        scenes: Iterable[Scene | PathLike] | None = None,
        *,
        luminances_cd_m2: ArrayLike = (),
        gains: ArrayLike = (),
        reading: dict[str, Any] | None = None,
        progress: bool = True,
        **setup: Any,
    ) -> None:
        luminances, gains = np.ravel(luminances_cd_m2), np.ravel(gains)
        for name, values in ("luminance", luminances), ("gain", gains):
            if not all(0 < value < math.inf for value in values):
                raise L3Error(f"cannot train for a {name} of {values.tolist()}. Give numbers above 0.")
        self.setup = Setup(camera, **setup)
        self.input, self.output, own = self.setup.input.narrowed(), self.setup.output, self.setup.camera
        if self.is_colorimetric:
            self.target = SeenColour(self.output)
        keeps_light = np.array_equal(self.setup.illuminant.values, self.setup.target_illuminant.values)
        if self.output.space == "camera" and "IR" in own.cfa.channels and keeps_light:
            # Infrared is subtracted later, which a matrix that guesses it from the colours would upset.
            self.flat_response = np.diag(np.divide(self.output.white, self.input.neutral))
        steps = np.geomspace(min(gains), max(gains), _GAIN_STEPS) if len(gains) else [own.sensor.gain]
        self._cameras = [own.replace(gain=float(gain)) for gain in np.unique(steps)]
        self.noise = _noise(self._cameras[len(self._cameras) // 2])
        is_wide = bool(self.input.sensor_white_level)
        darkest = _DARKEST_WIDE_CODES / self.setup.input.span if is_wide else _DARKEST_LEVEL
        levels = np.array([max(self.noise.read / 4, darkest) / self.sensitivity, _BRIGHTEST_LEVEL])
        luminances = luminances if len(luminances) else levels * self.setup.white_luminance_cd_m2
        self._luminances_cd_m2 = min(luminances), max(luminances)
        optics = own.optics
        self.symmetric = not (
            optics.psf or any(optics.motion_px_per_s) or own.sensor.row_noise_e or own.router
        )

        self.movable = not own.router
        # A router's light belongs to its sites, so its crops must start on a tile.
        self._reservoir = CropReservoir(_RESERVOIR_BYTES, period=own.cfa.shape if own.router else (1, 1))
        names: list[str] = []
        oversample = self.setup.oversample
        for scene in track(_scenes(scenes, oversample, reading or {}), "Simulating scenes", show=progress):
            parts = _parts(scene, oversample, np.random.default_rng(len(names)))
            self._reservoir.add(*map(self._planes, parts))
            names.append(Path(scene.name).name)
        if not names:
            raise L3Error(
                "there are no scenes to train on. Give some, or leave them out for the built-in ones."
            )
        if is_wide:  # only a filter on square roots keeps its shadows
            self.channels_to_output = self._colour_matrix()
        self.recipe = {
            "camera": own.to_dict(),
            "scenes": "built-in" if scenes is None else names,
            "luminance_cd_m2": list(map(float, self._luminances_cd_m2)),
            "gains": [camera.sensor.gain for camera in self._cameras],
            **{
                key: value if isinstance(value, float | int) else _name(value) for key, value in setup.items()
            },
        }

    def photograph(self, pictures: Array, rng: np.random.Generator) -> Batch:
        return self.film(pictures[:, None], rng)

    def film(self, views: Array, rng: np.random.Generator) -> Batch:
        count, frames, height, width = views.shape[:4]
        pictures = views.reshape(count, frames * height, width, -1)
        low, high = np.log(self._luminances_cd_m2)
        luminances = np.exp(low + (high - low) * rng.random((count, 1, 1)) ** _BRIGHT_SKEW, dtype=np.float32)
        channels, white = len(self.input.cfa.channels), np.array(self.output.white, np.float32)
        electrons = self.input.cfa.sample(pictures[..., :channels]) * luminances
        codes = np.empty(electrons.shape, self.setup.camera.sensor.code_type)
        for number, camera in enumerate(self._cameras):
            some = slice(number, None, len(self._cameras))
            # Gain makes up for missing light, so a code stands for the same output at every gain.
            dimming = self.setup.camera.sensor.gain / camera.sensor.gain
            light = (electrons[some] * np.float32(dimming)).reshape(-1, frames, height, width)
            # A fixed pattern does not average out over the frames.
            own = camera.replace(seed=int(rng.integers(1 << 31))) if frames > 1 else camera
            read = read_out(own, light, rng, mosaicked=True, same_sensor=frames > 1)
            codes[some] = read.reshape(-1, frames * height, width)

        ideals, fullness = pictures[..., channels:-3] * luminances[..., None], pictures[..., -2] * luminances
        if self.is_colorimetric or self.output.space == "camera":
            np.minimum(ideals, white, out=ideals)
        else:
            ideals /= np.maximum(fullness, 1)[..., None]
        error_weight = pictures[..., -1] * luminances ** np.float32(BRIGHT_EMPHASIS - 1)
        noises = np.resize([astuple(_noise(camera)) for camera in self._cameras], (count, 2))
        whites = pictures[:, 0, 0, -3] * luminances.ravel()
        return Batch(self.setup.input.normalise(codes), ideals, error_weight, noises, whites)

    def _colour_matrix(self) -> Array | None:
        """The nearest `channels_to_output` that keeps white, if one can stand for the target."""
        neutral, white = np.array(self.input.neutral), np.array(self.output.white)
        fits = len(neutral) == len(white) <= MAX_ROOT_CHANNELS and neutral.max() <= 1
        if not (fits and (self.is_colorimetric or self.output.space == "camera")):
            return None
        if self.flat_response is not None:
            return np.asarray(self.flat_response * neutral)
        means = self.pictures(np.random.default_rng(0), 256, SMALLEST_SIDE).mean(axis=(1, 2))
        electrons, ideals = np.split(means[:, :-3], 2, axis=1)
        levels = electrons * self.setup.camera.codes_per_electron / self.setup.input.span / neutral
        grey = levels.mean(axis=1, keepdims=True).clip(1e-30)
        colours = np.linalg.lstsq(levels / grey - 1, ideals / grey - white, rcond=1e-4)[0].T
        return np.asarray(colours + (white - colours.sum(axis=1))[:, None] / len(white))

    def _planes(self, scene: Scene) -> Array:
        """At 1 cd/m²: electrons, ideal, the scene's white, the top lasting channel's level, error_weight."""
        exposure, neutral = self.setup.expose(scene, 1.0), np.array(self.input.neutral)
        shares = self.setup.camera.codes_per_electron / self.setup.input.span / neutral
        levels = (exposure.electrons * shares.astype(np.float32))[..., neutral <= 1]
        white = float(np.abs(exposure.white).max())
        level = (
            uniform_filter(levels.mean(axis=2), 3)
            if self.is_colorimetric
            else np.full(levels.shape[:2], white)
        )
        error_weight = lightness_slope(level, white) / self.setup.white_luminance_cd_m2**BRIGHT_EMPHASIS
        planes = (
            exposure.electrons,
            exposure.ideal,
            np.full_like(level, white),
            levels.max(axis=2),
            error_weight,
        )
        return np.dstack(planes).astype(np.float32)


def _scenes(
    scenes: Iterable[Scene | PathLike] | None, oversample: float, reading: dict[str, Any]
) -> Iterator[Scene]:
    if scenes is None:
        return training_scenes(oversample=oversample)
    listed = [scenes] if isinstance(scenes, Scene | str | Path) else scenes
    return (load_scene(scene, **{"oversample": oversample, **reading}) for scene in listed)


def _parts(scene: Scene, oversample: float, rng: np.random.Generator) -> Iterator[Scene]:
    """A scene in pieces that fit in memory; of a huge one, a sample."""
    if min(scene.height, scene.width) < SMALLEST_SIDE:
        size = f"{scene.width}×{scene.height}"
        raise L3Error(
            f"{scene.name}: is only {size}. Train on scenes of {SMALLEST_SIDE} pixels a side or more."
        )
    rows, columns = (math.ceil(size / oversample / _PART_SIDE) for size in (scene.height, scene.width))
    height, width = scene.height // rows, scene.width // columns
    for place in rng.permutation(rows * columns)[:_PARTS_PER_SCENE].tolist():
        yield scene.crop(place // columns * height, place % columns * width, height, width)


def _noise(camera: Camera) -> Noise:
    # Only a merged value is rounded often enough for that to matter beside the noise.
    return camera_noise(camera, rounding=camera.sensor.is_hdr)


def _name(value: object) -> str:
    """A light or a target, for the recipe."""
    return ", ".join(getattr(value, "names", [str(value)]))
