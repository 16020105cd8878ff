"""The cameras of an experiment: their names, their simulations, and the grid on which they are scored."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

from l3.errors import L3Error
from l3.simulation import Camera, Scene, Setup, scene_names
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

    `name` is unique in an experiment, and `copy` counts the equal cameras before this one.
    """

    name: str
    setup: Setup
    options: dict[str, Any]
    grid: OutputGrid
    copy: int = 0

    @classmethod
    def of(cls, camera: Camera | PathLike, options: dict[str, Any]) -> Self:
        options = {"fixed_exposure": False} | options  # or a more sensitive camera would lose by clipping
        setup = Setup(camera, **options)
        grid = OutputGrid(setup.camera.sensor.pixel_um, float(setup.oversample))
        # A worker may start in another folder.
        return cls(setup.camera.name, setup, {name: absolute(value) for name, value in options.items()}, grid)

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

    def framing(self, scene: Scene) -> Framing:
        """The camera's shots of a scene that has `grid.oversample` pixels to each of the output's."""
        setup, grid = self.setup, self.grid
        ideal = setup.camera.replace(pixel_um=grid.pixel_um, optics=setup.target_optics)
        reference = setup if ideal == setup.camera else Setup(ideal, **self._options(grid.oversample))
        return Framing(scene, setup, reference, grid.border_px)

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
