"""A neural filter in integers, and the NumPy reference that every device agrees with bit for bit.

A layer's result has a unit, which `UNITS` gives. Its weights have more bits, which its `shifts` drop again.
Sums fit 32 bits, whatever the frame: `IntegerFilter.headroom_bits` proves it.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from l3.backends.base import OnFrame
from l3.backends.integer_smoothing import IntegerSmoothing
from l3.backends.samples import INT32_MAX, to_samples
from l3.backends.wide_input import WIDE_WHITE, wide_curve, wide_levels
from l3.graph.nodes import IMAGE, Graph, Node
from l3.graph.operations import GATE_PEAK, HIDDEN_PEAK, WIDE_BITS
from l3.specs import Input, Levels, Noise, Output
from l3.util.arrays import Array

NOISE_WHITE = 1 << 24  # in the noise that the runtime is told
DEVIATION_WHITE = 1 << 19  # in the level and the standard deviation of the `noise` layer
MAX_ACTIVATION = 127  # two products with 8-bit weights then fit 16 bits, which AVX2 and NEON need


class Unit(NamedTuple):
    """value = integer × size + zero, and the integer is at most `largest` in size."""

    size: float
    largest: int
    zero: float = 0.0


# By operation, from the node. A gate's is that of its factor, and the output's depends on the filter.
UNITS: dict[str, Callable[[Node], Unit]] = {
    "linear": lambda node: Unit(node.settings["peak"] / 2**15, 2**15),
    "noise": lambda _: Unit(1 / DEVIATION_WHITE, 0),
    "log": lambda _: Unit(1 / 16, MAX_ACTIVATION, -1),
    "hidden": lambda _: Unit(HIDDEN_PEAK / MAX_ACTIVATION, MAX_ACTIVATION),
    "gate": lambda _: Unit(GATE_PEAK / 2**15, 2**15),
}
UNITS |= {"given_signal": UNITS["linear"], "given_activation": UNITS["hidden"]}


@dataclass(frozen=True, eq=False)
class IntegerFilter:
    """A neural filter as the runtime holds it. `noise` is what it assumes unless a frame says otherwise.

    Its layers have `shifts` by output, and a `bias` of phases × outputs, which takes the `pivot` out again.
    """

    input: Input
    output: Output
    noise: Noise
    graph: Graph
    pivot: int
    units: Mapping[str, Unit]
    largest_sums: Mapping[str, int]
    smoothing: IntegerSmoothing | None
    root_matrix: Array  # outputs × (channels + 1): factors with 1 at 2^16, a constant. Empty without roots

    @property
    def is_wide(self) -> bool:
        return self.graph.root_bits == WIDE_BITS

    @property
    def largest_square(self) -> int:
        """That the matrix takes without overflow."""
        sizes = np.abs(self.root_matrix)
        return int(
            ((INT32_MAX - 256 - sizes[:, -1] << 16) // sizes[:, :-1].sum(1).clip(1)).min(initial=INT32_MAX)
        )

    @property
    def halo_rows(self) -> int:
        """On each side of a band, which are computed again for it."""
        return 2 * (self.graph.reach + (self.smoothing.reach if self.smoothing else 0))

    @property
    def multiply_adds_per_pixel(self) -> float:
        smoothing = self.smoothing.multiplies_per_block if self.smoothing else 0
        return self.graph.multiply_adds_per_pixel + smoothing / 4

    def headroom_bits(self) -> dict[str, float]:
        """By how much each 32-bit sum stays clear of overflow, for any frame and any order of adding."""
        return {
            name: math.log2(INT32_MAX / largest) for name, largest in self.largest_sums.items() if largest
        }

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
        results = self.pictures(codes, {}, origin=origin, noise=noise, levels=levels)[IMAGE]
        return to_samples(results, self.output, dtype, fine=self.is_wide)

    def pictures(
        self,
        codes: Array,
        given: Mapping[str, Array],
        *,
        origin: tuple[int, int] = (0, 0),
        noise: Noise | None = None,
        levels: Levels | None = None,
    ) -> dict[str, Array]:
        """The image's 32-bit results and the further outputs. Those and the `given` are in their `units`."""
        input, levels = self.input, levels or Levels(self.input.black_level, self.input.white_level)
        if self.is_wide:
            ceilings = (input.ceilings.astype(np.int64) - input.black_level) * WIDE_WHITE // input.span
            mosaic = wide_levels(codes, origin, input, levels, ceilings)
        else:
            ceilings = input.ceilings[input.cfa.indices(codes.shape[0], codes.shape[1], origin)]
            mosaic = codes.astype(np.int64).clip(-input.margin, ceilings) - self.pivot
        shot, read = noise_words(noise or self.noise)
        backend = Integers(self, codes.shape, origin, levels.headroom)
        return backend.pictures(
            mosaic,
            _Variance(shot, read**2),
            {name: picture.astype(np.int64) for name, picture in given.items()},
        )


