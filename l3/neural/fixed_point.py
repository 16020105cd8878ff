"""A neural filter in integers, and the NumPy reference that every device agrees with bit for bit.

With z = clip(code, -margin, ceiling) - pivot, s = weights · inputs + bias, and a the layer's operand:

    linear   clip(s >> shift) to 16 bits
    noise    max(isqrt(clip(s >> shift, 0, 2^20) + knee) × root >> 8, 1)
    log      min((bits((|input| << shift) + a) - bits(a) + 2^19) >> 20, 127), by the bits of a float32
    hidden   min(clip(s >> shift, 0, 127) + a, 127)
    gate     the low 16 bits of (clip(s << shift) to 16 bits × a + 2^14) >> 15
    output   s >> shift

A filter on roots takes isqrt(clip(z + offset, 0, 2 × span) × factor) for z, and squares its results.
docs/neural.md has the units. Sums fit 32 bits, whatever the frame: `IntegerFilter.headroom_bits` proves it.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from l3.neural.blocks import evaluate
from l3.neural.layers import MOSAIC, Layer, margins, multiply_adds_per_pixel
from l3.neural.wide_input import WIDE_WHITE, wide_curve, wide_levels
from l3.specs import Input, Levels, Noise, Output
from l3.table.fixed_point import INT32_MAX, to_samples
from l3.table.fixed_point_smoothing import IntegerSmoothing
from l3.table.geometry import Geometry
from l3.util.arrays import Array

NOISE_WHITE = 1 << 24  # in the noise that the runtime is told
DEVIATION_WHITE = 1 << 19  # in the level and the standard deviation of the `noise` layer
MAX_ACTIVATION = 127  # two products with 8-bit weights then fit 16 bits, which AVX2 and NEON need


@dataclass(frozen=True, eq=False)
class IntegerLayer(Layer):
    """Its `bias` is phases × outputs, since it takes the pivot out again."""

    shifts: Array = field(kw_only=True)  # by output
    largest_sum: int = field(kw_only=True)


@dataclass(frozen=True, eq=False)
class IntegerFilter:
    """A neural filter as the runtime holds it. `noise` is what it assumes unless a frame says otherwise."""

    input: Input
    output: Output
    noise: Noise
    least_noise: float
    pivot: int
    layers: tuple[IntegerLayer, ...]
    smoothing: IntegerSmoothing | None
    root_matrix: Array | None  # outputs × (channels + 1): factors, with 1 at 2^16, and a constant
    is_wide: bool
    takes_noise = True

    @property
    def largest_square(self) -> int:
        """That a wide filter's matrix takes without overflow."""
        sizes = np.abs(self.root_matrix if self.root_matrix is not None else np.zeros((1, 2), int))
        room = INT32_MAX - 256 - sizes[:, -1]
        return int(((room << 16) // sizes[:, :-1].sum(1).clip(1)).min().clip(0, INT32_MAX))

    @property
    def geometry(self) -> Geometry:
        """The blocks and their phases; `reach` has the patch."""
        return Geometry(self.input.cfa, 2, 2, symmetric=False)

    @property
    def reach(self) -> int:
        """The blocks on each side that a block's results depend on, before smoothing."""
        return margins(self.layers)[MOSAIC]

    @property
    def multiply_adds_per_pixel(self) -> float:
        smoothing = self.smoothing.multiplies_per_block if self.smoothing else 0
        return multiply_adds_per_pixel(self.layers) + smoothing / 4

    def headroom_bits(self) -> dict[str, float]:
        """By how much each 32-bit sum stays clear of overflow, for any frame and any order of adding."""
        sums = {layer.name: layer.largest_sum for layer in self.layers if layer.largest_sum}
        sums |= {"smoothing": max(self.smoothing.bounds())} if self.smoothing else {}
        if self.root_matrix is not None:
            sums["squares"] = int((np.abs(self.root_matrix) @ [*[2] * len(self.root_matrix), 1]).max()) + 8
        return {name: math.log2(INT32_MAX / largest) for name, largest in sums.items()}

    def render(
        self,
        codes: Array,
        *,
        origin: tuple[int, int] = (0, 0),
        dtype: str = "float32",
        noise: Noise | None = None,
        levels: Levels | None = None,
    ) -> Array:
        """What `l3.runtime.render` gives, slowly. Only a wide filter takes `levels` here."""
        cfa, (height, width) = self.input.cfa, codes.shape
        (shot, read), span = noise_words(noise or self.noise), self.input.span
        ceilings = self.input.ceilings[cfa.indices(height, width, origin)]
        z = np.clip(codes, -self.input.margin, ceilings).astype(np.int64) - self.pivot
        dark_variance, black = read**2, 0
        levels = levels or Levels(self.input.black_level, self.input.white_level)
        if self.is_wide:
            (lift, black, dark_variance), shot = wide_curve(shot, read, levels.headroom), 0
            ceilings = (self.input.ceilings.astype(np.int64) - self.input.black_level) * WIDE_WHITE // span
            lifted = wide_levels(codes, origin, self.input, levels, ceilings) + lift
            z = np.sqrt(lifted.clip(0, 2 * WIDE_WHITE - 1)).astype(np.int64) - self.pivot
        elif self.root_matrix is not None:
            shot = max(shot, dark_variance >> 24, 1)
            codes_knee = (min(dark_variance // shot + shot, NOISE_WHITE) * span >> 24) + 1
            lifted = (z + self.pivot - self.input.black_level + codes_knee).clip(0, 2 * span)
            z = np.sqrt(lifted * root_factor(span)).astype(np.int64)
            black, dark_variance, shot = (codes_knee * root_factor(span) >> 7) - (shot >> 10), shot << 22, 0
        knee, root = _noise_curve(shot, dark_variance + noise_word(self.least_noise) ** 2)

        def finish(layer: IntegerLayer, floats: Array, operand: Array | None) -> Array:
            sums = floats.astype(np.int64)  # exact, and floats have a fast matrix product
            other = np.asarray(0 if operand is None else operand, np.int64)
            match layer.operation:
                case "linear":
                    sums = _to_int16(sums >> layer.shifts)
                case "noise":
                    level = (sums >> layer.shifts).clip(0, 2 * DEVIATION_WHITE)
                    sums = (np.sqrt(level + knee).astype(np.int64) * root >> 8).clip(1)
                case "log":
                    rise = _float_bits((np.abs(sums) << layer.shifts) + other) - _float_bits(other)
                    sums = np.minimum((rise + (1 << 19)) >> 20, MAX_ACTIVATION)
                case "hidden":
                    sums = np.minimum((sums >> layer.shifts).clip(0, MAX_ACTIVATION) + other, MAX_ACTIVATION)
                case "gate":
                    sums = ((_to_int16(sums << layer.shifts) * other + (1 << 14)) >> 15).astype(np.int16)
                case "output":
                    sums = sums >> layer.shifts
            return sums

        results, strengths = evaluate(self.layers, cfa, z, origin, finish, self.is_wide)
        if self.smoothing:
            results = self.smoothing.apply(results, 2, strengths)
        if self.root_matrix is not None:
            squares = (results.clip(0, 65535) ** 2 >> (7 - levels.headroom if self.is_wide else 15)) - black
            squares = squares.clip(-self.largest_square, self.largest_square)
            results = (squares[..., None, :] * self.root_matrix[:, :-1] >> 16).sum(3) + self.root_matrix[
                :, -1
            ]
        return to_samples(
            results[origin[0] % 2 :, origin[1] % 2 :][:height, :width], self.output, dtype, fine=self.is_wide
        )


def noise_words(noise: Noise) -> tuple[int, int]:
    """The shot and the read noise as the runtime is told them. Both at 0 would mean the filter's own."""
    return noise_word(noise.shot), max(noise_word(noise.read), 1)


def noise_word(share: float) -> int:
    return round(min(share, 1) * NOISE_WHITE)


def root_factor(span: int) -> int:
    """Brings white close to 2^23, so that twice white has a root of 12 bits."""
    return ((1 << 23) - 1) // span


def _noise_curve(shot: int, dark_variance: int) -> tuple[int, int]:
    """The variance as shot × (level + knee): the knee, and the root of a shot noise that keeps it small."""
    shot = max(shot, (dark_variance >> 28) + 1)
    return dark_variance // shot >> 5, math.isqrt(shot << 11)


def _to_int16(values: Array) -> Array:
    return np.asarray(values.clip(-(1 << 15), (1 << 15) - 1))


def _float_bits(values: Array) -> Array:
    """A logarithm that is linear within each octave. The values are under 2^24, so nothing is rounded."""
    return values.astype(np.float32).view(np.int32).astype(np.int64)
