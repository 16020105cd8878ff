"""A neural filter in floating point: what the model file stores, and what its integers are judged against."""

from dataclasses import dataclass

import numpy as np

from l3.cfa import CFA
from l3.neural.blocks import evaluate
from l3.neural.layers import GATE_PEAK, HIDDEN_PEAK, STRENGTHS, Layer, check_layers, inverse_range
from l3.neural.square_root import MAX_CHANNELS, curve_for
from l3.specs import MAX_WHITE, Noise
from l3.table.smoothing import Smoothing
from l3.util.arrays import Array


@dataclass(frozen=True, eq=False)
class Filter:
    """`least_noise` adds to any read noise, so that the gate ignores what rounding alone can explain.

    A `smoothing` looks up its inverse ranges by the layer `STRENGTHS`, where a table's goes by the level.
    With a `root_matrix`, outputs × channels, both work on roots, as square_root.py describes.
    A `wide` filter's roots have 15 bits in place of 12, and it mirrors the frame at its borders.
    """

    cfa: CFA
    layers: tuple[Layer, ...]
    least_noise: float
    smoothing: Smoothing | None = None
    root_matrix: Array | None = None
    wide: bool = False

    def check(self, outputs: int) -> None:
        """Raise ValueError unless the parts fit each other and the limits."""
        check_layers(self.layers, self.cfa, outputs)
        strengths = [(layer.operation, layer.width) for layer in self.layers if layer.name == STRENGTHS]
        if strengths != ([("hidden", 3)] if self.smoothing else []) or not 0 < self.least_noise <= 1:
            raise ValueError("the smoothing does not fit the layers, or the least noise is out of range")
        if self.smoothing:
            self.smoothing.check(outputs)
        if (matrix := self.root_matrix) is not None and not (
            matrix.shape == (outputs, outputs) and outputs <= MAX_CHANNELS and np.isfinite(matrix).all()
        ):
            raise ValueError(f"roots need a finite square matrix for at most {MAX_CHANNELS} outputs")

    def render(self, mosaic: Array, noise: Noise, span: int) -> Array:
        """From an H×W mosaic with black at 0 and white at 1, which starts on the tile, to H×W×outputs."""
        if self.root_matrix is None:
            return self._filtered(mosaic, noise)
        curve = curve_for(np.array(noise.shot), np.array(noise.read), MAX_WHITE if self.wide else span)
        roots = self._filtered(curve.root(mosaic), Noise(0, curve.bias**0.5))
        return np.asarray(curve.square(roots) @ self.root_matrix.T, np.float32)

    def _filtered(self, mosaic: Array, noise: Noise) -> Array:
        def finish(layer: Layer, sums: Array, operand: Array | None) -> Array:
            other = 0 if operand is None else operand
            match layer.operation:
                case "linear":
                    sums = sums.clip(-layer.peak, layer.peak)
                case "noise":
                    sums = np.hypot(noise.deviation(sums), self.least_noise)
                case "log":
                    sums = np.log2(1 + np.abs(sums) / other) / 2 - 1
                case "hidden":
                    sums = (sums.clip(0, HIDDEN_PEAK) + other).clip(0, HIDDEN_PEAK)
                case "gate":
                    sums = sums.clip(-GATE_PEAK, GATE_PEAK) * other
            return sums

        image, strengths = evaluate(self.layers, self.cfa, mosaic, (0, 0), finish, self.wide)
        if self.smoothing and strengths is not None:
            ranges = inverse_range(np.moveaxis(strengths, 2, 0))
            image = np.moveaxis(
                self.smoothing.apply(np.moveaxis(image, 2, 0), 2, inverse_ranges=ranges), 0, 2
            )
        return np.asarray(image[: mosaic.shape[0], : mosaic.shape[1]], np.float32)
