"""The cameras of an experiment: their names, their simulations, and the grid on which they are scored."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from l3.errors import L3Error
from l3.raw import Raw
from l3.simulation import Camera, Scene, Setup, load_camera, scene_names
from l3.simulation.sensor import camera_noise
from l3.simulation.spectral.sensitivities import split_reference
from l3.simulation.targets import TARGETS, load_target
from l3.training.evaluation.framing import Framing
from l3.training.evaluation.runner.cache import digest
from l3.util.files import PathLike

_TRAINING_OVERSAMPLE = 2  # it shows a trainer aliasing; the cost of more grows as its square


class OutputGrid(NamedTuple):
    """The pixels on which a camera is scored: their pitch on its sensor, and the scene pixels to each."""

    pixel_um: float
    oversample: float
    border_px: int = 0  # see `Framing`


@dataclass(frozen=True, eq=False)
class CameraSetup:
    """A camera with the keywords of its `Setup`.

    `name` is unique under one light, and `copy` counts the equal cameras before this one. `light` names the
    illuminant, where an experiment has several.
    """

    name: str
    setup: Setup
    options: dict[str, Any]
    grid: OutputGrid
    copy: int = 0
    light: str | None = None

    @classmethod
    def of(cls, camera: Camera | PathLike, options: dict[str, Any]) -> Self:
        options = {"fixed_exposure": False} | options  # or a more sensitive camera would lose by clipping
        setup = Setup(camera, **options)
        grid = OutputGrid(setup.camera.sensor.pixel_um, float(setup.oversample))
        # A worker may start in another folder.
        return cls(setup.camera.name, setup, {name: absolute(value) for name, value in options.items()}, grid)

    @property
    def names(self) -> dict[str, str]:
        """The keys of a row that say whose it is."""
        return {"camera": self.name} | ({} if self.light is None else {"illuminant": self.light})

    @cached_property
    def frame(self) -> Raw:
        """What the camera says of every frame: its levels, its white, its colour matrix and its noise."""
        input, noise = self.setup.input, camera_noise(self.setup.camera)
        blank = np.zeros(input.cfa.shape, np.uint16)
        return self.setup.with_colour(
            Raw(blank, input.cfa, input.black_level, input.white_level, noise=noise)
        )

    @property
    def training_oversample(self) -> float:
        return min(self.setup.oversample, _TRAINING_OVERSAMPLE)

    @property
    def training_options(self) -> dict[str, Any]:
        return self._options(self.training_oversample)

    @cached_property
    def key(self) -> str:
        """All that decides a pipeline. It follows the contents of any files that the options name."""
        setup, light = self.setup, self.setup.target_illuminant.values[0]
        target = load_target(self.options.get("target", "xyz"), setup.camera, light)
        lens = self.options.get("target_f_number")
        curves = [setup.illuminant.values, light, target.weights]
        parts = curves, repr(target.output), lens, setup.extend, float(self.training_oversample)
        return digest(setup.camera.fingerprint(), *parts, setup.fixed_exposure)

    def scored_at(self, pixel_um: float, border_px: int) -> Self:
        """The camera on the sensor area of one with these smaller pixels, and scored on that one's grid."""
        oversample = self.grid.oversample * (self.grid.pixel_um / pixel_um)
        try:
            setup = self.sampled_at(oversample)
        except L3Error:
            raise L3Error(
                f"{self.name}: its pixels would be {oversample:.3g} scene pixels wide, which is too many. "
                "Lower --oversample, or compare pitches that are closer."
            ) from None
        grid = OutputGrid(pixel_um, self.grid.oversample, border_px)
        return replace(self, setup=setup, options=self._options(oversample), grid=grid)

    def draw(self, repeat: int, repeats: int) -> int:
        """Numbers the random draws. A copy gets its own, so a camera against itself checks the intervals."""
        return self.copy * repeats + repeat

    def sampled_at(self, oversample: float) -> Setup:
        """The simulation with another number of scene pixels to a sensor pixel."""
        return (
            self.setup
            if oversample == self.setup.oversample
            else Setup(self.setup.camera, **self._options(oversample))
        )

    def framing(self, scene: Scene, specimen: Camera | None = None) -> Framing:
        """Shots of a scene that has `grid.oversample` pixels to each of the output's.

        A `specimen` takes them in the camera's place, and leaves the ideal as it is.
        """
        setup, grid = self.setup, self.grid
        ideal = setup.camera.replace(pixel_um=grid.pixel_um, optics=setup.target_optics)
        reference = setup if ideal == setup.camera else Setup(ideal, **self._options(grid.oversample))
        return Framing(
            scene, Setup(specimen, **self.options) if specimen else setup, reference, grid.border_px
        )

    def _options(self, oversample: float) -> dict[str, Any]:
        return (
            self.options if oversample == self.setup.oversample else self.options | {"oversample": oversample}
        )


