"""Scenes by name or path, and the built-in training set."""

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from l3.errors import L3Error, about, suggest
from l3.simulation.formats.cube_options import CubeOptions
from l3.simulation.oversampling import check_oversample
from l3.simulation.scene import Scene
from l3.simulation.scenes import charts
from l3.simulation.scenes.dead_leaves import dead_leaves
from l3.simulation.scenes.from_files import read_scene
from l3.simulation.scenes.night import night
from l3.simulation.scenes.spectral_upsampling import photographs
from l3.simulation.scenes.still_life import still_life
from l3.simulation.spectral.spectra import Spectra
from l3.util.files import PathLike
from l3.util.notes import noting

MAX_BUILT_IN_PIXELS = 25_000_000
MAX_BUILT_IN_SAMPLES = 400_000_000  # with oversampling
_TRAINING_SIZE = 288, 288
_SMALLEST_PHOTOGRAPH_PX = 64
_TRAINING_STREAM = 1  # keeps training scenes apart from any that `load_scene` makes
_BUILT_IN: dict[str, Callable[[tuple[int, int], int, float], Scene]] = {
    "still-life": still_life,
    "dead-leaves": dead_leaves,
    "colour-chart": charts.colour_chart,
    "text": charts.text,
    "slanted-edge": charts.slanted_edge,
    "chirp": charts.chirp,
    "uniform": charts.uniform,
    "ramp": charts.ramp,
    "highlights": charts.highlights,
    "night": night,
}


def scene_names() -> tuple[str, ...]:
    """The built-in scenes. None of them is in the training set."""
    return tuple(_BUILT_IN)


def load_scene(
    source: PathLike | Scene,
    wavelengths_nm: ArrayLike | None = None,
    *,
    size: tuple[int, int] | None = None,
    seed: int = 0,
    oversample: float = 1,
    strict: bool = False,
    **reading: Any,
) -> Scene:
    """A scene from a file, a folder of bands, or a built-in name (`text`, or `text:3` for seed 3).

    `wavelengths_nm` names the bands of a file that lacks them, and resamples a built-in scene. `size`
    (height, width) and `seed` are for built-in scenes; other keywords go to `formats.read_scene`. With
    `oversample`, a built-in scene is the same picture with that many samples to a pixel, drawn as it is
    read. A file has the samples that it has. With `strict`, a keyword that cannot apply is refused.

        scene = load_scene("dead-leaves:3", size=(256, 256))
    """
    if isinstance(source, Scene):
        return source
    name = os.fspath(source)
    key, _, number = name.lower().replace("color-", "colour-").partition(":")
    with about(name):
        if key in _BUILT_IN and (not number or number.isdecimal()):
            with noting(name):
                CubeOptions(strict=strict, **reading).decline("it is built in", *reading)
            seed = int(number or seed)
            scene = _BUILT_IN[key](
                _checked(size or charts.SIZE, oversample), seed, check_oversample(oversample)
            )
            scene = replace(scene, name=f"{key}:{seed}" if seed else key)
            if wavelengths_nm is None:
                return scene
            basis = Spectra(scene.wavelengths_nm, np.asarray(scene.basis)).resample(wavelengths_nm, hold=True)
            return replace(scene, wavelengths_nm=basis.wavelengths_nm, basis=basis.values)
        if not Path(name).exists():
            raise L3Error(f"is neither a file, a folder nor a built-in scene. {suggest(name, _BUILT_IN)}")
        if size is not None:
            raise L3Error("has a size of its own. Leave the size out: it is for built-in scenes.")
    return read_scene(name, wavelengths_nm=wavelengths_nm, strict=strict, **reading)


def training_scenes(seed: int = 0, *, oversample: float = 1) -> Iterator[Scene]:
    """The built-in training set, made one scene at a time: photographs and dead leaves in turn.

    With `oversample`, the leaves are drawn that much finer. Photographs cannot be, so they cover fewer
    pixels, and those that would cover too few are left out.
    """
    if seed < 0:
        raise L3Error(f"the seed is {seed}. Give a whole number from 0 up.")
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[_TRAINING_STREAM]))
    for number, photograph in enumerate(photographs(rng)):
        if min(photograph.height, photograph.width) >= _SMALLEST_PHOTOGRAPH_PX * oversample:
            yield photograph
        for half in "ab":
            yield dead_leaves(_TRAINING_SIZE, rng, check_oversample(oversample), f"leaves-{number + 1}{half}")


def _checked(size: tuple[int, int], oversample: float) -> tuple[int, int]:
    height, width = size
    if min(size) < 1 or height * width > MAX_BUILT_IN_PIXELS:
        limit = f"from 1 pixel to {MAX_BUILT_IN_PIXELS // 10**6} megapixels"
        raise L3Error(f"cannot be made {width}x{height}. Choose a size {limit}.")
    if (samples := height * width * check_oversample(oversample) ** 2) > MAX_BUILT_IN_SAMPLES:
        most, limit = math.isqrt(MAX_BUILT_IN_SAMPLES // (height * width)), f"{MAX_BUILT_IN_SAMPLES // 10**6}"
        raise L3Error(
            f"would have {samples / 1e6:.0f} million samples, and the limit is {limit}. "
            f"Give --oversample {most} or less, or a smaller --size."
        )
    return height, width
