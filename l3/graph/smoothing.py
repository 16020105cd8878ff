"""Smoothing that stops at edges, after a table's filters. A patch has too few photons to tell a dim colour.

Each block's mean becomes *log luma*, the logarithm of its luminance, and *chroma*, its colour differences
over its luminance. Then, across and down at strides of 1, 2, 4, ... blocks, two blocks exchange up to a third
of their difference: the more alike they are, the more. Each pixel takes the change of its block.

The functions here take NumPy arrays or torch tensors, so the trainer differentiates the very same code.
"""

from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

OCTAVES, STEPS_PER_OCTAVE = 16, 16
STEPS = OCTAVES * STEPS_PER_OCTAVE
DARKEST = 2.0**-14  # the luminance at log luma 0, as a fraction of white
MAX_PASSES = 6
MAX_CHROMA = 4
WIDEST = 4, 2  # a larger difference of log luma, or of chroma, counts as this


@dataclass(frozen=True, eq=False)
class Smoothing:
    """`inverse_ranges` and `pass_scales` have three rows: how a difference of log luma stops the exchange of
    log luma, how it stops that of chroma, and how a difference of chroma does.
    """

    axes: Any  # outputs × outputs: to luminance, with white at 1, and to differences that are 0 for grey
    inverse: Any
    floor: Any  # one number, added to luminance so that noise about black has a logarithm
    inverse_ranges: Any  # 3 × STEPS of log luma: 1 over the difference at which the exchange stops
    pass_scales: Any  # 3 × passes: a factor on the inverse ranges for each stride
    chroma_gains: Any  # (outputs − 1) × STEPS of log luma: the fraction of each chroma that is kept

    @property
    def passes(self) -> int:
        return int(self.pass_scales.shape[1])

    def check(self, outputs: int) -> None:
        """Raise ValueError unless the parts fit each other and the limits."""
        square = outputs, outputs
        shapes = square, square, (1,), (3, STEPS), (3, self.passes), (outputs - 1, STEPS)
        for (name, array), shape in zip(vars(self).items(), shapes, strict=True):
            if array.shape != shape or not np.isfinite(array).all():
                raise ValueError(f"expected finite {name} of shape {shape}, found shape {array.shape}")
        positive = min(self.inverse_ranges.min(), self.pass_scales.min(initial=1)) > 0
        if not (positive and 1 <= self.passes <= MAX_PASSES and 2 * DARKEST <= self.floor[0] <= 1):
            raise ValueError("the smoothing is out of range")

    def changes(self, means: Any, xp: ModuleType = np, inverse_ranges: Any = None) -> Any:
        """What to add to each block, from the blocks' means. Both are outputs × ... × rows × columns.

        A neural filter gives each block its own three `inverse_ranges`.
        """
        values = xp.tensordot(self.axes, means, 1)
        luminance = xp.maximum(values[0] + self.floor, self.floor / 2).clip(max=DARKEST * (2**OCTAVES - 1))
        octave = xp.floor(xp.log2(luminance / DARKEST))
        first_log_luma = log_luma = octave + luminance / DARKEST / 2**octave - 1
        first_chroma = chroma = (values[1:] / luminance).clip(-MAX_CHROMA, MAX_CHROMA)
        if inverse_ranges is None:
            inverse_ranges = self.inverse_ranges[:, _step(log_luma, xp)]
        for number in range(self.passes):
            for axis in -1, -2:
                stride, scales = 1 << number, self.pass_scales[:, number]
                if stride >= log_luma.shape[axis]:
                    continue
                here, there = (_along(axis, part) for part in (np.s_[:-stride], np.s_[stride:]))
                ranges = xp.minimum(inverse_ranges[here], inverse_ranges[there])
                rise, shift = log_luma[there] - log_luma[here], chroma[there] - chroma[here]
                luma_distance = abs(rise).clip(max=WIDEST[0])
                chroma_distance = abs(shift).sum(0).clip(max=WIDEST[1])
                luma_weight = 1 - luma_distance * (ranges[0] * scales[0])
                chroma_weight = (
                    1 - luma_distance * (ranges[1] * scales[1]) - chroma_distance * (ranges[2] * scales[2])
                )
                log_luma = _exchanged(log_luma, rise * (luma_weight.clip(min=0) / 3), here, there)
                chroma = _exchanged(chroma, shift * (chroma_weight.clip(min=0) / 3), here, there)
        before, after = luminance_of(first_log_luma, xp), luminance_of(log_luma, xp)
        colours = chroma * self.chroma_gains[:, _step(log_luma, xp)] * after - first_chroma * before
        return xp.tensordot(self.inverse, xp.concatenate([(after - before)[None], colours]), 1)

    def apply(self, images: Any, block: int, xp: ModuleType = np, inverse_ranges: Any = None) -> Any:
        """Smooth outputs × ... × H × W images of whole blocks."""
        *others, height, width = images.shape
        blocks = images.reshape(*others, height // block, block, width // block, block)
        changes = self.changes(blocks.sum(-1).sum(-2) / block**2, xp, inverse_ranges)
        return (blocks + changes[..., None, :, None]).reshape(images.shape)


def luminance_of(log_luma: Any, xp: ModuleType = np) -> Any:
    """Log luma counts octaves, and is linear within each, as integers compute it."""
    octave = xp.floor(log_luma)
    return DARKEST * 2**octave * (1 + log_luma - octave)


def _step(log_luma: Any, xp: ModuleType) -> Any:
    step = (log_luma * STEPS_PER_OCTAVE).clip(0, STEPS - 1)
    return step.astype(int) if xp is np else step.long()


def _along(axis: int, part: slice) -> tuple[Any, ...]:
    return (..., part) if axis == -1 else (..., part, slice(None))


def _exchanged(values: Any, flux: Any, here: tuple[Any, ...], there: tuple[Any, ...]) -> Any:
    values = values + 0  # a copy, in either library
    values[here] += flux
    values[there] -= flux
    return values
