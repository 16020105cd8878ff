"""Scenes finer than the pixel: the optical image is formed on the scene's grid and sampled by the pixels.

That is done a block at a time, each with a border as wide as the blur, so memory follows the frame's size.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from l3.errors import L3Error
from l3.simulation.optics import OpticalPath, Placement
from l3.simulation.scene import Scene
from l3.util.arrays import Array
from l3.util.progress import track

MAX_OVERSAMPLE = 16
_SMALLEST_FRAME_PX = 16
_BLOCK_SAMPLES = 512
_QUIET_BLOCKS = 64  # fewer take only seconds
_FADED_SHARE = 0.1  # of the scene's frequencies, at the top: cut off sharply, they would ring far from a lamp


class _Span(NamedTuple):
    """A block along one axis: its pixels, the scene's samples that they need, and the matrix between."""

    pixels: slice
    samples: range
    sampling: Array


def check_oversample(oversample: float) -> float:
    """The factor, as an int if it is whole."""
    if not 1 <= oversample <= MAX_OVERSAMPLE:
        raise L3Error(
            f"the oversampling is {oversample:g}. Give from 1 to {MAX_OVERSAMPLE} scene pixels a pixel."
        )
    return int(oversample) if oversample == int(oversample) else float(oversample)


def frame_shape(scene: Scene, oversample: float) -> tuple[int, int]:
    """The height and width, in whole pixels, that a scene covers from its top left."""
    height, width = (math.floor(round(side / oversample, 6)) for side in (scene.height, scene.width))
    if oversample > 1 and min(height, width) < _SMALLEST_FRAME_PX:
        raise L3Error(
            f"{scene.name}: is too coarse for an oversampling of {oversample:g}: its "
            f"{scene.width}×{scene.height} samples cover only {width}×{height} pixels. Lower --oversample, "
            f"or give a scene of {math.ceil(_SMALLEST_FRAME_PX * oversample)} samples a side or more."
        )
    return height, width


def oversampled_images(
    scene: Scene, oversample: float, to_grid: Array, paths: Sequence[OpticalPath], to_luminance: Array
) -> list[Array]:
    """The H×W×N image of each path, and last the H×W×1 luminance, from one reading of the scene."""
    shape = frame_shape(scene, oversample)
    border_px = max(path.reach_px for path in paths)
    images = [np.empty((*shape, depth), np.float32) for depth in (*(len(path.weights) for path in paths), 1)]
    extent = shape[0] * oversample, shape[1] * oversample
    blocks = (
        (down, across)
        for down in _spans(shape[0], scene.height, oversample, border_px)
        for across in _spans(shape[1], scene.width, oversample, border_px)
    )
    count = math.prod(_span_count(pixels, oversample, border_px) for pixels in shape)
    for down, across in track(blocks, "Simulating", count, show=count > _QUIET_BLOCKS):
        corner = down.samples.start, across.samples.start
        block = scene.crop(*corner, len(down.samples), len(across.samples))
        block = replace(block, data=np.asarray(block.data[:]))
        placement = Placement(corner, extent, oversample)
        fine = [path.blur(block, to_grid, placement) for path in paths]
        fine.append(ndimage.uniform_filter(block.project(to_luminance), round(oversample), axes=(0, 1)))
        for image, planes in zip(images, fine, strict=True):
            sampled = across.sampling @ np.tensordot(down.sampling, planes, 1)
            image[down.pixels, across.pixels] = sampled
    return [
        *(path.finish(image, oversampled=True) for path, image in zip(paths, images, strict=False)),
        images[-1],
    ]


def _span_count(pixels: int, oversample: float, border_px: float) -> int:
    return math.ceil(pixels / max(_BLOCK_SAMPLES / oversample, 4 * border_px))


def _spans(pixels: int, samples: int, oversample: float, border_px: float) -> Iterator[_Span]:
    count = _span_count(pixels, oversample, border_px)
    for first, last in itertools.pairwise(np.linspace(0, pixels, count + 1).round().astype(int).tolist()):
        start = max(math.floor((first - border_px) * oversample), 0)
        size = fft.next_fast_len(math.ceil((last + border_px) * oversample) - start, real=True)
        size = min(size, samples - start)
        # The cosine series through the samples, evaluated at the pixels' centres.
        centres = (np.arange(first, last)[:, None] + 0.5) * oversample - start
        frequencies = np.arange(size) / size
        fade = np.sin(np.pi / 2 * ((1 - frequencies) / _FADED_SHARE).clip(0, 1)) ** 2
        sampling = 2 * fft.idct(np.cos(np.pi * centres * frequencies) * fade, axis=1)
        yield _Span(slice(first, last), range(start, start + size), sampling.astype(np.float32))
