"""The scenes of an experiment, in a form that is cheap to send to a worker."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, TypeVar

import numpy as np

from l3.errors import L3Error, about
from l3.simulation import Scene, load_scene, scene_names
from l3.simulation.formats import find_scenes
from l3.training.evaluation.runner.cache import digest
from l3.training.evaluation.runner.camera_setups import CameraSetup, absolute, distinct
from l3.training.evaluation.runner.options import RunOptions
from l3.util.files import PathLike
from l3.util.progress import track

T = TypeVar("T")
TEST_SCENES = ("still-life", "dead-leaves", "colour-chart", "text")
LUMINANCES_CD_M2 = (2.0, 20.0, 200.0, 2000.0)
MIN_SIDE, MAX_PIXELS = 32, 25_000_000
_LUMINANCE_RANGE_CD_M2 = 1e-4, 1e8
_DIGESTED_ROWS = 64


@dataclass(frozen=True, eq=False)
class SceneRef:
    """A scene by reference. `key` follows its contents."""

    name: str
    source: str | Scene
    key: str
    size: tuple[int, int]
    reading: dict[str, Any] = field(default_factory=dict)

    def load(self, oversample: float = 1) -> Scene:
        """A built-in scene is drawn `oversample` times as finely. Others have the pixels that they have."""
        return load_scene(self.source, oversample=oversample, **self.reading)

    @property
    def is_built_in(self) -> bool:
        name = self.source.lower().replace("color-", "colour-") if isinstance(self.source, str) else ""
        return name.partition(":")[0] in scene_names()

    def frame_size(self, camera: CameraSetup) -> tuple[int, int]:
        """The height and width of a camera's frame of the scene, to within a pixel."""
        scale = (camera.grid.oversample if self.is_built_in else 1) / camera.setup.oversample
        return int(self.size[0] * scale), int(self.size[1] * scale)


def listed(values: Iterable[T]) -> list[T]:
    """The values as a list. A lone name, number or object is taken for a list of one."""
    given: Any = values
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def check_luminances(luminances_cd_m2: Iterable[float]) -> list[float]:
    """The luminances in rising order, each once."""
    low, high = _LUMINANCE_RANGE_CD_M2
    luminances = sorted(set(map(float, listed(luminances_cd_m2))))
    for luminance in luminances or [math.nan]:
        if not low <= luminance <= high:
            raise L3Error(
                f"cannot score at a luminance of {luminance:g}. Give from {low:g} to {high:g} cd/m²."
            )
    return luminances


def gather_scenes(
    sources: Iterable[Scene | PathLike], cameras: Sequence[CameraSetup], options: RunOptions
) -> list[SceneRef]:
    """Open every scene once, so that a bad one is refused before long work. Folders are searched."""
    reading = options.reading or {}
    found: list[str | Scene] = []
    probes = [(camera.name, camera.sampled_at(1)) for camera in cameras]
    for source in listed(sources):
        found += (
            [source] if isinstance(source, Scene) else [absolute(str(path)) for path in find_scenes(source)]
        )
    unique: dict[str, tuple[str | Scene, str, tuple[int, int]]] = {}
    for source in track(found, "Reading scenes", show=options.progress):
        scene = load_scene(source, **reading)
        if min(scene.height, scene.width) < MIN_SIDE:
            size = f"{scene.width}×{scene.height}"
            raise L3Error(f"{scene.name}: is only {size}. Use scenes of {MIN_SIDE} pixels a side or more.")
        for name, setup in probes:
            with about(name):
                setup.expose(scene.crop(0, 0, MIN_SIDE, MIN_SIDE))
        unique.setdefault(_scene_digest(scene), (source, scene.name, (scene.height, scene.width)))
    if not unique:
        raise L3Error("there are no scenes. Give some, or leave them out for the built-in ones.")
    names = distinct(name for _, name, _ in unique.values())
    scenes = [
        SceneRef(name, source, key, size, reading)
        for name, (key, (source, _, size)) in zip(names, unique.items(), strict=True)
    ]
    for each, camera in product(scenes, cameras):
        if min(frame := each.frame_size(camera)) < MIN_SIDE:
            raise L3Error(
                f"{each.name}: is too coarse for {camera.name}, which would get {frame[1]}×{frame[0]} pixels "
                f"of it and needs {MIN_SIDE} a side. Use a larger scene, or lower --oversample."
            )
    return scenes


def _scene_digest(scene: Scene) -> str:
    rows = range(0, scene.height, _DIGESTED_ROWS)
    strips = [digest(np.asarray(scene.data[top : top + _DIGESTED_ROWS])) for top in rows]
    light = scene.illuminant and [scene.illuminant.wavelengths_nm, scene.illuminant.values]
    return digest(strips, scene.wavelengths_nm, scene.kind, light, scene.basis, float(scene.scale))