class _Variance(NamedTuple):
    shot: int  # with white at 2^24
    dark: int  # at 2^48
    knee: int = 0  # added before a root is taken
    black: int = 0  # taken from a square


class Integers(OnFrame):
    def __init__(
        self, filter: IntegerFilter, shape: tuple[int, ...], origin: tuple[int, int], headroom: int
    ) -> None:
        super().__init__(filter.graph, shape, origin)
        self.filter, self.headroom = filter, headroom

    def sums(self, node: Node, values: Mapping[str, Any]) -> Any:
        return super().sums(node, values).astype(np.int64)

    def curve(self, node: Node, x: _Variance, _: None) -> _Variance:
        if self.filter.is_wide:
            return _Variance(0, *wide_curve(x.shot, math.isqrt(x.dark), self.headroom))
        input, shot = self.filter.input, max(x.shot, x.dark >> 24, 1)
        codes = (min(x.dark // shot + shot, NOISE_WHITE) * input.span >> 24) + 1
        black = (codes * root_factor(input.span) >> 7) - (shot >> 10)
        return _Variance(0, shot << 22, codes + self.filter.pivot - input.black_level, black)

    def root(self, node: Node, x: Any, curve: _Variance) -> Any:
        if self.filter.is_wide:
            return _root((x + curve.knee).clip(0, 2 * WIDE_WHITE - 1)) - self.filter.pivot
        span = self.filter.input.span
        return _root((x + curve.knee).clip(0, 2 * span) * root_factor(span))

    def linear(self, node: Node, x: Any, _: None) -> Any:
        return _to_int16(x >> node.arrays["shifts"])

    def noise(self, node: Node, x: Any, a: _Variance) -> Any:
        """The variance is taken as shot × (level + knee), with enough shot noise to keep that knee small."""
        dark = a.dark + noise_word(node.settings["least"]) ** 2
        shot, level = max(a.shot, (dark >> 28) + 1), (x >> node.arrays["shifts"]).clip(0, 2 * DEVIATION_WHITE)
        return (_root(level + (dark // shot >> 5)) * math.isqrt(shot << 11) >> 8).clip(1)

    def log(self, node: Node, x: Any, a: Any) -> Any:
        rise = _float_bits((np.abs(x) << node.arrays["shifts"]) + a) - _float_bits(a)
        return np.minimum((rise + (1 << 19)) >> 20, MAX_ACTIVATION)

    def hidden(self, node: Node, x: Any, a: Any) -> Any:
        x = (x >> node.arrays["shifts"]).clip(0, MAX_ACTIVATION)
        return x if a is None else np.minimum(x + a, MAX_ACTIVATION)

    def gate(self, node: Node, x: Any, a: Any) -> Any:
        return (
            ((_to_int16(x << node.arrays["shifts"]) * a + (1 << 14)) >> 15).astype(np.int16).astype(np.int64)
        )

    def output(self, node: Node, x: Any, _: None) -> Any:
        return self.picture(x >> node.arrays["shifts"])

    def smooth(self, node: Node, x: Any, strengths: Any) -> Any:
        assert self.filter.smoothing
        smoothed = self.filter.smoothing.apply(np.moveaxis(x[0], 0, 2), 2, self.inside(strengths)[0])
        return np.moveaxis(smoothed, 2, 0)[None]

    def square(self, node: Node, x: Any, curve: _Variance) -> Any:
        shift, largest = 7 - self.headroom if self.filter.is_wide else 15, self.filter.largest_square
        squares = ((x.clip(0, 65535) ** 2 >> shift) - curve.black).clip(-largest, largest)
        # A result that is exactly black has no noise whose bias could be undone.
        return squares * (x != 2 * math.isqrt(curve.knee) + 1) if self.filter.is_wide else squares

    def colour(self, node: Node, x: Any, _: None) -> Any:
        matrix = self.filter.root_matrix[..., None, None]
        return ((x * matrix[:, :-1] >> 16).sum(1) + matrix[:, -1])[None]


def noise_words(noise: Noise) -> tuple[int, int]:
    """The shot and the read noise as the runtime is told them. Both at 0 would mean the filter's own."""
    return noise_word(noise.shot), max(noise_word(noise.read), 1)


def noise_word(share: float) -> int:
    return round(min(share, 1) * NOISE_WHITE)


def root_factor(span: int) -> int:
    """Brings white close to 2^23, so that twice white has a root of 12 bits."""
    return ((1 << 23) - 1) // span


def _root(values: Array) -> Array:
    return np.asarray(np.sqrt(values), np.int64)


def _to_int16(values: Array) -> Array:
    return np.asarray(values.clip(-(1 << 15), (1 << 15) - 1))


def _float_bits(values: Array) -> Array:
    """A logarithm that is linear within each octave. The values are under 2^24, so nothing is rounded."""
    return values.astype(np.float32).view(np.int32).astype(np.int64)
