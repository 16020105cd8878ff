"""Stages for frames that need no demosaicking. The Bayer filter denoises them, as mosaics of their planes."""

import numpy as np

from l3.cfa import CFA
from l3.pipeline.frame import Frame
from l3.pipeline.lens_shading import apply_gains, shared_falloff
from l3.raw import MAX_CODE, Raw
from l3.specs import Noise
from l3.tuning import shading_grids
from l3.util.arrays import Array
from l3.util.strips import box_sums

_MOST_CHANGE = 2  # in variances of the noise


def filter_grey(frame: Frame) -> None:
    """Each pixel of a monochrome frame keeps its own channel of the result, and with it the finest lines."""
    grey, cfa = frame.levels, frame.plan.kernel.input.cfa
    if noise := _noise_to_remove(frame):
        _move_toward(cfa.sample(_filtered(frame, grey, cfa, noise)), grey, noise, frame.raw.ceilings[0])
    frame.image = grey[..., None].repeat(3, axis=2)


def filter_planes(frame: Frame) -> None:
    """For a frame that is demosaicked already. Its highlights are white from where a channel clips."""
    raw = frame.raw
    (neutral, to_srgb), planes = raw.colours(), raw.linear_planes()
    if len(neutral) == 3 and (noise := _noise_to_remove(frame)):
        tiles = [frame.plan.kernel.input.cfa.shifted((0, x)) for x in range(2)]  # which share no sample
        one, other = (_filtered(frame, cfa.sample(planes), cfa, noise) for cfa in tiles)
        for channel, ceiling in enumerate(raw.ceilings):
            _move_toward((one[..., channel] + other[..., channel]) / 2, planes[..., channel], noise, ceiling)
    np.minimum(planes, np.float32(neutral * (raw.ceilings / neutral).min()), out=planes)
    if raw.shading and "shading" not in frame.skip:
        grids, sites = shading_grids(raw.shading, raw.cfa), raw.cfa.indices(*raw.cfa.shape).ravel()
        for channel in range(len(neutral)):
            own = grids[[channel] if len(grids) == len(neutral) else sites == channel]
            apply_gains(planes[..., channel], shared_falloff(own, raw), frame.threads)
    frame.image = planes @ (to_srgb / neutral).T.astype(np.float32)


def _noise_to_remove(frame: Frame) -> Noise | None:
    if frame.noise and frame.finish.denoise and min(frame.raw.codes.shape) >= 2:
        return frame.noise.scaled(frame.finish.denoise)
    return None


def _filtered(frame: Frame, mosaic: Array, cfa: CFA, noise: Noise) -> Array:
    return frame.plan.kernel.run(Raw(mosaic.clip(max=1) * MAX_CODE, cfa, 0, MAX_CODE), noise, frame.threads)


def _move_toward(smooth: Array, plane: Array, noise: Noise, ceiling: float) -> None:
    """A change that noise cannot explain is detail that the mosaic lost, and is not made."""
    smooth = np.where(plane < min(ceiling, 1), smooth, plane)
    changes = box_sums(np.pad(np.square((smooth - plane) / (noise.deviation(smooth) + 1e-9)), 2, "edge"), 2)
    plane += (smooth - plane) * np.square(_MOST_CHANGE / np.maximum(changes / 25, _MOST_CHANGE))
