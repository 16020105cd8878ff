"""smoothing.py in integers: the NumPy reference that every device agrees with bit for bit.

A luminance of 2^18 is white. Log luma has 2048 steps an octave, and chroma 4096 for a difference as large as
the luminance, so that the passes need only 16 bits.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from l3.graph.smoothing import Smoothing
from l3.specs import Output
from l3.util.arrays import Array

WHITE = 1 << 18
MAX_RESULT = (1 << 17) - 1  # a block's mean takes results up to this size
MAX_LUMINANCE, MAX_DIFFERENCE = (1 << 20) - 1, 1 << 22
MAX_CHROMA, WIDEST = 16383, 8191
WHOLE_WEIGHT, THIRD = 64, 171  # their product is a third of 2^15
_UNITS = np.array([[256], [256], [128]])  # of the inverse ranges: two by log luma, one by chroma


@dataclass(frozen=True, eq=False)
class IntegerSmoothing:
    """The fields of `Smoothing`, scaled."""

    axes: Array
    axis_biases: Array
    inverse: Array
    darkest: int  # the least luminance
    inverse_ranges: Array
    pass_scales: Array
    chroma_gains: Array

    @classmethod
    def of(cls, smoothing: Smoothing, output: Output) -> Self:
        axes, pass_scales = smoothing.axes.astype(np.float64), smoothing.pass_scales.astype(np.float64)
        floor, fastest = float(smoothing.floor[0]) * WHITE, pass_scales.max(axis=1, keepdims=True)
        biases = -axes.sum(axis=1) * output.offset * WHITE + floor * (np.arange(len(axes)) == 0)
        return cls(
            axes=_rounded(axes * 2**32 / output.scale, np.int32),
            axis_biases=_rounded(biases + len(axes) / 2, np.int32),  # each term is rounded down
            inverse=_rounded(smoothing.inverse.astype(np.float64) * 4 * output.scale, np.int32),
            darkest=round(floor / 2),
            inverse_ranges=_rounded(smoothing.inverse_ranges * fastest * _UNITS, np.uint16),
            pass_scales=_rounded(pass_scales / fastest * 65535, np.uint16),
            chroma_gains=_rounded(smoothing.chroma_gains.clip(max=1) * 32768, np.uint16),
        )

    @property
    def passes(self) -> int:
        return int(self.pass_scales.shape[1])

    @property
    def reach(self) -> int:
        """The blocks on each side that a block's change depends on."""
        return (1 << self.passes) - 1

    @property
    def multiplies_per_block(self) -> int:
        outputs = len(self.axes)
        return 2 * outputs**2 + 4 * (outputs - 1) + 2 * self.passes * (8 + outputs)

    def bounds(self) -> tuple[int, int]:
        """The largest sum on the way to the axes, and the largest on the way back."""
        there, back = (
            np.abs(matrix.astype(np.int64)).sum(axis=1) + 1 for matrix in (self.axes, self.inverse)
        )
        there = (there * 4 * MAX_RESULT >> 16) + np.abs(self.axis_biases.astype(np.int64)) + len(there)
        return int(there.max()), int(back.max() * 2 * MAX_DIFFERENCE >> 16) + len(back) + 8

    def apply(self, results: Array, block: int, strengths: Array | None = None) -> Array:
        """Smooth H×W×outputs results of whole blocks, in 64 bits so that nothing wraps.

        A neural filter's three `strengths` for each block pick the inverse ranges, in place of its log_luma.
        """
        height, width, outputs = results.shape
        blocks = results.reshape(height // block, block, width // block, block, outputs)
        sums = blocks.clip(-MAX_RESULT, MAX_RESULT).sum(axis=(1, 3)) * (4 // block**2)
        values = _mixed(self.axes, sums) + self.axis_biases
        luminance = values[..., :1].clip(self.darkest, MAX_LUMINANCE)
        octave = np.frexp(luminance)[1] - 5
        log_luma = (octave - 1) * 2048 + (luminance << 7 >> octave)
        chroma = values[..., 1:].clip(-MAX_DIFFERENCE, MAX_DIFFERENCE) * ((1 << 28) // luminance) >> 16
        first = state = np.dstack([log_luma, chroma.clip(-MAX_CHROMA, MAX_CHROMA)])

        inverse_ranges = self.inverse_ranges[
            range(3), log_luma >> 7 if strengths is None else strengths
        ].astype(np.int64)
        for number, scales in enumerate(self.pass_scales.T):
            for _ in "across", "down":
                state, inverse_ranges = state.swapaxes(0, 1), inverse_ranges.swapaxes(0, 1)
                state = _exchanged(state, inverse_ranges * scales >> 16, 1 << number)

        state[..., 1:] = (state[..., 1:] * self.chroma_gains.T[state[..., 0] >> 7] + (1 << 14)) >> 15
        changes = (_mixed(self.inverse, _linear(state) - _linear(first)) + 8) >> 4
        return np.asarray(blocks + changes[:, None, :, None]).reshape(results.shape)


def _exchanged(state: Array, inverse_ranges: Array, stride: int) -> Array:
    """One pass along the first axis."""
    differences = state[stride:] - state[:-stride]
    luma_distance, chroma_distance = np.abs(differences[..., 0]), np.abs(differences[..., 1:]).sum(axis=2)
    inverse_range = np.minimum(inverse_ranges[stride:], inverse_ranges[:-stride])
    edge_stops = (
        np.dstack([luma_distance, luma_distance, chroma_distance]).clip(max=WIDEST) * 8 * inverse_range >> 16
    )
    colour = edge_stops[..., 1:].sum(axis=2, keepdims=True).repeat(state.shape[2] - 1, axis=2)
    weights = (WHOLE_WEIGHT - np.dstack([edge_stops[..., :1], colour])).clip(0) * THIRD
    fluxes = (differences * weights + (1 << 14)) >> 15
    state = state.copy()
    state[:-stride] += fluxes
    state[stride:] -= fluxes
    return state


def _linear(state: Array) -> Array:
    """From log luma and chroma, back to luminance and colour differences."""
    log_luma = state[..., :1]
    luminance = (((2048 + log_luma % 2048) << (log_luma // 2048)) + 64) >> 7
    return np.dstack([luminance, 16 * state[..., 1:] * luminance >> 16])


def _mixed(matrix: Array, values: Array) -> Array:
    """A matrix product that drops 16 bits of each term."""
    return np.asarray(sum(values[..., [k]] * matrix[:, k] >> 16 for k in range(len(matrix))))


def _rounded(values: Array, dtype: type[np.integer]) -> Array:
    limits = np.iinfo(dtype)
    return np.asarray(np.rint(values).clip(limits.min, limits.max).astype(dtype))
