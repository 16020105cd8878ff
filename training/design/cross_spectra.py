"""All that screening needs of the scenes: how every filter and the target vary together, by frequency."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from l3.errors import L3Error
from l3.simulation import Camera, Router, Scene, Setup, load_scene, training_scenes
from l3.util.arrays import Array
from l3.util.files import PathLike

SIDE = 16
"""Pixels a side of the crops, and so the number of frequencies along each axis."""

_CONTRAST_EDGES = (0.15,)  # RMS over level: a table has filters for flat patches and for textured ones
KINDS = len(_CONTRAST_EDGES) + 1
_DARKEST = 0.02  # of a scene's mean
_PART_SIDE, _PARTS = 512, 6


@dataclass(frozen=True)
class Statistics:
    """Sums over crops, each divided by its own level. Planes are the filters' electrons, then the target.

    `spectra` (kinds × SIDE × SIDE × planes × planes) are cross-spectra about each crop's mean, and `means`
    (kinds × planes × planes) the products of those means. `crops` has a row for each: its kind, its level as
    a share of a perfect white, and its level over the scene's mean luminance.
    """

    spectra: Array
    means: Array
    crops: Array

    def __add__(self, other: "Statistics") -> "Statistics":
        return Statistics(
            self.spectra + other.spectra, self.means + other.means, np.r_[self.crops, other.crops]
        )


def gather(
    camera: Camera, setup: dict[str, Any], reading: dict[str, Any], scene: Scene | PathLike | None
) -> Statistics:
    """The statistics of one scene, or of the built-in training set, through every channel of a camera."""
    bench = Setup(camera, **setup)
    parts = (_measure(bench, *part) for part in seen_parts(bench, reading, scene))
    return sum(parts, next(parts))


def seen_parts(
    bench: Setup, reading: dict[str, Any], scene: Scene | PathLike | None, router: Router | None = None
) -> Iterator[tuple[Array, float]]:
    """Pieces of a scene, or of the built-in set, with the luminance of white where their mean is 1 cd/m².

    The planes of each are the electrons of every channel for a white of 1 cd/m², then the target over white.
    """
    scenes = (
        training_scenes(oversample=bench.oversample)
        if scene is None
        else [load_scene(scene, oversample=bench.oversample, **reading)]
    )
    for part in _parts(scenes):
        exposure, white = bench.expose(part, 1.0, router=router), np.array(bench.output.white)
        scale = float(exposure.white @ white / (white @ white))
        white_cd_m2 = scale * bench.white_luminance_cd_m2
        yield (
            np.dstack([exposure.electrons / white_cd_m2, exposure.ideal / scale]).astype(np.float32),
            white_cd_m2,
        )


def _parts(scenes: Iterable[Scene]) -> Iterator[Scene]:
    """Scenes in pieces that fit in memory; of a large one, an even sample."""
    for scene in scenes:
        if min(scene.height, scene.width) < SIDE:
            size = f"{scene.width}x{scene.height}"
            raise L3Error(f"{scene.name}: is only {size}. Search on scenes of {SIDE} pixels a side or more.")
        rows, columns = -(-scene.height // _PART_SIDE), -(-scene.width // _PART_SIDE)
        height, width = scene.height // rows, scene.width // columns
        for place in np.unique(np.linspace(0, rows * columns - 1, _PARTS).round().astype(int)).tolist():
            yield scene.crop(place // columns * height, place % columns * width, height, width)


def _measure(bench: Setup, planes: Array, white_cd_m2: float) -> Statistics:
    count, white = planes.shape[2], np.array(bench.output.white)
    crops = sliding_window_view(planes, (SIDE, SIDE), (0, 1))[::SIDE, ::SIDE].reshape(-1, count, SIDE, SIDE)

    taper = np.sin(np.pi * (np.arange(SIDE, dtype=np.float32) + 0.5) / SIDE)
    window = np.outer(taper, taper) / np.square(taper).sum()
    means = np.tensordot(crops, window**2, 2)
    to_level = np.r_[np.zeros(count - len(white)), white / (white @ white)].astype(np.float32)
    levels = np.maximum(means @ to_level, _DARKEST / white_cd_m2)
    detail = (crops - means[..., None, None]) * window / levels[:, None, None, None]
    contrasts = np.sqrt(np.square(np.tensordot(detail, to_level, (1, 0))).sum(axis=(1, 2)))
    kinds = np.digitize(contrasts, _CONTRAST_EDGES)

    waves = fft.fft2(detail, norm="ortho").transpose(2, 3, 1, 0)
    means = (means / levels[:, None]).astype(np.float64)
    spectra, products = [], []
    for kind in range(KINDS):
        parts = np.ascontiguousarray(waves[..., kinds == kind], np.complex128).view(np.float64)
        power = parts @ parts.mT
        # As likely mirrored or turned, as in training. Layouts that are equal up to symmetry then tie.
        power += np.roll(power[::-1], 1, axis=0)
        spectra.append((power + power.swapaxes(0, 1)) / 4)
        products.append(means[kinds == kind].T @ means[kinds == kind])
    return Statistics(
        np.array(spectra), np.array(products), np.column_stack([kinds, levels, levels * white_cd_m2])
    )