def line_up(cameras: Sequence[CameraSetup], same_area: bool = False) -> list[CameraSetup]:
    """The cameras with distinct names and their copies counted; with `same_area`, on the finest's grid."""
    if same_area and len(pitches_um := {camera.grid.pixel_um for camera in cameras}) > 1:
        border_px = math.ceil(max(pitches_um) / min(pitches_um))
        cameras = [camera.scored_at(min(pitches_um), border_px) for camera in cameras]
    # Two specimens of one sensor differ in their seed alone.
    designs = [camera.setup.camera.replace(seed=0).fingerprint() for camera in cameras]
    names = distinct([camera.name for camera in cameras])
    return [
        replace(camera, name=names[number], copy=designs[:number].count(designs[number]))
        for number, camera in enumerate(cameras)
    ]


def each_light(setup: dict[str, Any]) -> list[dict[str, Any]]:
    """The keywords of `Setup` for each light, where `illuminant` may be a list."""
    lights = setup.get("illuminant")
    if not isinstance(lights, list | tuple):
        return [setup]
    if not lights:
        raise L3Error("there are no lights. Give at least one, or leave the illuminant out.")
    return [setup | {"illuminant": light} for light in dict.fromkeys(lights)]


def with_lights(line_ups: Sequence[Sequence[CameraSetup]]) -> list[CameraSetup]:
    """The line-ups for `each_light` as one list. If there are several, each camera knows its light."""
    names = distinct(Path(cameras[0].setup.illuminant.names[0]).name for cameras in line_ups)
    return [
        replace(camera, light=name if len(names) > 1 else None)
        for name, cameras in zip(names, line_ups, strict=True)
        for camera in cameras
    ]


def under_lights(
    cameras: Sequence[Camera | PathLike], setup: dict[str, Any], same_area: bool = False
) -> list[CameraSetup]:
    """Every camera under every light."""
    if not cameras:
        raise L3Error("there are no cameras. Give at least one.")
    line_ups = [
        line_up([CameraSetup.of(each, own) for each in cameras], same_area) for own in each_light(setup)
    ]
    return with_lights(line_ups)


def find_camera(wanted: Camera | PathLike, cameras: Sequence[CameraSetup]) -> str | None:
    """The name of the camera that has this name, or else these values."""
    if isinstance(wanted, str) and wanted in (camera.name for camera in cameras):
        return wanted
    loaded = load_camera(wanted).binned()
    alike = [camera.name for camera in cameras if camera.setup.camera.fingerprint() == loaded.fingerprint()]
    return loaded.name if loaded.name in alike else next(iter(alike), None)


def area_warning(cameras: Sequence[CameraSetup]) -> list[str]:
    """A warning if larger pixels get a larger sensor."""
    unequal = len({camera.grid.pixel_um for camera in cameras}) > 1
    text = "The cameras have as many pixels each, so larger pixels get a larger sensor. Add --same-area."
    return [text] * unequal


def distinct(names: Iterable[str]) -> list[str]:
    """Names with a number added to those that repeat."""
    taken: list[str] = []
    for name in names:
        candidates = (f"{name} ({number})" if number > 1 else name for number in range(1, len(taken) + 2))
        taken.append(next(candidate for candidate in candidates if candidate not in taken))
    return taken


def absolute(value: Any) -> Any:
    """A path from the root, with any `:COLUMN` after it; a name stays as it is."""
    if not isinstance(value, str | Path) or str(value).lower().partition(":")[0] in (
        *scene_names(),
        *TARGETS,
    ):
        return value
    return str(Path(value).absolute()) if Path(split_reference(str(value))[0]).exists() else value
